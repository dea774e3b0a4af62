"""Sums over the samples for every gene, in parallel blocks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats
from ..data.columns import SparseColumns
from ..data.genotypes.matrix import Matrix
from ..execution.blocks import map_blocks
from ..kernels.structs import Design
from ..system.memory import batches

TASK_CELLS = 2**24
CACHED_CELLS = 2**18  # so that several passes over them stay in the processor's cache


def gene_rows(matrix: Matrix) -> Floats:
    """Return a copy as (gene, individual)."""
    rows = np.ascontiguousarray(np.asarray(matrix, float).T)
    is_view = isinstance(matrix, np.ndarray) and np.may_share_memory(rows, matrix)
    return rows.copy() if is_view else rows


def _slices(matrix: Matrix, cells: int) -> list[slice]:
    size = max(cells // max(len(matrix), 1), 8)
    return [slice(start, start + size) for start in range(0, max(matrix.shape[1], 1), size)]


def _in_pieces(function: Callable[..., Floats], matrix: Matrix, *per_gene: Floats) -> Floats:
    parts = _slices(matrix, CACHED_CELLS)
    return np.concatenate(
        [function(gene_rows(matrix[:, part]), *(v[part] for v in per_gene)) for part in parts]
    )


def by_gene(
    function: Callable[..., Floats], title: str, matrix: Matrix, *per_gene: Floats
) -> Floats:
    """Stack ``function(rows, *per_gene)`` over all genes. It may overwrite the rows."""
    tasks = [
        (matrix[:, part], *(v[part] for v in per_gene)) for part in _slices(matrix, TASK_CELLS)
    ]
    return np.concatenate(map_blocks(partial(_in_pieces, function), tasks, title))


def _mean_and_sd(repeats: Any, rows: Floats) -> Floats:
    total = rows.shape[1] if repeats is None else repeats.sum()
    mean = (rows if repeats is None else rows * repeats).sum(axis=1) / total
    rows -= mean[:, None]
    squares = np.einsum("gi,gi->g", rows, rows if repeats is None else rows * repeats)
    return np.column_stack([mean, np.sqrt(squares / (total - 1))])


def column_moments(matrix: Matrix, repeats: Any = None) -> tuple[Floats, Floats]:
    """Return each column's mean and sd. The sd is 0 if the column varies by rounding error only.

    Each row counts as often as `repeats` says.
    """
    mean, sd = by_gene(partial(_mean_and_sd, repeats), "Scaling genes", matrix).T.copy()
    return mean, np.where(sd > 1e-14 * np.abs(mean), sd, 0.0)


def _power_sums(products: Floats, rows: Floats, mean: Floats, scale: Floats) -> Floats:
    rows -= mean[:, None]
    first = rows @ products / scale[:, None]
    rows *= rows
    return np.stack([first, rows @ products / scale[:, None] ** 2], axis=1)


class Moments(NamedTuple):
    """Each rescaled gene's Σ pilot weight × gene^power × zz', laid out as `Design.grams` is."""

    first: Floats
    second: Floats
    columns: SparseColumns | None

    def of_genes(self, part: slice) -> list[Floats]:
        """Return both as (gene, effect, effect)."""
        own = [self.first[part], self.second[part]]
        return [self.columns.expanded(sums[:, 0]) for sums in own] if self.columns else own

    def in_design(self, design: Design) -> Design:
        """Give the kernels the second."""
        design = design._replace(grams=self.second)
        if self.columns is None:
            return design
        return design._replace(gram_offset=self.columns.offset, gram_place=self.columns.place)


def gene_moments(
    matrix: Matrix, individual: Any, mean: Floats, scale: Floats, design: Design
) -> Moments:
    """Return those for powers 1 and 2."""
    z, n = design.z[:, : design.n], design.n
    gather = sparse.csr_array((design.pilot_weight[:n], (individual, np.arange(n))))

    def sums_of(products: Any) -> Floats:
        return by_gene(
            partial(_power_sums, gather @ products), "Weighing genes", matrix, mean, scale
        )

    if columns := SparseColumns.of(z.T):
        sums = sums_of(columns.pairs)
        return Moments(sums[:, :1], sums[:, 1:].copy(), columns)
    first, second = (np.zeros((len(mean), len(z), len(z))) for _ in range(2))
    for part in batches(len(z) * (len(z) + 1) // 2, n // 4):
        a, b = (index[part] for index in np.tril_indices(len(z)))
        sums = sums_of((z[a] * z[b]).T)
        for power, moments in enumerate([first, second]):
            moments[:, a, b] = moments[:, b, a] = sums[:, power]
    return Moments(first, second, None)
