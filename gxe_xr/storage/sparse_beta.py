"""A large `beta` in a file: its nonzero entries, under names that nobody can take for the array.

Each of beta's dimensions gets a variable of keys. They travel as beta would have, so the entries
still find their places after plain xarray has sorted, cut or renamed the file.
"""

import math
from collections.abc import Collection
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..posterior import draws
from ..schema import DRAW_DIMS, SPARSE, declared_dims
from ..system.encoding import digest

COMMENT = "The nonzero entries of {0}. Open this file with gxe_xr.load to get {0} itself."


class PartsDisagreeError(Exception):
    """The parts of a stored beta or G have come apart."""


class _Names(NamedTuple):
    """What the parts of `beta`, or of its twin, are called."""

    array: str
    keys: dict[str, str]  # by dimension
    entry: str
    value: str
    place: str
    masked: str

    @classmethod
    def of(cls, array: str) -> "_Names":
        entry = array.replace("beta", "nonzero")
        keys = {dim: f"{entry}_{dim}" for dim in declared_dims(array) or ()}
        return cls(array, keys, entry, f"{entry}_value", f"{entry}_place", f"{entry}_masked")


def _is_large_and_sparse(beta: xr.DataArray | None, dims: Collection[str], always: bool) -> bool:
    if beta is None or set(beta.dims) != set(dims) or beta.dtype != float:
        return False
    if beta.nbytes <= draws.LAZY_BYTES and not always:
        return False
    return beta.chunks is not None or bool(3 * np.count_nonzero(beta.values) < beta.size)


def _gathered(dataset: xr.Dataset, names: _Names, always: bool) -> xr.Dataset:
    if not _is_large_and_sparse(dataset.get(names.array), names.keys, always):
        return dataset
    beta = dataset[names.array].variable.transpose(*names.keys)
    masked = draws.masked_draws(dataset, names.array)
    kept = beta.where(~xr.Variable(DRAW_DIMS, masked), 0.0) if masked.any() else beta
    matrix = draws.to_matrix(kept.data).tocsr().tocoo()
    place = matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col
    layout = {
        "comment": COMMENT.format(names.array),
        "shape": np.array(beta.shape),
        "order": " ".join(map(str, dataset[names.array].dims)),
        "digest": digest(place, matrix.data),
    }
    stored: dict[str, Any] = {
        names.value: (names.entry, matrix.data, beta.attrs),
        names.place: (names.entry, place, layout),
        **{key: (dim, np.arange(beta.sizes[dim])) for dim, key in names.keys.items()},
        names.masked: (DRAW_DIMS, masked),
    }
    return dataset.drop_vars(names.array).assign(stored)


def gathered(dataset: xr.Dataset, *, always: bool = False) -> xr.Dataset:
    """Replace a beta that is mostly zero by its nonzero entries, if it is large or `always`."""
    return reduce(partial(_gathered, always=always), map(_Names.of, SPARSE), dataset)


def _keys(dataset: xr.Dataset, names: _Names, dim: str, size: int) -> np.ndarray:
    keys = dataset[names.keys[dim]]
    if keys.dims not in [(), (dim,)] or not np.isin(keys, np.arange(size)).all():
        raise PartsDisagreeError(
            f"`{keys.name}` no longer tells which {dim} each entry of {names.array} belongs to"
        )
    return np.atleast_1d(keys.values).astype(np.intp)


def _scattered(dataset: xr.Dataset, names: _Names) -> xr.Dataset:
    parts, dims = [names.value, names.place, names.masked, *names.keys.values()], list(names.keys)
    if not set(parts) & set(dataset.variables):
        return dataset
    if absent := [name for name in parts if name not in dataset.variables]:
        raise PartsDisagreeError(f"`{absent[0]}`, which is a part of {names.array}, is gone")
    value, place, layout = dataset[names.value], dataset[names.place], dataset[names.place].attrs
    if digest(place.values, value.values) != layout.get("digest"):
        raise PartsDisagreeError(f"the nonzero entries of {names.array} were changed")
    shape = layout["shape"].tolist()
    chain, draw, gene, effect = (_keys(dataset, names, *p) for p in zip(dims, shape, strict=True))
    rows, cells = math.prod(shape[:2]), math.prod(shape[2:])
    matrix = sparse.csr_array((value.values, np.divmod(place.values, cells)), shape=(rows, cells))
    matrix = matrix[(chain[:, None] * shape[1] + draw).ravel()].tocsc()
    matrix = matrix[:, (gene[:, None] * shape[3] + effect).ravel()]
    beta = xr.Variable(dims, draws.to_array(matrix, tuple(map(len, (chain, draw, gene, effect)))))
    beta = beta.isel({dim: 0 for dim in dims if dim not in dataset.dims})
    if (masked := dataset[names.masked].variable.astype(bool)).any():
        beta = beta.where(~masked)
    beta = beta.transpose(*layout["order"].split(), missing_dims="ignore")
    beta.attrs = value.attrs
    return dataset.drop_vars(parts).assign({names.array: beta})


def scattered(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `gathered`."""
    return reduce(_scattered, map(_Names.of, SPARSE), dataset)
