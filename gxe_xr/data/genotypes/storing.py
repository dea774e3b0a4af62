"""From the genes that a user gives to `G`: its storage type, and the first imputing."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...arrays import Ints
from ...schema import labelled
from ...system.memory import batches
from .matrix import as_lazy, observed_means, packed_lazily
from .packed import Calls, Matrix, is_count
from .tallies import gene_totals, sample_gaps

# A smaller G is always float64, in which users' own arithmetic cannot overflow.
COMPACT_CELLS = 2**23


class Stored(NamedTuple):
    """`G` and what goes with it, and how many values were imputed in each gene."""

    variables: dict[str, xr.Variable]
    gaps: Ints


def given_calls(array: Any) -> Calls | None:
    """Return the calls of lazy genes that can stay packed: all of their gaps are NaN, or none is."""
    if array.size <= COMPACT_CELLS or (calls := packed_lazily(array)) is None:
        return None
    unknown = np.isnan(calls.fill)
    if not unknown.any():
        return calls if ((calls.fill >= 0) & (calls.fill <= 2)).all() else None
    # Packing gives 0 to a gene with no gaps.
    return None if calls.fill[~unknown].any() else replace(calls, fill=calls.fill + np.nan)


def missing_counts(values: Matrix) -> Ints:
    """Return the number of genes that each sample lacks."""
    counts = np.zeros(len(values), np.int64)
    if isinstance(values, Calls):
        return sample_gaps(values) if np.isnan(values.fill).any() else counts
    for part in batches(len(values) if values.dtype.kind == "f" else 0, values.shape[1]):
        counts[part] = np.count_nonzero(np.isnan(values[part]), axis=1)
    return counts


def _storage_type(values: Matrix, complete: bool) -> type:
    if values.size <= COMPACT_CELLS:
        return np.float64
    if isinstance(values, Calls):
        odd = values[:, ~is_count(values.fill) & ~np.isnan(values.fill)]
        counts = values.store.bits == 2 and not gene_totals(odd)[1].any()
    else:
        blocks = (values[part] for part in batches(*values.shape))
        counts = all((is_count(block) | np.isnan(block)).all() for block in blocks)
    if not counts:
        return np.float32 if values.dtype == np.float32 else np.float64
    return np.int8 if complete else np.float32


def _stored_calls(calls: Calls, dtype: type, complete: bool) -> Stored:
    n, p = calls.shape
    fill, gaps = np.nan_to_num(calls.fill), np.zeros(p, np.int64)
    if not complete:
        total, gaps = gene_totals(calls)
        means: NDArray[Any] = (total / np.maximum(n - gaps, 1)).astype(dtype)
        for part in batches(p, n):
            fill[part] = means[part] if gaps[part].any() else 0
    calls = replace(calls, fill=fill, dtype=np.dtype(dtype))
    more = {"imputed": as_lazy(calls, gaps=True), "imputed_value": fill.copy()}
    return Stored(labelled(G=as_lazy(calls), **(more if gaps.any() else {})), gaps)


def store_genes(values: Matrix, rows: NDArray[np.intp], lacking: Ints) -> Stored:
    """Store some rows, with missing values at the gene's mean. `lacking` is from `missing_counts`."""
    dtype = _storage_type(values, not lacking.any())
    if isinstance(values, Calls):
        return _stored_calls(values[rows], dtype, not lacking[rows].any())
    stored: NDArray[Any] = np.empty((len(rows), values.shape[1]), dtype, order="F")
    imputed, fill = np.zeros(stored.shape, bool, order="F"), np.zeros(values.shape[1])
    for part in batches(values.shape[1], len(rows)):
        block = values[:, part][rows]
        if (missing := np.isnan(block)).any():
            fill[part] = observed_means(block).astype(stored.dtype)
            block, imputed[:, part] = np.where(missing, fill[part], block), missing
        stored[:, part] = block
    if not lacking[rows].any():
        return Stored(labelled(G=stored), np.zeros(len(fill), np.int64))
    return Stored(labelled(G=stored, imputed=imputed, imputed_value=fill), imputed.sum(axis=0))
