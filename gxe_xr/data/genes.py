"""The gene matrix: its storage type, and the imputing of its missing values."""

import hashlib
import sys
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..execution.blocks import each_block
from ..schema import labelled
from ..system.lazy import computed
from ..system.memory import batches
from .packed import Calls

# A smaller G is always float64, in which users' own arithmetic cannot overflow.
COMPACT_CELLS = 2**23

Matrix = NDArray[Any] | Calls


def calls_of(array: Any, *, gaps: bool = False) -> Calls | None:
    """Return the calls whose values, or else whose `gaps`, a variable's array holds."""
    # Importing dask.array is slow, and a packed array has done it already.
    module = sys.modules.get(f"{__package__}.lazy_genes")
    is_packed = module is not None and isinstance(array, module.PackedArray)
    return array.calls if is_packed and array.intact and array.gaps == gaps else None


def gene_matrix(data: xr.Dataset) -> Matrix:
    """Return G as an array, or as calls if it is packed."""
    calls = calls_of(data.G.data)
    return data.G.values if calls is None else calls


def computed_but_genes(data: xr.Dataset) -> xr.Dataset:
    """Compute a Dataset, but leave a packed `G` and `imputed` as they are."""
    lazy = {
        name: variable
        for name, variable in data.variables.items()
        if variable.chunks and calls_of(variable.data, gaps=name == "imputed") is None
    }
    values = computed(*(variable.data for variable in lazy.values()))
    return data.assign({k: lazy[k].copy(data=v) for k, v in zip(lazy, values, strict=True)})


def gene_blocks(matrix: Matrix) -> list[tuple[Matrix]]:
    """Split a matrix by gene, for `map_blocks`."""
    return [(matrix[:, part],) for part in batches(matrix.shape[1], len(matrix))]


def _gene_major(block: Matrix) -> NDArray[Any]:
    return np.ascontiguousarray(np.asarray(block).T)


def gene_digest(data: xr.Dataset) -> str:
    """Return ``digest(data.G.values.T)``, without ever holding those values."""
    matrix = gene_matrix(data)
    hashed = hashlib.sha256(f"{matrix.shape[::-1]}{matrix.dtype.str}".encode())
    # The hash is sequential, and a cluster would only send the decoded values back.
    for values in each_block(_gene_major, gene_blocks(matrix), "Hashing genotypes", local=True):
        hashed.update(values.reshape(-1).view(np.uint8).data)
    return hashed.hexdigest()[:24]


def _is_count(values: NDArray[Any]) -> NDArray[np.bool_]:
    return (values == 0) | (values == 1) | (values == 2)


def _storage_type(values: NDArray[Any]) -> type:
    if values.size <= COMPACT_CELLS:
        return np.float64
    complete = True
    for part in batches(len(values), values.shape[1]):
        is_count = _is_count(values[part])
        if not (is_count | np.isnan(values[part])).all():
            return np.float32 if values.dtype == np.float32 else np.float64
        complete = complete and bool(is_count.all())
    return np.int8 if complete else np.float32


def store_genes(values: NDArray[Any], rows: NDArray[np.intp]) -> dict[str, xr.Variable]:
    """Return `G` for the given rows, with missing values at the gene's mean, and `imputed`."""
    stored: NDArray[Any] = np.empty((len(rows), values.shape[1]), _storage_type(values), order="F")
    imputed, fill = np.zeros(stored.shape, bool, order="F"), np.zeros(values.shape[1])
    for part in batches(values.shape[1], len(rows)):
        block = values[:, part][rows]
        if (missing := np.isnan(block)).any():
            fill[part] = _observed_means(block).astype(stored.dtype)
            block, imputed[:, part] = np.where(missing, fill[part], block), missing
        stored[:, part] = block
    if not imputed.any():
        return labelled(G=stored)
    return labelled(G=stored, imputed=imputed, imputed_value=fill)


def _observed_means(block: NDArray[Any]) -> NDArray[np.float64]:
    return np.nansum(block, axis=0, dtype=float) / np.maximum((~np.isnan(block)).sum(axis=0), 1)


def observed_genes(data: xr.Dataset, genes: Any, samples: Any = slice(None)) -> NDArray[np.float64]:
    """Return part of G, by position, with NaN where it was imputed and has not been changed since."""
    values = data.G.values[samples][:, genes].astype(float)
    if "imputed" in data and "imputed_value" in data:
        untouched = values == data.imputed_value.values[genes]
        values[data.imputed.values[samples][:, genes] & untouched] = np.nan
    return values


def reimputed(data: xr.Dataset) -> xr.Dataset:
    """Impute from these samples alone, if they are a slice of those that were imputed together.

    Otherwise held-out samples would leak in, and a gene that is constant here would seem to vary.
    """
    if "imputed" not in data or "imputed_value" not in data:
        return data
    genes, fill = data.G.values, data.imputed_value.values.copy()
    for part in batches(len(fill), len(genes)):
        block = observed_genes(data, part)
        means, missing = _observed_means(block).astype(genes.dtype), np.isnan(block)
        if not np.allclose(means[missing.any(axis=0)], fill[part][missing.any(axis=0)], 1e-9, 0):
            genes = genes.copy(order="K") if genes is data.G.values else genes
            genes[:, part], fill[part] = np.where(missing, means, block), means
    return data.assign(labelled(G=genes, imputed_value=fill))
