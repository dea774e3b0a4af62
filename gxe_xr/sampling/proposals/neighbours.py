"""Each gene's most correlated genes, among nearby columns and in a sample of the individuals.

Only proposals rest on them, so a pair that is missed costs mixing and not exactness.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Singles
from ...data.genotypes.passes import Genotypes
from ...execution.blocks import map_blocks
from ...kernels.structs import Neighbours
from ...system.memory import batches, evenly

MIN_CORRELATION = 0.5
MOST_NEIGHBOURS = 32
MOST_INDIVIDUALS = 1024
# Columns on either side that are searched: as many as so many products allow, within these limits.
# Linked SNPs are in map order, so they need fewer than genes in no order do.
NARROWEST, WIDEST = 256, 25_000
PRODUCTS = {True: 2e10, False: 2e11}  # by whether there is a map
ROWS = 256
# An edge is proposed in proportion to |r| to this power: close proxies are the ones accepted.
WEIGHT_POWER = 6


def _strongest(r: Singles, own: Any) -> tuple[Any, Any]:
    """Return the places of each row's best correlations. Ties go to the columns nearest its own."""
    strength = np.abs(r)
    strength[np.arange(len(r)), own] = 0
    kept = strength >= MIN_CORRELATION
    if len(crowded := np.flatnonzero(np.count_nonzero(kept, axis=1) > MOST_NEIGHBOURS)):
        distance = np.abs(np.arange(r.shape[1]) - own[crowded, None]) / r.shape[1]
        merit = np.round(strength[crowded], 4) - 5e-5 * distance
        kept[crowded] &= merit >= np.partition(merit, -MOST_NEIGHBOURS)[:, -MOST_NEIGHBOURS, None]
    return np.divmod(np.flatnonzero(kept), r.shape[1])


def _search(window: int, genes: Genotypes, own: range, offset: int) -> tuple[Any, ...]:
    """Return how many neighbours the `own` columns have, which they are, and their correlations."""
    unit, found = genes.unit_rows(), []
    for start in own[::ROWS]:
        stop, first = min(start + ROWS, own.stop), max(start - window, 0)
        r = unit[start:stop] @ unit[first : stop + window].T
        j, k = _strongest(r, np.arange(start, stop) - first)
        found.append(
            (np.bincount(j, minlength=len(r)), (offset + first + k).astype(np.int32), r[j, k])
        )
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _graph(pairs: sparse.csr_array) -> Neighbours:
    start, cumulative = pairs.indptr.astype(np.int64), np.zeros(pairs.nnz, np.float32)
    for part in batches(pairs.shape[0], 4 * MOST_NEIGHBOURS):
        edges, firsts = slice(start[part.start], start[part.stop]), start[part] - start[part.start]
        owner = np.repeat(np.arange(len(firsts)), np.diff(start[part.start : part.stop + 1]))
        order = np.argsort(2.0 * owner - np.abs(pairs.data[edges]), kind="stable")
        pairs.indices[edges] = pairs.indices[edges][order]
        pairs.data[edges] = pairs.data[edges][order]
        # In whole 4096ths, sums are exact in single precision, and so an edge weighs as its reverse does.
        weights = np.rint(4096 * np.abs(pairs.data[edges], dtype=float) ** WEIGHT_POWER) / 4096
        running = np.append(0, np.cumsum(weights))
        cumulative[edges] = running[1:] - running[firsts[owner]]
    return Neighbours(start, pairs.indices.astype(np.int32, copy=False), pairs.data, cumulative)


def no_neighbours(p: int) -> Neighbours:
    """Return a graph with no edges."""
    return _graph(sparse.csr_array((p, p), dtype=np.float32))


def find_neighbours(genotypes: Genotypes, *, mapped: bool) -> Neighbours:
    """Return the graph of these genes."""
    n, p = len(genotypes.matrix), len(genotypes)
    rows = evenly(np.arange(n), MOST_INDIVIDUALS) if n > MOST_INDIVIDUALS else slice(None)
    window = int(np.clip(PRODUCTS[mapped] / (p * min(n, MOST_INDIVIDUALS)), NARROWEST, WIDEST))
    size, tasks = max(16 * ROWS, 2 * window), []
    for start in range(0, p, size):
        first, stop = max(start - window, 0), min(start + size, p)
        block = genotypes.block(slice(first, stop + window), rows)
        tasks.append((block, range(start - first, stop - first), first))
    found = map_blocks(partial(_search, window), tasks, "Finding linked genes")
    counts, genes, r = map(np.concatenate, zip(*found, strict=True))
    del found
    ends = np.append(0, np.cumsum(counts)).astype(np.int32)
    directed = sparse.csr_array((r, genes, ends), shape=(p, p))
    # An edge and its reverse must have the very same weight, which two products need not give.
    upper, lower = sparse.triu(directed, format="csr"), sparse.triu(directed.T, format="csr")
    del directed, genes, r
    upper += lower - lower.multiply(upper.astype(bool))
    return _graph((upper + upper.T).tocsr())
