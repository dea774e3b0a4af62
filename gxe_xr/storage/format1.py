"""A large `beta` of format 1, which was stored by CF gathering."""

import json
import math

import numpy as np
import xarray as xr
from scipy import sparse

from ..posterior.draws import to_array
from ..posterior.format1 import unrecorded_leaders
from ..schema import POSTERIOR
from ..system.encoding import from_text, unpack
from .sparse_beta import PartsDisagreeError

BETA_DIMS = POSTERIOR["beta"].dims


def _left_behind(dataset: xr.Dataset, matrix: sparse.csc_array) -> bool:
    """Tell whether the last draw is where the sampler left it, though its genes' labels have moved."""
    state = json.loads(dataset.attrs.get("chain_states", "{}")).get(str(dataset.chain.values[-1]))
    cells = np.sort(matrix[[-1]].tocoo().col)
    if not state or not np.array_equal(unpack(from_text(state))["cells"], cells):
        return False
    recorded = unpack(from_text(dataset.attrs["linkage"]))["genes"]
    genes = dataset.gene.values.astype(str)
    now, held = genes[np.isin(genes, recorded)], genes[cells // dataset.sizes["effect"]]
    return len(now) == len(recorded) and bool(np.isin(now[now != recorded], held).any())


def with_beta_scattered(dataset: xr.Dataset) -> xr.Dataset:
    """Undo the gathering."""
    if "beta_entry" not in dataset.dims:
        return dataset
    shape = tuple(dataset.sizes.get(dim, 0) for dim in BETA_DIMS)
    rows, cells, entry = math.prod(shape[:2]), math.prod(shape[2:]), dataset.beta_entry.values
    if dataset.beta.dims != ("beta_entry",) or entry.max(initial=0) >= rows * cells:
        raise PartsDisagreeError("`beta` has entries outside its chains, draws, genes and effects")
    matrix = sparse.csc_array((dataset.beta.values, np.divmod(entry, cells)), shape=(rows, cells))
    if "linkage" in dataset.attrs and np.isfinite(matrix.data).all():
        often = (np.diff(matrix.indptr) > rows / 2).reshape(shape[2:]).any(axis=1)
        if all(unrecorded_leaders(dataset, often)) or _left_behind(dataset, matrix):
            raise PartsDisagreeError("the genes were reordered, and `beta` was not")
    beta = xr.Variable(BETA_DIMS, to_array(matrix, shape), dataset.beta.attrs)
    return dataset.assign(beta=beta).drop_vars("beta_entry")
