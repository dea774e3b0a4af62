"""The gene matrix of a Dataset and its observed values, reached without decoding a packed one."""

import hashlib
import sys
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...arrays import Floats
from ...execution.blocks import each_block
from ...schema import DATA, labelled
from ...system.lazy import computed
from ...system.memory import batches, require_memory
from .packed import Calls, Matrix, Store, gene_batches, gene_blocks, is_large, packed
from .tallies import gene_totals

# The most values of another dask array that are computed at once.
WIDEST_CHUNK = 2**24


def calls_of(array: Any, *, gaps: bool = False) -> Calls | None:
    """Return the calls whose values, or else whose `gaps`, a variable's array holds."""
    # Importing dask.array is slow, and a packed array has done it already.
    module = sys.modules.get(f"{__package__}.lazy")
    is_packed = module is not None and isinstance(array, module.PackedArray)
    return array.calls if is_packed and array.intact and array.gaps == gaps else None


def as_lazy(calls: Calls, *, gaps: bool = False) -> Any:
    """Undo `calls_of`."""
    from .lazy import PackedArray

    return PackedArray(calls, gaps)


def _held_calls(array: Any, gaps: Any) -> Calls | None:
    """Return the calls of a packed array, unless `gaps` mark other cells than their missing ones."""
    calls, marked = calls_of(array), calls_of(gaps, gaps=True)
    if calls is None or gaps is None:
        return calls
    return calls if marked is not None and calls.has_codes_of(marked) else None


def _pack_chunk(values: Any, gaps: Any) -> Calls | None:
    return packed(*computed(values, gaps))


def packed_lazily(array: Any, gaps: Any = None) -> Calls | None:
    """Return a dask array's calls, packing a large one by chunks. `gaps` must be the missing ones."""
    if (calls := _held_calls(array, gaps)) is not None:
        return calls
    if not (hasattr(array, "dask") and array.dtype.kind in "iuf" and is_large(array.size)):
        return None
    n, p = array.shape
    step = max(min(max(array.chunks[1]), WIDEST_CHUNK // n), WIDEST_CHUNK // (8 * n), 1)
    parts = [slice(start, start + step) for start in range(0, p, step)]
    blocks = ((array[:, part], None if gaps is None else gaps[:, part]) for part in parts)
    store, fill = Store.zeros(p, 2, n), np.zeros(p)
    found = each_block(_pack_chunk, blocks, "Packing genotypes", total=len(parts), local=True)
    for part, chunk in zip(parts, found, strict=True):
        if chunk is None:
            return None
        store.codes[part], fill[part] = chunk.store.codes, chunk.fill
    return replace(Calls.of(store), fill=fill, dtype=array.dtype)


def require_room_for(array: Any) -> None:
    """Refuse to compute genes that cannot stay packed, and would not fit."""
    require_memory(
        array.size * array.dtype.itemsize,
        "Genes that are not allele counts with one value for the missing cannot be packed, and",
        "Select fewer genes first.",
    )


def with_packed_genes(data: xr.Dataset) -> xr.Dataset:
    """Pack a large, lazy `G` if it can be, so that `imputed` marks just its missing calls."""
    present = [name for name in ("G", "imputed") if name in data]
    if "G" not in data or any(data.variables[name].dims != DATA["G"].dims for name in present):
        return data
    arrays = [data.variables[name].data for name in present]
    if (calls := packed_lazily(*arrays)) is None or calls is calls_of(arrays[0]):
        return data
    return data.assign(
        {name: data.variables[name].copy(data=as_lazy(calls, gaps=name != "G")) for name in present}
    )


def packed_genes(data: xr.Dataset) -> Calls | None:
    """Return the calls of a packed G, unless `imputed` marks other cells than their missing ones."""
    return _held_calls(*(data.variables[k].data if k in data else None for k in ("G", "imputed")))


def computed_but_genes(data: xr.Dataset) -> xr.Dataset:
    """Compute a Dataset, but keep `G` and `imputed` packed, or pack them if they are large and lazy."""
    data = with_packed_genes(data)
    kept = () if packed_genes(data) is None else ("G", "imputed")
    lazy = {k: v for k, v in data.variables.items() if v.chunks and k not in kept}
    if not lazy:
        return data
    if "G" in lazy:
        require_room_for(lazy["G"])
    values = computed(*(variable.data for variable in lazy.values()))
    return data.assign({k: lazy[k].copy(data=v) for k, v in zip(lazy, values, strict=True)})


def gene_matrix(data: xr.Dataset) -> Matrix:
    """Return G as calls if it is packed, or large, lazy and packable, and otherwise as an array."""
    array = data.variables["G"].data
    if not hasattr(array, "dask"):
        return data.G.values
    if (calls := packed_lazily(array)) is not None:
        return calls
    require_room_for(array)
    return computed(array)[0]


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


def observed_means(block: NDArray[Any]) -> Floats:
    """Return the means of columns that may have NaN, or 0 for one that has nothing else."""
    return np.nansum(block, axis=0, dtype=float) / np.maximum((~np.isnan(block)).sum(axis=0), 1)


def _imputed_apart(data: xr.Dataset) -> bool:
    """Tell whether `concat` has joined samples whose missing calls were given different values."""
    return "imputed_value" in data and "sample" in data.variables["imputed_value"].dims


def observed(data: xr.Dataset, genes: Any, samples: Any = slice(None)) -> Matrix:
    """Return part of G, by position, with NaN where it was imputed and has not been changed since."""
    is_imputed = "imputed" in data and "imputed_value" in data
    fill: Any = data.variables["imputed_value"] if is_imputed else np.nan
    if is_imputed and _imputed_apart(data):
        fill = fill.transpose(*DATA["G"].dims).values[:, genes][samples]
    elif is_imputed:
        fill = fill.values[genes]
    if (calls := packed_genes(data)) is not None and np.ndim(fill) < 2:
        calls = calls[samples, genes]
        return replace(calls, fill=np.where(calls.fill == fill, np.nan, calls.fill))

    def part_of(name: str) -> NDArray[Any]:
        whole = data.variables[name].data  # a slice is a view, and anything else a copy
        is_slice = isinstance(samples, slice)
        if isinstance(whole, np.ndarray) and not (is_slice or isinstance(genes, slice)):
            return whole.T[np.ix_(genes, samples)].T
        return np.asarray(whole[samples][:, genes] if is_slice else whole[:, genes][samples])

    values = part_of("G").astype(float)
    if is_imputed:
        # `Dataset.where` turns truth values into floats.
        values[(part_of("imputed") == 1) & (values == fill)] = np.nan
    return values


def observed_genes(data: xr.Dataset, genes: Any, samples: Any = slice(None)) -> Floats:
    """Return `observed` as an array."""
    return np.asarray(observed(data, genes, samples), float)


def _has_moved(means: NDArray[Any], fill: NDArray[Any], has_gaps: Any) -> bool:
    return not np.allclose(means[has_gaps], fill[has_gaps], 1e-9, 0)


def _reimputed_calls(calls: Calls, fill: Floats) -> Calls:
    """Return the calls with new values for the missing, and put those in `fill`."""
    (total, gaps), own = gene_totals(calls), calls.fill.copy()
    untouched = own == fill
    total += np.where(untouched, 0, gaps * own)
    means = (total / np.maximum(len(calls) - gaps * untouched, 1)).astype(calls.dtype)
    for part in batches(len(fill), len(calls)):
        if _has_moved(means[part], fill[part], untouched[part] & (gaps[part] > 0)):
            own[part], fill[part] = np.where(untouched[part], means[part], own[part]), means[part]
    return replace(calls, fill=own)


def _imputed_together(data: xr.Dataset) -> xr.Dataset:
    require_room_for(data.G)
    genes, fill = np.empty(data.G.shape, data.G.dtype, order="F"), np.zeros(data.sizes["gene"])
    for part in gene_batches(genes):
        block = observed_genes(data, part)
        fill[part] = observed_means(block).astype(genes.dtype)
        genes[:, part] = np.where(np.isnan(block), fill[part], block)
    return data.assign(labelled(G=genes, imputed=data.imputed.values == 1, imputed_value=fill))


def reimputed(data: xr.Dataset) -> xr.Dataset:
    """Impute from these samples alone, if they are a slice of those that were imputed together.

    Otherwise held-out samples would leak in, and a gene that is constant here would seem to vary.
    """
    if "imputed" not in data or "imputed_value" not in data:
        return data
    data = computed_but_genes(data)
    if _imputed_apart(data):
        return _imputed_together(data)
    given, fill = gene_matrix(data), data.imputed_value.values.copy()
    if isinstance(given, Calls):
        return data.assign(labelled(G=as_lazy(_reimputed_calls(given, fill)), imputed_value=fill))
    genes = given
    for part in gene_batches(given):
        block = observed_genes(data, part)
        means, missing = observed_means(block).astype(genes.dtype), np.isnan(block)
        if _has_moved(means, fill[part], missing.any(axis=0)):
            genes = genes.copy(order="K") if genes is given else genes
            genes[:, part], fill[part] = np.where(missing, means, block), means
    return data.assign(labelled(G=genes, imputed_value=fill))
