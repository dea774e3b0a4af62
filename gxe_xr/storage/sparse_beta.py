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

DIMS = POSTERIOR["beta"].dims
ENTRY, VALUE, PLACE, MASKED = "nonzero", "nonzero_value", "nonzero_place", "nonzero_masked"
KEYS = {dim: f"nonzero_{dim}" for dim in DIMS}
COMMENT = "The nonzero entries of beta. Open this file with gxe_xr.load to get beta itself."


class PartsDisagreeError(Exception):
    """The parts of a stored beta or G have come apart."""


def _is_large_and_sparse(beta: xr.DataArray | None) -> bool:
    if beta is None or set(beta.dims) != set(DIMS) or beta.dtype != float:
        return False
    if beta.nbytes <= draws.LAZY_BYTES:
        return False
    return beta.chunks is not None or bool(3 * np.count_nonzero(beta.values) < beta.size)


def gathered(dataset: xr.Dataset) -> xr.Dataset:
    """Replace a large, mostly zero beta by its nonzero entries."""
    if not _is_large_and_sparse(dataset.get("beta")):
        return dataset
    beta = dataset.beta.variable.transpose(*DIMS)
    masked = draws.masked_draws(dataset)
    kept = beta.where(~xr.Variable(DRAW_DIMS, masked), 0.0) if masked.any() else beta
    matrix = draws.to_matrix(kept.data).tocsr().tocoo()
    place = matrix.row.astype(np.int64) * matrix.shape[1] + matrix.col
    layout = {
        "comment": COMMENT,
        "shape": np.array(beta.shape),
        "order": " ".join(map(str, dataset.beta.dims)),
        "digest": digest(place, matrix.data),
    }
    stored = {VALUE: (ENTRY, matrix.data, beta.attrs), PLACE: (ENTRY, place, layout)}
    keys: dict[str, Any] = {KEYS[dim]: (dim, np.arange(size)) for dim, size in beta.sizes.items()}
    return dataset.drop_vars("beta").assign(stored | keys | {MASKED: (DRAW_DIMS, masked)})


def _keys(dataset: xr.Dataset, dim: str, size: int) -> np.ndarray:
    keys = dataset.get(KEYS[dim])
    if keys is None or keys.dims not in [(), (dim,)] or not np.isin(keys, np.arange(size)).all():
        raise PartsDisagreeError(
            f"`{KEYS[dim]}` no longer tells which {dim} each entry of beta belongs to"
        )
    return np.atleast_1d(keys.values).astype(np.intp)


def scattered(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `gathered`."""
    parts = [VALUE, PLACE, MASKED, *KEYS.values()]
    if not set(parts) & set(dataset.variables):
        return dataset
    if absent := [name for name in parts if name not in dataset.variables]:
        raise PartsDisagreeError(f"`{absent[0]}`, which is a part of beta, is gone")
    value, place, layout = dataset[VALUE], dataset[PLACE], dataset[PLACE].attrs
    if digest(place.values, value.values) != layout.get("digest"):
        raise PartsDisagreeError("the nonzero entries of beta were changed")
    shape = layout["shape"].tolist()
    chain, draw, gene, effect = (_keys(dataset, *pair) for pair in zip(DIMS, shape, strict=True))
    rows, cells = math.prod(shape[:2]), math.prod(shape[2:])
    matrix = sparse.csr_array((value.values, np.divmod(place.values, cells)), shape=(rows, cells))
    matrix = matrix[(chain[:, None] * shape[1] + draw).ravel()].tocsc()
    matrix = matrix[:, (gene[:, None] * shape[3] + effect).ravel()]
    beta = xr.Variable(DIMS, draws.to_array(matrix, tuple(map(len, (chain, draw, gene, effect)))))
    beta = beta.isel({dim: 0 for dim in DIMS if dim not in dataset.dims})
    if (masked := dataset[MASKED].variable.astype(bool)).any():
        beta = beta.where(~masked)
    beta = beta.transpose(*layout["order"].split(), missing_dims="ignore")
    beta.attrs = value.attrs
    return dataset.drop_vars(parts).assign(beta=beta)
