"""What each chain carries with it: its model, its place in a run, and what its data have told.

The record is a coordinate over (chain, record), so that it follows `sel` and `concat` but does not
burden `post.beta`. It names genes and effects as they were fitted, and `fitted_gene` and
`fitted_effect` follow those through renaming.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import few
from ..schema import CELL_DIMS, labelled

RUN_SETTINGS = ("warmup", "thin")


class Record(NamedTuple):
    """One chain's record, as text. Long JSON comes first, and so is all that `print` shows."""

    model: str  # JSON: all that decides the posterior. Chains that differ here cannot be pooled.
    state: str  # packed: where the chain stopped
    linkage: str  # packed: correlations among the leading genes
    findings: str  # JSON: what was seen in the data when the chain was finished
    run: str  # JSON: seed, chain, warmup and thin


def describe_model(attrs: Mapping[Any, Any], data: Mapping[str, str], refitted: Any) -> str:
    """Return a record's `model`, from a run's attributes, its data's hashes and a refit's cells."""
    settings = json.loads(attrs["settings"])
    for name in ("chains", "draws", *RUN_SETTINGS):
        del settings[name]
    model = {"method": attrs["method"], **settings, "priors": json.loads(attrs["priors"])}
    model |= {"samples": int(attrs["samples"]), "data": dict(data)}
    return json.dumps(model | ({} if refitted is None else {"refitted_cells": refitted}))


def describe_run(seed: Any, chain: Any, warmup: int, thin: int) -> str:
    """Return a record's `run`."""
    return json.dumps({"seed": str(seed), "chain": chain, "warmup": warmup, "thin": thin})


def with_records(post: xr.Dataset, records: Sequence[Record]) -> xr.Dataset:
    """Give each chain its record, and note the present labels as the fitted ones."""
    coords = labelled(chain_record=np.array(records, object))
    if "chain" not in post.dims:
        coords["chain_record"] = coords["chain_record"][0]
    for dim in [dim for dim in CELL_DIMS if dim in post.coords]:
        own = labelled(**{f"fitted_{dim}": np.atleast_1d(post[dim].values).astype(str)})
        coords |= {name: value if dim in post.dims else value[0] for name, value in own.items()}
    return post.assign_coords({"record": list(Record._fields), **coords})


def distinct(post: xr.Dataset, part: str) -> list[str]:
    """Return the different values of one part of the chains' records."""
    if "chain_record" not in post.variables or part not in post.indexes.get("record", ()):
        return []
    texts = post.chain_record.sel(record=part).values.flat
    return list(dict.fromkeys(text for text in texts if isinstance(text, str) and text))


def findings(post: xr.Dataset, name: str) -> list[Any]:
    """Return one kind of finding, from all the runs that the chains came from."""
    return [item for text in distinct(post, "findings") for item in json.loads(text).get(name, [])]


def fitted_labels(post: xr.Dataset, dim: str) -> NDArray[np.str_]:
    """Return the labels by which the records know the genes or the effects."""
    if f"fitted_{dim}" not in post.variables:
        raise ValueError(
            f"`post` has lost its `fitted_{dim}` coordinate, which ties it to its `chain_record`. "
            "Keep the coordinates of a result of sample or load."
        )
    return post[f"fitted_{dim}"].values.astype(str)


def shared_model(post: xr.Dataset) -> dict[str, Any] | None:
    """Return the model of all the chains, or refuse chains of different models."""
    models = [json.loads(text) for text in distinct(post, "model")]
    for other in models[1:]:
        differing = [k for k in {**models[0], **other} if models[0].get(k) != other.get(k)]
        if differing:
            name = differing[0]
            values = [models[0].get(name), other.get(name)]
            shown = "" if any(isinstance(v, dict) for v in values) else f" ({few(values)})"
            raise ValueError(
                f"`post` joins chains of different models, which differ in {name}"
                f"{shown * (name != 'refitted_cells')}. Their draws are not of one posterior. "
                "Analyse each run on its own, or select its chains."
            )
    return models[0] if models else None


def recorded_attrs(post: xr.Dataset) -> dict[str, Any]:
    """Return the attributes that the records imply. `concat` keeps only the first run's own."""
    model, runs = shared_model(post), distinct(post, "run")
    if model is None or not runs:
        return {}
    run = json.loads(runs[0])
    apart = ("method", "priors", "samples", "data", "refitted_cells")
    settings = {"chains": post.sizes["chain"], "draws": post.sizes["draw"]}
    settings |= {name: run[name] for name in RUN_SETTINGS}
    settings |= {name: value for name, value in model.items() if name not in apart}
    return {
        "method": model["method"],
        "seed": run["seed"],
        "priors": json.dumps(model["priors"]),
        "settings": json.dumps(settings),
        "samples": model["samples"],
    }
