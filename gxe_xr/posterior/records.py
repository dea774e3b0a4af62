"""What each chain carries with it: its model, its place in a run, and what its data have told.

A record names genes and effects as they were fitted, and `fitted_gene` and `fitted_effect` follow
those through renaming.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import InterpretationWarning, few, warn
from ..model import Model, Settings
from ..model.model import differing
from ..schema import CELL_DIMS, RECORD, labelled
from ..system.lazy import computed
from .record_keys import CHAIN_BITS, Keys, Record, Spare

KEYS, SPARE = "chain_record", "chain_records"
CARRIED = (KEYS, "fitted_gene", "fitted_effect")


def spare_copy(post: xr.Dataset, records: Sequence[Record]) -> Spare:
    """Return the attribute for a posterior that has its fitted labels."""
    return Spare.of(records, np.ravel(post.coords.get("fitted_gene", [])).astype(str).tolist())


def with_records(post: xr.Dataset, records: Sequence[Record]) -> xr.Dataset:
    """Give each chain its record, and note the present labels as the fitted ones."""
    values: dict[str, Any] = {KEYS: Keys.of([record.key for record in records], records)}
    for dim in [dim for dim in CELL_DIMS if dim in post.coords]:
        values[f"fitted_{dim}"] = np.atleast_1d(post[dim].values).astype(str)
    coords = labelled(**{name: value[:, None] for name, value in values.items()})
    post = post.assign_coords({k: v if v.dims[0] in post.dims else v[0] for k, v in coords.items()})
    return post.assign_attrs({SPARE: spare_copy(post, records)})


def spare(attrs: Mapping[Any, Any], part: str = "records") -> Any:
    """Return a part of the spare copy, which is empty if that is not there."""
    return Spare.found(attrs.get(SPARE)).contents.get(part, [])


def _keyed(post: xr.Dataset) -> dict[int, Record | None]:
    """Return the chains' different keys, each with its record if that can be found."""
    variable = post.variables[KEYS]
    array = computed(variable.data)[0]
    keys = [int(key) for key in np.ravel(array) if key and key == key]  # an outer join leaves NaN
    known = getattr(array, "records", {})
    if not known.keys() >= set(keys):
        known = {each.key: each for each in spare(post.attrs) + spare(variable.attrs)} | known
    return {key: known.get(key) for key in keys}


def _has_fitted_genes(post: xr.Dataset) -> bool:
    """Tell whether the genes' labels are those of the fit."""
    labels = np.ravel(post.get("gene", "")).astype(str).tolist()
    return set(labels) <= set(spare(post.attrs, "genes"))


def records_of(post: xr.Dataset) -> list[Record]:
    """Return the different records of the chains, or without their keys all those of the run."""
    if KEYS in post.variables:
        return [record for record in _keyed(post).values() if record]
    return spare(post.attrs) if "fitted_gene" in post or _has_fitted_genes(post) else []


def distinct(post: xr.Dataset, part: str) -> list[Any]:
    """Return the different values of one part of the chains' records."""
    values = [getattr(record, part) for record in records_of(post)]
    return [value for i, value in enumerate(values) if value and value not in values[:i]]


def findings(post: xr.Dataset, name: str) -> list[Any]:
    """Return one kind of finding, from all the runs that the chains came from."""
    return [item for found in distinct(post, "findings") for item in found.get(name, [])]


def first_finding(post: xr.Dataset, name: str) -> dict[str, Any]:
    """Return a finding that all runs of one model share, or an empty one if none has it."""
    return next((each[name] for each in distinct(post, "findings") if name in each), {})


def fitted_labels(post: xr.Dataset, dim: str) -> NDArray[np.str_]:
    """Return the labels by which the records know the genes or the effects."""
    if f"fitted_{dim}" not in post.variables:
        if dim == "gene" and SPARE in post.attrs and not _has_fitted_genes(post):
            raise ValueError(
                "`post` has lost its `fitted_gene` coordinate, which ties renamed genes to its "
                "`chain_record`. Keep the coordinates of a result of sample or load."
            )
        return np.ravel(post[dim]).astype(str)
    fitted = post.variables[f"fitted_{dim}"]
    if fitted.dims != (dim, RECORD):
        raise ValueError(
            f"`post` joins runs in which one {dim} label stands for different fitted {dim}s. Give "
            "them the same labels before joining them."
        )
    return fitted.values[:, 0].astype(str)


def _mixed_models(difference: str) -> ValueError:
    return ValueError(
        f"`post` joins chains of different models{difference}. Their draws are not of one posterior. "
        "Analyse each run on its own, or select its chains."
    )


def shared_model(post: xr.Dataset) -> dict[str, Any] | None:
    """Return the model of all the chains, or refuse chains of different models."""
    models = distinct(post, "model")
    for other in models[1:]:
        for name in differing(models[0], other):
            values = [models[0].get(name), other.get(name)]
            shown = "" if any(isinstance(v, dict) for v in values) else f" ({few(values)})"
            raise _mixed_models(
                f", which differ in {name}{shown * (name not in ('refitted_cells', 'terms'))}"
            )
    keyed = _keyed(post) if KEYS in post.variables else {}
    known = {key >> CHAIN_BITS for key, record in keyed.items() if record}
    if len(known | {key >> CHAIN_BITS for key in keyed}) > max(len(known), 1):  # of lost records
        raise _mixed_models("")
    return models[0] if models else None


def recorded_attrs(post: xr.Dataset) -> dict[str, Any]:
    """Return the attributes that the records imply. `concat` keeps only the first run's own."""
    if KEYS not in post.variables:
        chains = np.ravel(post["chain"])
        if SPARE in post.attrs and len(chains) > min(len(spare(post.attrs)), len(set(chains))):
            warn(
                "`post` joins several runs, and has lost its `chain_record` coordinate. So nothing shows "
                "that its draws are of the model that it names. `drop_vars` keeps that.",
                InterpretationWarning,
            )
        return {}
    if (model := shared_model(post)) is None:
        return {}
    run = distinct(post, "run")[0]
    lengths = post.sizes["chain"], post.sizes["draw"], run["warmup"], run["thin"]
    attrs = Model.from_description(model).attrs(Settings(*lengths, run["seed"]))
    emptied = {"implied": "{}"} if "implied" in post.attrs else {}
    return emptied | attrs | {"samples": model["samples"]}
