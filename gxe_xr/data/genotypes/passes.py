"""The passes over G that a fit makes. Each decodes a block at a time, on the fit's scheduler."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...execution.blocks import each_block
from ...system.memory import batches
from .matrix import Matrix

BLOCK_CELLS, GRAM_CELLS = 2**23, 2**22
# With few vectors, decoding takes longer than the product, and is fastest within the cache.
FEW_VECTORS, CACHED_CELLS = 16, 2**19
# Likewise for sums of powers, which go over each value several times.
SUMMED_BLOCK_CELLS, SUMMED_CELLS = 2**24, 2**18


@dataclass(frozen=True)
class Genotypes:
    """Some columns of an (individual, gene) matrix, each less its `mean` and over its `scale`."""

    matrix: Matrix
    columns: NDArray[np.intp]
    mean: Floats  # these three run over the columns
    sd: Floats  # 0 for a gene that is constant
    scale: Floats
    shifts: Any = (
        None  # sparse, and shaped as the matrix: what filling the missing calls adds to it
    )

    @classmethod
    def of(cls, matrix: Matrix) -> "Genotypes":
        """Take all the genes, as they are coded."""
        p = matrix.shape[1]
        return cls(matrix, np.arange(p), np.zeros(p), np.ones(p), np.ones(p))

    def standardised(self, repeats: Any = None) -> "Genotypes":
        """Give the genes a mean of 0 and an sd of 1. Each individual counts as often as `repeats` says."""
        mean, sd = self.summed(partial(_mean_and_sd, repeats), "Scaling genes").T.copy()
        sd = np.where(sd > 1e-14 * np.abs(mean), sd, 0.0)
        return replace(self, mean=mean, sd=sd, scale=np.where(sd > 0, sd, 1.0))

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.matrix) * len(self)

    @property
    def spread(self) -> Floats:
        """Each gene's sd on its `scale`."""
        return self.sd / self.scale

    def take(self, genes: Any) -> "Genotypes":
        """Return some of the genes, by position. Nothing is copied or decoded."""
        by_gene = ("columns", "mean", "sd", "scale")
        return replace(self, **{name: getattr(self, name)[genes] for name in by_gene})

    def coded(self) -> Matrix:
        """Return the genes as they are stored, which may be packed."""
        if len(self) and (np.diff(self.columns) == 1).all():
            return self.matrix[:, self.columns[0] : self.columns[-1] + 1]
        return self.matrix[:, self.columns]

    def block(self, genes: Any = slice(None), rows: Any = slice(None)) -> "Genotypes":
        """Return a part that holds nothing of the rest, so that a worker can be sent it."""
        part = self.take(genes)
        shifts = None if self.shifts is None else self.shifts[:, part.columns][rows]
        return replace(part, matrix=part.coded()[rows], columns=np.arange(len(part)), shifts=shifts)

    def centred(self, dtype: Any = np.float64) -> NDArray[Any]:
        """Decode the genes, and take out their means."""
        is_wide = self.matrix.dtype.itemsize > np.dtype(dtype).itemsize
        values = np.array(self.coded(), np.float64 if is_wide else dtype, order="F")
        values -= self.mean.astype(values.dtype)
        if self.shifts is not None and (own := self.shifts[:, self.columns].tocoo()).nnz:
            values[own.coords] += own.data
        return values.astype(dtype, copy=False)

    def values(self, dtype: Any = np.float64) -> NDArray[Any]:
        """Decode the genes on their scale. In double precision they round as in the kernels."""
        values = self.centred(dtype)
        if values.dtype == np.float64:
            return np.multiply(values, 1 / self.scale, out=values)
        return np.divide(values, self.scale.astype(dtype), out=values)

    def each(
        self, function: Callable[..., Any], title: str, *by_gene: Any, cells: int | None = None
    ) -> Iterator[Any]:
        """Yield ``function(block, *by_gene)`` for blocks of about so many `cells`, in order."""
        parts = list(batches(len(self), len(self.matrix), cells)) or [slice(0)]
        blocks = ((self.block(part), *(each[part] for each in by_gene)) for part in parts)
        return each_block(function, blocks, title, len(parts))

    def summed(self, function: Callable[["Genotypes"], Floats], title: str) -> Floats:
        """Stack what a function finds in each few genes."""
        few = partial(_in_pieces, function, max(SUMMED_CELLS, 8 * len(self.matrix)))
        return np.concatenate(list(self.each(few, title, cells=SUMMED_BLOCK_CELLS)))

    def scores(self, vectors: NDArray[Any], title: str = "Scanning genes") -> NDArray[Any]:
        """Return G' × vectors, in their precision. This is the one scan."""
        is_few = vectors.ndim == 2 and vectors.shape[1] <= FEW_VECTORS
        scan = partial(
            _in_pieces, partial(_scores, vectors), CACHED_CELLS if is_few else BLOCK_CELLS
        )
        cells = BLOCK_CELLS if vectors.ndim == 2 else None
        return np.concatenate(list(self.each(scan, title, cells=cells)))

    def times(self, weights: NDArray[Any], title: str) -> Any:
        """Return G × weights, likewise."""
        return sum(self.each(_times, title, weights, cells=BLOCK_CELLS))

    def round_trip(self, vectors: NDArray[Any], title: str) -> Any:
        """Return G × G' × vectors, with one decoding."""
        return sum(self.each(partial(_round_trip, vectors), title, cells=BLOCK_CELLS))

    def gram(self, root: NDArray[Any], first: int | None = None) -> NDArray[Any]:
        """Return G'WG, or its `first` rows, from the roots of the weights and in their precision."""
        total = np.zeros((len(self.columns[:first]), len(self)), root.dtype)
        for rows in batches(len(root), len(self), GRAM_CELLS):
            shifts = None if self.shifts is None else self.shifts[rows]
            values = replace(self, matrix=self.matrix[rows], shifts=shifts).values(root.dtype)
            values *= root[rows, None]
            total += values[:, :first].T @ values
            del values  # before the next are decoded
        return total

    def unit_rows(self) -> NDArray[np.float32]:
        """Return (gene, individual), such that the product of two rows is their correlation."""
        unit = np.empty((len(self), len(self.matrix)), np.float32)
        for part in batches(len(unit), 8 * len(self.matrix)):
            rows = Genotypes.of(self.take(part).coded()).centred().T
            rows -= rows[:, :1].copy()  # so that a gene that is constant here is exactly 0
            rows -= rows.mean(axis=1, keepdims=True)
            unit[part] = rows / (np.sqrt(np.einsum("gi,gi->g", rows, rows)) + 1e-300)[:, None]
        return unit


def _in_pieces(function: Callable[[Genotypes], Any], cells: int, block: Genotypes) -> Any:
    parts = list(batches(len(block), len(block.matrix), cells)) or [slice(0)]
    return np.concatenate([function(block.take(part)) for part in parts])


def _mean_and_sd(repeats: Any, genes: Genotypes) -> Floats:
    rows = np.array(genes.coded(), float, order="F").T
    total = rows.shape[1] if repeats is None else repeats.sum()
    mean = (rows if repeats is None else rows * repeats).sum(axis=1) / total
    rows -= mean[:, None]
    squares = np.einsum("gi,gi->g", rows, rows if repeats is None else rows * repeats)
    return np.column_stack([mean, np.sqrt(squares / (total - 1))])


def _scores(vectors: NDArray[Any], genes: Genotypes) -> NDArray[Any]:
    return genes.values(vectors.dtype).T @ vectors


def _times(genes: Genotypes, weights: NDArray[Any]) -> NDArray[Any]:
    return genes.values(weights.dtype) @ weights


def _round_trip(vectors: NDArray[Any], genes: Genotypes) -> NDArray[Any]:
    values = genes.values(vectors.dtype)
    return values @ (values.T @ vectors)
