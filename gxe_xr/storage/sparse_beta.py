"""A large `beta` in a file: its nonzero entries, under names that nobody can take for the array.

Each of beta's dimensions gets a variable of keys. They travel as beta would have, so the entries
still find their places after plain xarray has sorted, cut or renamed the file.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from ..posterior import draws
from ..schema import DRAW_DIMS, POSTERIOR
from ..system.encoding import digest

COMMENT = "The nonzero entries of beta. Open this file with gxe_xr.load to get beta itself."
DIMS = POSTERIOR["beta"].dims


class PartsDisagreeError(Exception):
    """The parts of a stored beta or G have come apart."""


def _is_large_and_sparse(beta: xr.DataArray | None, always: bool) -> bool:
    if beta is None or set(beta.dims) != set(DIMS) or beta.dtype != float:
        return False
    if beta.nbytes <= draws.LAZY_BYTES and not always:
        return False
    return beta.chunks is not None or bool(3 * np.count_nonzero(beta.values) < beta.size)


def gathered(dataset: xr.Dataset, *, always: bool = False) -> xr.Dataset:
    """Replace a beta that is mostly zero by its nonzero entries, if it is large or `always`."""
    if not _is_large_and_sparse(dataset.get("beta"), always):
        return dataset
    beta, masked = dataset.beta.variable.transpose(*DIMS), draws.masked_draws(dataset)
    kept = beta.where(~xr.Variable(DRAW_DIMS, masked), 0.0) if masked.any() else beta
    matrix = draws.to_matrix(kept.data).tocsr().tocoo()
    place = matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col
    layout = {
        "comment": COMMENT,
        "shape": np.array(beta.shape),
        "order": " ".join(map(str, dataset.beta.dims)),
        "digest": digest(place, matrix.data),
    }
    stored: dict[str, Any] = {
        "nonzero_value": ("nonzero", matrix.data, beta.attrs),
        "nonzero_place": ("nonzero", place, layout),
        **{f"nonzero_{dim}": (dim, np.arange(beta.sizes[dim])) for dim in DIMS},
        "nonzero_masked": (DRAW_DIMS, masked),
    }
    return dataset.drop_vars("beta").assign(stored)


def _places(keys: xr.DataArray, dim: str, size: int) -> np.ndarray:
    if keys.dims not in [(), (dim,)] or not np.isin(keys, np.arange(size)).all():
        raise PartsDisagreeError(
            f"`{keys.name}` no longer tells which {dim} each entry of beta belongs to"
        )
    return np.atleast_1d(keys.values).astype(np.intp)


def scattered(dataset: xr.Dataset, name: str = "beta", dims: tuple[str, ...] = DIMS) -> xr.Dataset:
    """Undo `gathered`."""
    parts = [
        f"{name.replace('beta', 'nonzero')}_{each}" for each in ("value", "place", "masked", *dims)
    ]
    if not set(parts) & set(dataset.variables):
        return dataset
    if absent := [part for part in parts if part not in dataset.variables]:
        raise PartsDisagreeError(f"`{absent[0]}`, which is a part of {name}, is gone")
    value, place, masked, *keys = (dataset[part] for part in parts)
    if digest(place.values, value.values) != place.attrs.get("digest"):
        raise PartsDisagreeError(f"the nonzero entries of {name} were changed")
    shape = place.attrs["shape"].tolist()
    chain, draw, gene, effect = map(_places, keys, dims, shape)
    rows, cells = math.prod(shape[:2]), math.prod(shape[2:])
    matrix = sparse.csr_array((value.values, np.divmod(place.values, cells)), shape=(rows, cells))
    matrix = matrix[(chain[:, None] * shape[1] + draw).ravel()].tocsc()
    matrix = matrix[:, (gene[:, None] * shape[3] + effect).ravel()]
    beta = xr.Variable(dims, draws.to_array(matrix, tuple(map(len, (chain, draw, gene, effect)))))
    beta = beta.isel({dim: 0 for dim in dims if dim not in dataset.dims})
    if masked.any():
        beta = beta.where(~masked.variable.astype(bool))
    beta = beta.transpose(*place.attrs["order"].split(), missing_dims="ignore")
    beta.attrs = value.attrs
    return dataset.drop_vars(parts).assign({name: beta})
