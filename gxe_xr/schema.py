"""Every variable of the data and posterior Datasets, declared once. Adjustments add their own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .errors import few, repeated

MAIN, TRAIT = "main", "trait"
DRAW_DIMS = ("chain", "draw")
CELL_DIMS = ("gene", "effect")
# A dimension of length 1, which keeps the coordinates that have it off every variable.
RECORD = "record"


class Variable(NamedTuple):
    """A variable's dimensions and meaning."""

    dims: tuple[str, ...]
    meaning: str


DATA = {
    "y": Variable(("sample",), "outcome"),
    "G": Variable(("sample", "gene"), "genetic factors"),
    "E": Variable(("sample", "env"), "environmental factors, dummy-coded"),
    "W": Variable(("sample", "covariate"), "covariates, dummy-coded"),
}
OPTIONAL_DATA = {
    "imputed": Variable(("sample", "gene"), "where G was missing"),
    "imputed_value": Variable(("gene",), "what stands in G where it was missing"),
    "effect_p_value": Variable(CELL_DIMS, "marginal p-values from screening"),
    "groups": Variable(("sample", "grouping"), "each sample's cage, family or the like"),
    "true_beta": Variable(CELL_DIMS, "simulated effects"),
}
POSTERIOR = {
    "beta": Variable((*DRAW_DIMS, *CELL_DIMS), "main effects and interactions"),
    "theta": Variable((*DRAW_DIMS, "env"), "effects of E"),
    "alpha": Variable((*DRAW_DIMS, "covariate"), "effects of W"),
    "intercept": Variable(DRAW_DIMS, "outcome at the mean of G and E, with W = 0"),
}
METHOD_PARAMETERS = {
    "nu": Variable(DRAW_DIMS, "rate of the asymmetric Laplace errors"),
    "sigma2": Variable(DRAW_DIMS, "variance of normal errors, or squared scale of Student ones"),
    "calibrated_nu": Variable(DRAW_DIMS, "the rate at which calibration holds the posterior"),
    "df": Variable(DRAW_DIMS, "degrees of freedom of the Student errors"),
    "pi0": Variable(DRAW_DIMS, "probability that a gene is included"),
    "pi1": Variable(DRAW_DIMS, "probability that an effect is included"),
    "s2": Variable(DRAW_DIMS, "slab variance, on the priors' scale"),
    "gene_rate": Variable(DRAW_DIMS, "probability that a gene has any effect"),
    "effect_share": Variable(DRAW_DIMS, "share of such a gene's effects that are included"),
    "main_s2": Variable(DRAW_DIMS, "squared scale of the main effects' slab, on the priors' scale"),
    "main_rate": Variable(DRAW_DIMS, "probability that a gene has a main effect"),
    "interaction_rate": Variable(
        (*DRAW_DIMS, "env"), "probability that a gene with no main effect interacts with the factor"
    ),
    "interaction_rate_at_main": Variable(
        (*DRAW_DIMS, "env"), "probability that a gene with a main effect interacts with the factor"
    ),
    "interaction_s2": Variable((*DRAW_DIMS, "env"), "as main_s2, for the factor's interactions"),
    "slab_eta": Variable(DRAW_DIMS, "EM estimate of the scale of s2, on the priors' scale"),
    "eta": Variable(DRAW_DIMS, "shrinkage, on the priors' scale"),
    "eta1": Variable(DRAW_DIMS, "shrinkage of genes, on the priors' scale"),
    "eta2": Variable(DRAW_DIMS, "shrinkage of effects, on the priors' scale"),
}
ADJUSTMENT_PARAMETERS = {
    "background_sd": Variable((*DRAW_DIMS, "term"), "prior sd of what each term adds to y")
}
COORDINATES = {
    "gene_mean": Variable(("gene",), "training mean of G"),
    "env_mean": Variable(("env",), "training mean of E"),
    "env_min": Variable(("env",), "training minimum of E"),
    "env_max": Variable(("env",), "training maximum of E"),
    "covariate_mean": Variable(("covariate",), "training mean of W"),
    "env_factor": Variable(("env",), "the column that a dummy variable came from"),
    "env_level": Variable(("env",), "the category that a dummy variable marks"),
    "env_reference": Variable(("env",), "the category that it is compared with"),
    "env_trial": Variable(("env",), "for an index, the trial in which it has one value"),
    "covariate_factor": Variable(("covariate",), "as env_factor"),
    "covariate_level": Variable(("covariate",), "as env_level"),
    "covariate_reference": Variable(("covariate",), "as env_reference"),
    "chromosome": Variable(("gene",), "chromosome"),
    "position": Variable(("gene",), "position on the chromosome"),
    "counted_allele": Variable(("gene",), "the allele that G counts"),
    "other_allele": Variable(("gene",), "the allele that G does not count"),
    "p_value": Variable(("gene",), "smallest p-value of the gene's effects in screening"),
    "genes_tried": Variable(("gene",), "the number of genes in the screening that kept this one"),
    "screening": Variable(("gene",), "a key to that screening"),
    "subject": Variable(("sample",), "the ID that repeated samples share"),
    "weights": Variable(("sample",), "relative precision of the outcome"),
    "sample_trial": Variable(
        ("sample",), "a predicted sample's categories of E, or else its groups"
    ),
    "event": Variable(("sample",), "whether the event was seen at time y"),
    "censored": Variable(("sample",), "-1 or 1 where the outcome is below or above y"),
    "chain_record": Variable(("chain", RECORD), "key to the chain's model, seed and state"),
    "fitted_gene": Variable(("gene", RECORD), "the gene's label when it was fitted"),
    "fitted_effect": Variable(("effect", RECORD), "the effect's label when it was fitted"),
}
PARAMETERS = POSTERIOR | METHOD_PARAMETERS | ADJUSTMENT_PARAMETERS
VARIABLES = DATA | OPTIONAL_DATA | PARAMETERS | COORDINATES


def declare(**variables: tuple[tuple[str, ...], str]) -> None:
    """Add an adjustment's variables and coordinates, as its file is imported."""
    for name, variable in variables.items():
        VARIABLES[name] = Variable(*variable)
        if variable[0][:2] == DRAW_DIMS:
            PARAMETERS[name] = ADJUSTMENT_PARAMETERS[name] = VARIABLES[name]


def labelled(**values: Any) -> dict[str, xr.Variable]:
    """Give arrays the dimensions and description that their names declare."""
    return {
        name: xr.Variable(VARIABLES[name].dims, value, {"long_name": VARIABLES[name].meaning})
        for name, value in values.items()
    }


def _unspread(variable: xr.Variable, wanted: tuple[str, ...]) -> xr.Variable:
    """Take back the dimensions along which `where` or `concat` has only repeated a variable."""
    extra = [dim for dim in variable.dims if dim not in wanted]
    if not extra or variable.chunks or not all(variable.sizes[dim] for dim in extra):
        return variable
    first = variable.isel(dict.fromkeys(extra, 0))
    if variable.dtype.kind == "f":  # some of the copies may be masked
        axes = variable.get_axis_num(extra)
        first = first.copy(data=np.fmax.reduce(variable.data, axes))
    return first if ((variable == first) | variable.isnull()).all() else variable


def conformed(dataset: Any, argument: str, spec: Mapping[str, Variable], hint: str) -> xr.Dataset:
    """Check a Dataset, and restore the dimensions that selecting a single label drops."""
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(f"`{argument}` must be a Dataset, not a {type(dataset).__name__}. {hint}")
    if absent := [name for name in spec if name not in dataset]:
        raise ValueError(f"`{argument}` has no variable {', '.join(absent)}. {hint}")

    dims = dict.fromkeys(dim for variable in spec.values() for dim in variable.dims)
    dropped = {dim for dim in dims if dim in dataset.coords and dim not in dataset.dims}
    variables = {}
    for name, variable in dataset.variables.items():
        wanted = (str(name),) if name in dims else getattr(VARIABLES.get(str(name)), "dims", None)
        variable = variable if wanted is None else _unspread(variable, wanted)
        if wanted and name in COORDINATES and set(variable.dims) < set(wanted):
            # Left behind by expand_dims or squeeze.
            lacking = [dim for dim in wanted if dim not in variable.dims]
            if all(dataset.sizes.get(dim, dim in (RECORD, *dropped)) == 1 for dim in lacking):
                variable = variable.set_dims(wanted)
        if wanted is not None and set(wanted) - dropped == set(variable.dims) - dropped:
            variable = variable if variable.dims == wanted else variable.set_dims(wanted)
        elif name in spec:
            raise ValueError(
                f"`{argument}.{name}` has dimensions {variable.dims}, not {wanted}. {hint}"
            )
        variables[name] = variable
    coords = {name: variables.pop(name) for name in dataset.coords}
    result = xr.Dataset(variables, coords, dataset.attrs)
    result.encoding = dataset.encoding
    return result


def as_data(data: Any) -> xr.Dataset:
    """Return data with the declared dimensions, in their order."""
    if isinstance(data, xr.Dataset) and "y" in data and data.y.sizes.get(TRAIT, 1) > 1:
        raise ValueError(
            f"`data` has {data.sizes[TRAIT]:,} traits. Fit them with sample_traits, or take one with "
            'data.sel(trait=...).dropna("sample", subset=["y"]).'
        )
    return conformed(data, "data", DATA, "Build it with make_data, read_data or simulate.")


def as_selection(selected: Any, argument: str = "selected") -> xr.DataArray:
    """Return a boolean (gene, effect) DataArray."""
    if isinstance(selected, xr.DataArray) and selected.dtype == bool:
        dropped = [d for d in CELL_DIMS if d in selected.coords and d not in selected.dims]
        selected = selected.expand_dims(dropped)
        if set(selected.dims) == set(CELL_DIMS) <= set(selected.coords):
            return selected.transpose(*CELL_DIMS)
    raise ValueError(
        f"`{argument}` must be a boolean DataArray labelled by gene and effect, as from select(post)."
    )


def cells_of(selected: Any, genes: Any, effects: Any) -> NDArray[np.bool_]:
    """Lay a selection out over these labels. Those that it lacks are not selected."""
    selected = as_selection(selected).reset_coords(drop=True)
    if list(selected.gene.values) == list(genes) and list(selected.effect.values) == list(effects):
        return selected.values.copy()
    for dim, other, labels in [("gene", "effect", genes), ("effect", "gene", effects)]:
        if (index := selected.indexes[dim]).has_duplicates:
            raise ValueError(
                f"`selected` has repeated {dim} labels, {repeated(index)}, "
                "so they cannot be matched. Make them unique."
            )
        used = selected.indexes[dim][selected.any(other).values]
        if len(unknown := used[~used.isin(labels)]):
            raise ValueError(
                f"`selected` has the {dim} {few(unknown)}, which is not among {few(labels)}. Use a "
                "selection that was made from the same data."
            )
    return selected.reindex(gene=genes, effect=effects, fill_value=False).values.copy()
