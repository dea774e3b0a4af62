"""Draws of beta as a sparse matrix, and as the labelled array that a posterior holds.

The matrix has a row for each (chain, draw) and a column, or cell, for each (gene, effect).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..schema import CELL_DIMS, DRAW_DIMS
from ..system.encoding import digest
from ..system.lazy import computed
from ..system.memory import batches

# A larger beta that is mostly zeros is held lazily.
LAZY_BYTES = 2**27


def is_worth_laziness(matrix: sparse.sparray) -> bool:
    """Tell whether the dense form is large, and much larger than the sparse one."""
    cells = matrix.shape[0] * matrix.shape[1]
    return bool(8 * cells > LAZY_BYTES and 3 * matrix.nnz < cells)


def to_array(matrix: sparse.sparray, shape: tuple[int, ...]) -> Any:
    """Return (chain, draw, gene, effect): a NumPy array, or a dask array over the sparse draws."""
    if not is_worth_laziness(matrix):
        return matrix.toarray(order="C").reshape(shape)
    import dask.array

    chains, draws, genes, effects = shape
    matrix = matrix.tocsc()
    parts = list(batches(genes, chains * draws * effects))
    layout = np.array([*shape, *(part.stop for part in parts)])
    name = "beta-" + digest(layout, matrix.indptr, matrix.indices, matrix.data)
    graph: dict[Any, Any] = {}
    for i, part in enumerate(parts):
        graph[f"{name}-sparse", i] = matrix[:, part.start * effects : part.stop * effects]
        graph[name, 0, 0, i, 0] = (_densify, (f"{name}-sparse", i), chains, draws, effects)
    chunks = ((chains,), (draws,), tuple(part.stop - part.start for part in parts), (effects,))
    return dask.array.Array(graph, name, chunks, meta=np.empty((0, 0, 0, 0)))


def _densify(matrix: sparse.sparray, chains: int, draws: int, effects: int) -> NDArray[Any]:
    return matrix.toarray(order="C").reshape(chains, draws, -1, effects)


def _sparsify(block: NDArray[Any]) -> sparse.csc_array:
    flat = block.reshape(block.shape[0] * block.shape[1], block.shape[2] * block.shape[3])
    rows, cells = np.divmod(np.flatnonzero(flat != 0), flat.shape[1])
    return sparse.csc_array((flat[rows, cells], (rows, cells)), shape=flat.shape)


def to_matrix(beta: Any) -> sparse.csc_array:
    """Undo `to_array`, with no more than a slice of genes dense at a time."""
    chains, draws, genes, effects = beta.shape
    if 0 in beta.shape:
        return sparse.csc_array((chains * draws, genes * effects))
    if not hasattr(beta, "__dask_graph__"):
        parts = [_sparsify(beta[:, :, part]) for part in batches(genes, chains * draws * effects)]
    elif (f"{beta.name}-sparse", 0) in (graph := beta.__dask_graph__()):  # no operation renamed it
        parts = [graph[f"{beta.name}-sparse", i] for i in range(beta.numblocks[2])]
    else:
        import dask

        width = next(batches(genes, chains * draws * effects)).stop
        blocks = beta.rechunk((-1, -1, width, -1)).to_delayed(optimize_graph=False).ravel()
        parts = list(computed(*map(dask.delayed(_sparsify), blocks)))
    return sparse.hstack(parts, format="csc")


def masked_draws(post: xr.Dataset) -> NDArray[np.bool_]:
    """Tell in which (chain, draw) all of beta is NaN. The intercept shows whether to look."""
    if "intercept" not in post or not computed(post.intercept.isnull().any())[0]:
        return np.zeros([post.sizes[dim] for dim in DRAW_DIMS], bool)
    cells = [dim for dim in post.beta.dims if dim not in DRAW_DIMS]
    return computed(post.beta.isnull().all(cells).transpose(*DRAW_DIMS))[0].values


def require_finite(beta: NDArray[Any]) -> None:
    """Refuse values of beta that are not draws."""
    if not np.isfinite(beta).all():
        raise ValueError(
            "`post.beta` has missing (NaN) or infinite values, as `where`, `reindex` and a `concat` of "
            "runs on different genes leave. Choose genes and effects with `sel` or `isel` instead."
        )


@dataclass(frozen=True)
class BetaDraws:
    """A posterior's beta in sparse form, with its labels."""

    matrix: sparse.csc_array
    shape: tuple[int, ...]
    coords: dict[Any, xr.Variable]

    @classmethod
    def of(cls, post: xr.Dataset, matrix: sparse.csc_array | None = None) -> "BetaDraws":
        """Read a posterior that `as_posterior` has checked, unless its `matrix` is at hand."""
        coords = {
            name: coord.variable
            for name, coord in post.beta.coords.items()
            if coord.dims and set(coord.dims) <= set(CELL_DIMS) and name != "gene_mean"
        }
        matrix = to_matrix(post.beta.data) if matrix is None else matrix
        require_finite(matrix.data)
        return cls(matrix, post.beta.shape, coords)

    def label(self, per_cell: NDArray[Any], name: str) -> xr.DataArray:
        """Label one value per cell."""
        return xr.DataArray(per_cell.reshape(self.shape[2:]), self.coords, CELL_DIMS, name=name)

    def name(self, cell: int) -> str:
        """Name a cell for a person."""
        gene, effect = divmod(cell, self.shape[3])
        return f"{self.coords['gene'].values[gene]} × {self.coords['effect'].values[effect]}"

    def inclusion(self) -> NDArray[Any]:
        """Return the share of draws in which each cell is nonzero."""
        return np.diff(self.matrix.indptr) / self.matrix.shape[0]

    def gene_inclusion(self) -> NDArray[Any]:
        """Return the share of draws in which any of each gene's cells is nonzero."""
        n, matrix = self.matrix.shape[0], self.matrix
        # A gene's cells are adjacent, so together they are one column with repeated rows.
        parts = np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr[:: self.shape[3]]
        by_draw = sparse.csc_array(parts, shape=(n, self.shape[2])).tocsr()
        by_draw.sum_duplicates()
        return np.bincount(by_draw.indices, minlength=self.shape[2]) / n

    def chain_inclusion(self) -> NDArray[Any]:
        """Return `inclusion` for each chain, as (chain, cell)."""
        chains, draws = self.shape[:2]
        per_chain = [self.matrix[c * draws : (c + 1) * draws] for c in range(chains)]
        return np.array([np.diff(matrix.indptr) / draws for matrix in per_chain])

    def model_size(self, effects: Any = True) -> NDArray[Any]:
        """Return the number of nonzero cells, or of those of some effects, as (chain, draw)."""
        counted = (
            np.broadcast_to(effects, self.shape[2:]).ravel().repeat(np.diff(self.matrix.indptr))
        )
        counts = np.bincount(self.matrix.indices[counted], minlength=self.matrix.shape[0])
        return counts.reshape(self.shape[:2])

    def dense(self, cells: NDArray[Any]) -> NDArray[Any]:
        """Return a few cells as (cell, chain, draw)."""
        return self.matrix[:, cells].T.toarray().reshape(len(cells), *self.shape[:2])

    def moments(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return each cell's mean and standard deviation."""
        n, counts = self.matrix.shape[0], np.diff(self.matrix.indptr)
        mean = self.matrix.sum(axis=0) / n
        squares = self.matrix.copy()
        squares.data = (squares.data - np.repeat(mean, counts)) ** 2
        return mean, np.sqrt((squares.sum(axis=0) + (n - counts) * mean**2) / max(n - 1, 1))

    def quantiles(self, levels: list[float]) -> NDArray[Any]:
        """Return (level, cell). Cells with too few nonzero draws to reach a level are 0."""
        n = self.matrix.shape[0]
        tail = min(min(levels), 1 - max(levels))
        cells = np.flatnonzero(np.diff(self.matrix.indptr) >= max(tail * n - 2, 1))
        result = np.zeros((len(levels), self.matrix.shape[1]))
        for part in batches(len(cells), n):
            result[:, cells[part]] = np.quantile(self.dense(cells[part]), levels, axis=(1, 2))
        return result
