"""Columns by sample, held sparsely if they are the dummy variables of many levels.

A centred dummy variable is a constant plus a few entries. So sums over the samples of all the columns'
products cost in proportion to the levels, and not to their square.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Floats

LEAST_SPARSE, MOST_SHARE = 32, 0.1  # so many columns, each with no more than this share of entries


def are_sparse(columns: Floats) -> NDArray[np.bool_]:
    """Tell which of (sample, column) mostly have one value."""
    return np.count_nonzero(columns != np.median(columns, axis=0), axis=0) <= MOST_SHARE * len(
        columns
    )


class SparseColumns(NamedTuple):
    """Each column is its `entries` plus its `offset` times the first column."""

    entries: sparse.csr_array  # (sample, column)
    offset: Floats
    pairs: sparse.csr_array  # (sample, pair): the entries' products, and last a column of zeros
    place: NDArray[np.int64]  # (column, column): their pair

    @classmethod
    def of(cls, columns: Floats, root: Any = 1.0) -> "SparseColumns | None":
        """Take (sample, column), ones first, times each sample's `root`; or None if that gains little."""
        usual, is_sparse = np.median(columns, axis=0), are_sparse(columns)
        if is_sparse[1:].sum() < LEAST_SPARSE:
            return None
        offset, m = np.append(0, (usual * is_sparse)[1:]), len(usual)
        entries = sparse.csr_array((columns - offset) * np.reshape(root, (-1, 1)))
        by_column, place, parts = entries.tocsc(), np.full((m, m), -1), list[Any]()
        for a in range(m):
            products = sparse.csc_array(by_column[:, : a + 1].multiply(by_column[:, [a]]))
            b = np.flatnonzero(np.diff(products.indptr))
            place[a, b] = place[b, a] = place.max() + 1 + np.arange(len(b))
            parts.append(products[:, b])
        pairs = sparse.hstack([*parts, sparse.csc_array((len(columns), 1))], "csr")
        return cls(entries, offset, pairs, place % pairs.shape[1])

    def expanded(self, sums: Floats) -> Floats:
        """Take weighted sums of the `pairs` to those of the columns' products, as (..., column, column)."""
        gram = sums[..., self.place]
        gram += self.offset[:, None] * gram[..., :1, :]
        gram += gram[..., :, :1] * self.offset
        return gram

    def times(self, coefficients: Floats) -> Floats:
        """Return (..., sample) from (..., column), for all the columns or the first few."""
        *shape, m = coefficients.shape
        own = coefficients.reshape(-1, m).copy()
        own[:, 0] += own @ self.offset[:m]
        return np.asarray(own @ self.entries[:, :m].T).reshape(*shape, -1)
