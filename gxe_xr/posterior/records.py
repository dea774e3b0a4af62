"""What each chain carries with it: its model, its place in a run, and what its data have told.

A record names genes and effects as they were fitted, and `fitted_gene` and `fitted_effect` follow
those through renaming.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import InterpretationWarning, few, warn
from ..model.settings import IMPLIED
from ..schema import CELL_DIMS, RECORD, labelled
from ..system.encoding import digest
from ..system.lazy import computed
from .carriers import CHAIN_BITS, Keys, Record, Spare

RUN_SETTINGS = ("warmup", "thin")
KEYS, SPARE = "chain_record", "chain_records"
CARRIED = (KEYS, "fitted_gene", "fitted_effect")
Records = xr.Variable  # pickles of 0.3 name it


def describe_model(
    attrs: Mapping[Any, Any], data: Mapping[str, str], refitted: Any
) -> dict[str, Any]:
    """Return a record's `model`, from a run's attributes, its data's hashes and a refit's cells."""
    settings = json.loads(attrs["settings"]) | json.loads(attrs.get("implied", "{}"))
    for name in ("chains", "draws", *RUN_SETTINGS):
        del settings[name]
    model = {"method": attrs["method"], **settings, "priors": json.loads(attrs["priors"])}
    model |= {"samples": int(attrs["samples"]), "data": dict(data)}
    return model | ({} if refitted is None else {"refitted_cells": refitted})


def describe_run(seed: Any, chain: Any, warmup: int, thin: int) -> dict[str, Any]:
    """Return a record's `run`."""
    return {"seed": str(seed), "chain": chain, "warmup": warmup, "thin": thin}


def _gene_order(post: xr.Dataset) -> str:
    return digest(np.atleast_1d(post.gene_mean.values)) if "gene_mean" in post.coords else ""


def _draw_marks(post: xr.Dataset) -> list[int]:
    """Return the last 16 bits of the intercept's draws, which tell chains of another run."""
    draws = np.ravel(post.get("intercept", [])).astype(float)
    return np.unique(draws[draws == draws].view(np.uint64) & 0xFFFF).tolist()


def spare_copy(post: xr.Dataset, records: Sequence[Record]) -> Spare:
    """Return the attribute for a posterior that has its fitted labels."""
    genes = post["fitted_gene"].values if "fitted_gene" in post.coords else np.empty(0)
    labels = genes.astype(str).ravel().tolist()
    return Spare.of(records, genes=labels, order=_gene_order(post), draws=_draw_marks(post))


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
    known = getattr(array, "records", {}) | {each.key: each for each in spare(variable.attrs)}
    found: dict[int, Record | None] = {}
    for value in dict.fromkeys(np.ravel(array).tolist()):
        if isinstance(value, bytes) and value:
            record = Record.from_json(value)
            found[record.key] = record
        elif value and value == value:  # an outer join leaves NaN
            found[int(value)] = known.get(int(value))
    if None in found.values():
        known = {record.key: record for record in spare(post.attrs)}
        found = {key: record or known.get(key) for key, record in found.items()}
    return found


def _recovered_genes(post: xr.Dataset) -> NDArray[np.str_] | None:
    """Return the fitted labels without their coordinate, unless the genes were renamed and moved."""
    fitted, order = spare(post.attrs, "genes"), spare(post.attrs, "order")
    labels = np.atleast_1d(post["gene"].values).astype(str)
    if set(labels.tolist()) <= set(fitted):
        return labels
    return np.array(fitted, str) if order and order == _gene_order(post) else None


def records_of(post: xr.Dataset) -> list[Record]:
    """Return the different records of the chains, or without their keys all those of the run."""
    if KEYS in post.variables:
        return [record for record in _keyed(post).values() if record]
    is_tied = "fitted_gene" in post or ("gene" in post and _recovered_genes(post) is not None)
    return spare(post.attrs) if is_tied else []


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
        labels = _recovered_genes(post) if dim == "gene" else post[dim].values.astype(str)
        if labels is None:
            raise ValueError(
                "`post` has lost its `fitted_gene` coordinate, which ties renamed genes to its "
                "`chain_record`. Keep the coordinates of a result of sample or load."
            )
        return labels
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
        differing = [k for k in {**models[0], **other} if models[0].get(k) != other.get(k)]
        if differing:
            name = differing[0]
            values = [models[0].get(name), other.get(name)]
            shown = "" if any(isinstance(v, dict) for v in values) else f" ({few(values)})"
            raise _mixed_models(f", which differ in {name}{shown * (name != 'refitted_cells')}")
    if KEYS in post.variables and len({key >> CHAIN_BITS for key in _keyed(post)}) > 1:
        raise _mixed_models("")
    return models[0] if models else None


def recorded_attrs(post: xr.Dataset) -> dict[str, Any]:
    """Return the attributes that the records imply. `concat` keeps only the first run's own."""
    if KEYS not in post.variables:
        if (own := spare(post.attrs, "draws")) and not set(_draw_marks(post)) <= set(own):
            warn(
                "`post` joins several runs, or was edited, and has lost its `chain_record` coordinate. So "
                "nothing shows that its draws are of the model that it names. `drop_vars` keeps that.",
                InterpretationWarning,
            )
        return {}
    model, runs = shared_model(post), distinct(post, "run")
    if model is None or not runs:
        return {}
    run = runs[0]
    apart = ("method", "priors", "samples", "data", "refitted_cells", *IMPLIED)
    implied = {name: model[name] for name in IMPLIED if name in model}
    settings = {"chains": post.sizes["chain"], "draws": post.sizes["draw"]}
    settings |= {name: run[name] for name in RUN_SETTINGS}
    settings |= {name: value for name, value in model.items() if name not in apart}
    return {
        "method": model["method"],
        "seed": run["seed"],
        "priors": json.dumps(model["priors"]),
        "settings": json.dumps(settings),
        "samples": model["samples"],
    } | ({"implied": json.dumps(implied)} if implied else {})
