"""What each chain carries with it: its model, its place in a run, and what its data have told.

The record is a coordinate along `chain`, so that it follows `sel` and `concat`. It names genes and
effects as they were fitted, and `fitted_gene` and `fitted_effect` follow those through renaming.
"""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import few
from ..schema import CELL_DIMS, labelled

RUN_SETTINGS = ("warmup", "thin")


class Record(np.bytes_):  # type: ignore[misc]
    """One chain's record, as JSON. NetCDF takes it for bytes, and tables show only its short name.

    Its parts are the ``model``, in which chains must agree to be pooled; the ``run``, with seed, chain,
    warmup and thin; ``findings`` in the data; and the packed ``linkage`` and last ``state``.
    """

    @classmethod
    def of(cls, **parts: Any) -> "Record":
        """Put the parts together."""
        return cls(json.dumps(parts).encode())

    @cached_property
    def parts(self) -> dict[str, Any]:
        """The parts, by name."""
        return dict(json.loads(self))

    def __eq__(self, other: object) -> bool:
        """Compare the chains themselves. The other parts also depend on those that ran beside them."""
        if not isinstance(other, Record):
            return bytes(self) == other
        return all(self.parts[name] == other.parts[name] for name in ("model", "run", "state"))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.parts["state"])

    def __repr__(self) -> str:
        run = self.parts["run"]
        return f"<{self.parts['model']['method']} seed {run['seed']} chain {run['chain']}>"

    __str__ = __repr__


class Records(xr.Variable):
    """The chains' records, which `chunk` leaves in memory: dask cannot tell the size of objects."""

    __slots__ = ()

    def chunk(self, *_: Any, **__: Any) -> Self:
        """Stay as they are."""
        return self.copy(deep=False)

    def to_base_variable(self) -> xr.Variable:
        """Keep the type, which xarray would otherwise drop on making a coordinate."""
        return self.copy(deep=False)


def describe_model(
    attrs: Mapping[Any, Any], data: Mapping[str, str], refitted: Any
) -> dict[str, Any]:
    """Return a record's `model`, from a run's attributes, its data's hashes and a refit's cells."""
    settings = json.loads(attrs["settings"])
    for name in ("chains", "draws", *RUN_SETTINGS):
        del settings[name]
    model = {"method": attrs["method"], **settings, "priors": json.loads(attrs["priors"])}
    model |= {"samples": int(attrs["samples"]), "data": dict(data)}
    return model | ({} if refitted is None else {"refitted_cells": refitted})


def describe_run(seed: Any, chain: Any, warmup: int, thin: int) -> dict[str, Any]:
    """Return a record's `run`."""
    return {"seed": str(seed), "chain": chain, "warmup": warmup, "thin": thin}


def with_records(post: xr.Dataset, records: Sequence[Record]) -> xr.Dataset:
    """Give each chain its record, and note the present labels as the fitted ones."""
    values = {"chain_record": np.array(records, object)}
    for dim in [dim for dim in CELL_DIMS if dim in post.coords]:
        values[f"fitted_{dim}"] = np.atleast_1d(post[dim].values).astype(str)
    coords = labelled(**values)
    plain = coords["chain_record"]
    coords["chain_record"] = Records(plain.dims, plain.data, plain.attrs)
    return post.assign_coords({k: v if v.dims[0] in post.dims else v[0] for k, v in coords.items()})


def records_of(post: xr.Dataset) -> list[Record]:
    """Return the different records of the chains."""
    texts = post.variables["chain_record"].values.flat if "chain_record" in post.variables else ()
    unique = dict.fromkeys(text for text in texts if isinstance(text, bytes) and text)
    return [text if isinstance(text, Record) else Record(text) for text in unique]


def distinct(post: xr.Dataset, part: str) -> list[Any]:
    """Return the different values of one part of the chains' records."""
    values = [record.parts[part] for record in records_of(post)]
    return [value for i, value in enumerate(values) if value and value not in values[:i]]


def findings(post: xr.Dataset, name: str) -> list[Any]:
    """Return one kind of finding, from all the runs that the chains came from."""
    return [item for found in distinct(post, "findings") for item in found.get(name, [])]


def fitted_labels(post: xr.Dataset, dim: str) -> NDArray[np.str_]:
    """Return the labels by which the records know the genes or the effects."""
    if f"fitted_{dim}" not in post.variables:
        raise ValueError(
            f"`post` has lost its `fitted_{dim}` coordinate, which ties it to its `chain_record`. "
            "Keep the coordinates of a result of sample or load."
        )
    labels = post.variables[f"fitted_{dim}"]
    if labels.dims != (dim,):
        raise ValueError(
            f"`post` joins runs in which one {dim} label stands for different fitted {dim}s. Give "
            "them the same labels before joining them."
        )
    return labels.values.astype(str)


def shared_model(post: xr.Dataset) -> dict[str, Any] | None:
    """Return the model of all the chains, or refuse chains of different models."""
    models = distinct(post, "model")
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
    run = runs[0]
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
