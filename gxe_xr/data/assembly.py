"""Building a data Dataset from arrays and tables."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import few, repeated, suggestion, warn
from ..schema import TRAIT, labelled
from ..system.memory import batches
from .codes import level_name
from .dropped_samples import uneven_losses
from .factors import dummy_code, typed_column
from .genotypes.chromosomes import with_one_spelling
from .genotypes.individuals import refuse_relationships, with_copies_as_one, with_haploids_doubled
from .genotypes.matrix import Matrix
from .genotypes.storing import missing_counts, store_genes
from .groups import RESERVED, ROW_NUMBER
from .history import with_history
from .inputs import Input, as_input, is_unlabelled, numeric_values, shared_ids
from .missing import check_gene_codes
from .places import with_named_places
from .requirements import check_finite, check_labels
from .traits.binary import class_names, read_outcome
from .traits.limited import limited
from .traits.survival import positive_times, read_event
from .weights import check_weights, refuse_spreads

# With fewer genes, a genotyped sample may lack them all by chance.
LEAST_GENES_TO_DROP = 3


@with_history
def make_data(
    y: Any,
    genes: Any,
    env: Any = None,
    covariates: Any = None,
    *,
    groups: Any = None,
    weights: Any = None,
    case: Any = None,
    event: Any = None,
    event_value: Any = None,
    detection_limits: tuple[float | None, float | None] | None = None,
    reference: Mapping[str, Any] | None = None,
    missing: Literal["drop", "raise"] = "drop",
    repeated_ids: bool = False,
) -> xr.Dataset:
    """Join an outcome, genes, environmental factors and covariates into one labelled Dataset.

    Labelled inputs are joined on sample ID, in the order of `y`. Unlabelled arrays go by position,
    which is refused if the labelled inputs disagree about the order.

    Parameters
    ----------
    y
        The outcome: a number for each sample, or one of two words or truth values. ``None``
        for new samples to predict. A table of several numeric traits is for `sample_traits`: `y` is
        then over ``(sample, trait)``, and keeps its missing values.
    genes
        Samples × genes, numeric: an array, DataFrame or DataArray, or a Dataset in sgkit's layout.
        Large dask-backed allele counts are packed, and the `G` of other data shares its store.
    env
        Samples × factors that may interact with genes. Text, categorical and boolean columns are
        dummy-coded, with labels such as ``sex[Male]``. Without it, genes have main effects only.
    covariates
        Samples × columns to adjust for, coded like `env`.
    groups
        Samples × columns such as cage or family, for `adjust`. Repeated IDs are a group already.
    weights
        Each outcome's relative precision, such as the number of plots behind a mean: its noise has a
        variance in proportion to 1 / weight. They are not sampling weights. A weight of 0 drops its row.
    case
        Which of a binary outcome's two values is the case. The default is the larger number, or the word
        that means it. With values 1 and 2, 0 and -9 are then missing, as in PLINK.
    event
        Makes `y` a time, and tells where the event was seen: 1, true, or a word such as ``DECEASED``.
        The other times are censored. A time of 0 becomes half the shortest positive one, and a
        negative time is missing.
    event_value
        The value, or a list of those, that `event` has for an event. Other codes, such as 1/2, need it.
    detection_limits
        ``(low, high)``, either of which may be ``None``. A `y` at or past a limit is censored there.
    reference
        The reference level of any categorical column, such as ``{"sex": "Male"}``. The default is
        the first category, or the first value in sorted order.
    missing
        ``"drop"`` drops samples that lack y, E, W or all of G, and sets missing G to its mean, with a
        `DataWarning` for each. ``"raise"`` refuses both.
    repeated_ids
        Allow several rows per ID in all inputs but `genes`. The rows count as independent, unless
        the model is adjusted for groups.

    Returns
    -------
    xarray.Dataset
        ``y(sample)``, ``G(sample, gene)``, ``E(sample, env)`` and ``W(sample, covariate)``.
    """
    if missing not in ("drop", "raise"):
        raise ValueError(f"`missing` must be 'drop' or 'raise', not {missing!r}.")
    if isinstance(y, xr.DataArray):  # the outcome of other data keeps its meaning
        event = y.event if event is None and "event" in y.coords else event
        weights = y["weights"] if weights is None and "weights" in y.coords else weights
        if "case" in y.attrs and np.isin(y, (0, 1)).all():
            y, case = y.copy(data=class_names(y)), y.case if case is None else case
    given = {"y": y, "env": env, "covariates": covariates, "groups": groups, "event": event}
    given |= {"weights": weights, "genes": genes}
    inputs = _converted(given)
    ids, rows = shared_ids(inputs, repeated=repeated_ids)
    reports = _unmatched_report(inputs, rows, len(ids))

    tables = {
        name: _typed(inputs.get(name), name, rows.get(name), ids) for name in list(given)[:-1]
    }
    traits = None
    if tables["y"].shape[1] > 1 or TRAIT in getattr(y, "dims", ()):
        traits = _several(tables["y"], missing, case, event, detection_limits)
        tables["y"] = pd.DataFrame({"y": 0.0}, traits.index)  # the same samples, whichever traits
    classes = _read_trait(tables, case, event_value)
    gene_values = _gene_values(inputs["genes"])
    lacking, p = missing_counts(gene_values), gene_values.shape[1]
    uncalled = (lacking[rows["genes"]] == p) & (p >= LEAST_GENES_TO_DROP)
    precision = tables.pop("weights")
    complete = _complete_rows(tables, uncalled, missing, reports)
    reports += uneven_losses(tables, complete, classes)
    if "weights" in inputs:
        refuse_spreads(str(precision.columns[0]))
        weights = numeric_values(precision, "weights")[:, 0].astype(float)
        complete = _weighted_rows(weights, ids, complete, reports)
    tables = {name: table[complete] for name, table in tables.items()}
    reference = _checked_reference(reference, tables)
    env_matrix, env_coords = dummy_code(tables["env"], "env", "env", reference)
    w_matrix, w_coords = dummy_code(tables["covariates"], "covariates", "covariate", reference)
    gene_names = np.array(inputs["genes"].table.columns.tolist(), str)
    check_labels([], env_coords["env"], w_coords["covariate"])

    outcome = (
        np.full(complete.sum(), np.nan) if y is None else tables["y"].iloc[:, 0].to_numpy(copy=True)
    )
    gene_coords = {
        k: ("gene", v.values.copy(), v.attrs) for k, v in inputs["genes"].column_coords.items()
    }
    kept = rows["genes"][complete]
    stored = store_genes(gene_values, kept, lacking)
    samples = _sample_coords(ids[complete], numbered=all(map(is_unlabelled, inputs.values())))
    data = xr.Dataset(
        labelled(y=outcome) | stored.variables | labelled(E=env_matrix, W=w_matrix),
        {**samples, "gene": gene_names, **gene_coords, **env_coords, **w_coords},
    )
    data.y.attrs |= classes
    if "event" in inputs:
        data = data.assign_coords(labelled(event=tables["event"].iloc[:, 0].to_numpy(bool)))
    if detection_limits is not None:
        outcome, side = limited(outcome, detection_limits)
        data = data.assign(labelled(y=outcome)).assign_coords(labelled(censored=side))
    elif isinstance(y, xr.DataArray) and "censored" in y.coords:
        data = data.assign_coords(labelled(censored=y.censored.values[rows["y"][complete]]))
    if "weights" in inputs:
        data = data.assign_coords(labelled(weights=weights[complete]))
    if "groups" in inputs:
        data = data.assign(_groups(tables["groups"]))
    for name in "EW" if y is None else "yEW":
        check_finite(data, name)
    if traits is not None:
        values = ("sample", TRAIT), traits.to_numpy()[complete], data.y.attrs
        data = data.assign(y=values).assign_coords({TRAIT: np.array(traits.columns.tolist(), str)})
    for report in reports + _imputation_report(data, missing, stored.gaps, lacking[kept]):
        warn(report)
    data = with_haploids_doubled(with_one_spelling(with_named_places(data)))
    return data if y is None else with_copies_as_one(data)


def _converted(given: dict[str, Any]) -> dict[str, Input]:
    y = given["y"]
    dims = y.dims if isinstance(y, xr.DataArray) else ()
    sample_dim = next((dim for dim in dims if dim != TRAIT), None)
    inputs = {k: as_input(v, k, sample_dim) for k, v in given.items() if v is not None}
    inputs = {name: item for name, item in inputs.items() if name == "y" or item.table.shape[1]}
    if "genes" not in inputs:
        raise ValueError("`genes` has no columns. The model needs at least one.")
    for name in ("event", "weights"):
        if name in inputs and inputs[name].table.shape[1] != 1:
            raise ValueError(f"`{name}` must be one column.")
    if "y" in inputs and inputs["y"].table.shape[1] == 0:
        raise ValueError("`y` has no columns. Give an outcome, or None for samples to predict.")
    check_labels(
        *(inputs[k].table.columns if k in inputs else [] for k in ("genes", "env", "covariates"))
    )
    return inputs


def _typed(item: Input | None, argument: str, rows: Any, ids: pd.Index) -> pd.DataFrame:
    """Return an input's matched rows, each column as floats or as a categorical."""
    if item is None:
        return pd.DataFrame(index=ids)
    table = item.table.iloc[rows].set_axis(ids)
    if argument == "groups":
        return table.map(lambda v: level_name(v).strip() or None, na_action="ignore").astype(object)
    if argument in ("y", "event", "weights"):
        return table  # each is read by its own rules
    return pd.DataFrame({k: typed_column(c, argument).array for k, c in table.items()}, ids)


def _read_trait(tables: dict[str, pd.DataFrame], case: Any, event_value: Any) -> dict[str, str]:
    """Turn the tables of y and the event into numbers, and return a binary outcome's class names."""
    timed, classes = tables["event"].shape[1] > 0, dict[str, str]()
    if (case is not None and timed) or (event_value is not None and not timed):
        raise ValueError("`case` is for a binary outcome, and `event_value` goes with `event`.")
    if timed:
        tables["event"] = read_event(tables["event"].iloc[:, 0], event_value).to_frame("event")
    if tables["y"].shape[1] and timed:
        times = pd.Series(numeric_values(tables["y"], "y")[:, 0], tables["y"].index, float)
        tables["y"] = positive_times(times).to_frame("y")
    elif tables["y"].shape[1]:
        outcome, classes = read_outcome(tables["y"].iloc[:, 0], case)
        tables["y"] = outcome.to_frame("y")
    return classes


def _several(table: pd.DataFrame, missing: str, *for_one: Any) -> pd.DataFrame:
    """Return a table of traits as numbers."""
    if any(option is not None for option in for_one):
        raise ValueError(
            "`case`, `event` and `detection_limits` are for one outcome, not for several."
        )
    if (names := table.columns).has_duplicates:
        raise ValueError(f"`y` has repeated column names: {repeated(names)}.")
    traits = pd.DataFrame(numeric_values(table, "y").astype(float), table.index, names)
    for name in names[(traits == -9).any().to_numpy()]:  # PLINK's code, if the trait is binary
        traits[name] = traits[name].mask(read_outcome(traits[name], None)[0].isna())
    if missing == "raise" and len(lacking := names[traits.isna().any()]):
        raise ValueError(
            f"`y` has missing values in {few(lacking)}. Fill them in, or pass missing='drop'."
        )
    return traits


def _groups(table: pd.DataFrame) -> dict[str, Any]:
    if table.columns.has_duplicates or set(RESERVED) & set(table.columns):
        raise ValueError(
            f"`groups` needs distinct column names other than {few(RESERVED)}, which name other terms."
        )
    return {"grouping": np.array(list(table.columns), str), **labelled(groups=table.to_numpy(str))}


def _unmatched_report(inputs: dict[str, Input], rows: dict[str, Any], matched: int) -> list[str]:
    unused = {name: len(item.table) - len(np.unique(rows[name])) for name, item in inputs.items()}
    listed = ", ".join(f"{count:,} in `{name}`" for name, count in unused.items() if count)
    report = f"Matched {matched:,} samples by ID. Dropped those that another input lacks: {listed}."
    return [report] if listed else []


def _complete_rows(
    tables: dict[str, pd.DataFrame], uncalled: Any, missing: str, reports: list[str]
) -> Any:
    absent = {
        f"`{argument}`"
        if argument in ("y", "event")
        else f"`{argument}` column {name!r}": column.isna().to_numpy()
        for argument, table in tables.items()
        for name, column in table.items()
    }
    absent[
        f"`genes`, with no call at all: {few(map(str, tables['y'].index[uncalled].unique()), 10)}"
    ] = uncalled
    incomplete = np.any(list(absent.values()), axis=0)
    if incomplete.any():
        counts = ", ".join(
            f"{rows.sum():,} in {name}" for name, rows in absent.items() if rows.any()
        )
        what = f"{incomplete.sum():,} of {len(incomplete):,} samples with missing values ({counts})"
        if incomplete.all():
            raise ValueError(f"No sample is complete: there are {what}. Drop the emptiest columns.")
        if missing == "raise":
            raise ValueError(f"There are {what}. Fill them in, or pass missing='drop'.")
        reports.append(f"Dropped {what}.")
    return ~incomplete


def _weighted_rows(weights: Any, ids: pd.Index, complete: Any, reports: list[str]) -> Any:
    kept = complete & (weights != 0)
    check_weights(weights[kept], _sample_coords(ids, numbered=False)["sample"].values[kept])
    if not kept.any():
        raise ValueError("`weights` are all 0, so no sample is left.")
    if dropped := (complete & ~kept).sum():
        reports.append(f"Dropped {dropped:,} samples whose `weights` are 0.")
    return kept


def _checked_reference(reference: Any, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    if not isinstance(reference, Mapping | None):
        raise TypeError("`reference` must map columns to levels, such as {'sex': 'Male'}.")
    factors = [name for table in tables.values() for name in table.select_dtypes("category")]
    chosen = {str(name): level for name, level in (reference or {}).items()}
    for name in set(chosen) - set(factors):
        raise ValueError(
            f"`reference` names {name!r}, which is not a categorical column of `env` or "
            f"`covariates`. {suggestion(name, factors)}"
        )
    return chosen


def _gene_values(genes: Input) -> Matrix:
    if genes.calls is not None:
        return genes.calls
    table, values = genes.table, numeric_values(genes.table, "genes")
    for part in batches(len(values), values.shape[1]):
        for row, column in np.argwhere(np.isinf(values[part]))[:1]:
            raise ValueError(
                f"`genes` has an infinite value at sample {few([table.index[part][row]])}, gene "
                f"{table.columns[column]!r}. Correct it, or make it NaN to have it imputed."
            )
    refuse_relationships(table)
    check_gene_codes(values)
    return values


def _imputation_report(data: xr.Dataset, missing: str, counts: Any, lacking: Any) -> list[str]:
    """Describe the numbers of missing values in each gene, and in each sample."""
    if "imputed" not in data:
        return []
    what = f"{counts.sum():,} missing values in {np.count_nonzero(counts):,} genes"
    if missing == "raise":
        raise ValueError(
            f"`genes` has {what}: {few(data.gene.values[counts > 0])}. Fill them in, or pass "
            "missing='drop' to impute them."
        )
    sparse = data["sample"].values[2 * lacking > len(counts)].astype(str)
    note = f" Over half of the genes were missing in the samples {few(sparse)}." * bool(len(sparse))
    return [f"Imputed {what}, for now with each gene's mean.{note}"]


def _sample_coords(ids: pd.Index, *, numbered: bool) -> dict[str, xr.Variable]:
    labels = np.array(list(ids), None if ids.inferred_type in ("integer", "floating") else str)
    if not ids.has_duplicates:
        attrs = {"long_name": ROW_NUMBER} if numbered else {}
        return {"sample": xr.Variable("sample", labels, attrs)}
    visit = pd.Series(labels).groupby(labels).cumcount() + 1
    visits = np.array([f"{label}#{i}" for label, i in zip(labels, visit, strict=True)])
    return {"sample": xr.Variable("sample", visits), **labelled(subject=labels)}
