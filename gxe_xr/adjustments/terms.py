"""What the adjustments share: their view of the data, and background terms."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..data.factors import columns_of
from ..data.genes import Matrix, gene_matrix
from ..data.packed import Calls
from ..data.traits import is_two_valued, null_scores
from ..system.memory import batches

Floats = NDArray[np.float64]


class Cohort:
    """Checked data on the model's scale, with what several adjustments derive from them."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data, self.n, self.k = data, data.sizes["sample"], data.sizes["env"]
        # Rounding depends on the memory order, which saving and loading changes.
        raw = np.ascontiguousarray(np.hstack([data.E.values, data.W.values]), float)
        self.centred = raw - raw.mean(axis=0)  # E, then W
        self.sd = self.centred.std(axis=0, ddof=1)
        self.fixed = np.column_stack([np.ones(self.n), self.centred / self.sd])

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis of the fixed effects."""
        return np.linalg.qr(self.fixed)[0]

    @cached_property
    def factors(self) -> dict[str, list[int]]:
        """The columns of each E factor."""
        factors: dict[str, list[int]] = {}
        for i, column in enumerate(columns_of(self.data, "env")):
            factors.setdefault(column.factor, []).append(i)
        return factors

    @cached_property
    def individual(self) -> NDArray[np.intp]:
        """Each row's individual. Rows of one ID that differ in G are not one genotype."""
        if "subject" not in self.data.coords:
            return np.arange(self.n)
        codes = pd.factorize(self.data.subject.values)[0]
        genes, same = gene_matrix(self.data), np.unique(codes, return_index=True)[1][codes]
        if isinstance(genes, Calls) and np.array_equal(genes.rows, genes.rows[same]):
            return codes
        parts = (np.asarray(genes[:, part]).T for part in batches(genes.shape[1], self.n))
        alike = all(np.array_equal(part, np.take(part, same, axis=1)) for part in parts)
        return codes if alike else np.arange(self.n)

    @cached_property
    def genotypes(self) -> Matrix:
        """G, with a row for each individual."""
        genes = gene_matrix(self.data)
        if len(self.first_rows) == self.n:
            return genes
        if isinstance(genes, Calls):
            return genes[self.first_rows]
        return np.take(genes.T, self.first_rows, axis=1).T

    def genes(self, columns: NDArray[np.intp], rows: Any = slice(None)) -> Floats:
        """Return a copy of some columns of `genotypes`."""
        return np.asfortranarray(np.asarray(self.genotypes[:, columns][rows], float))

    @cached_property
    def first_rows(self) -> NDArray[np.intp]:
        """One row of each individual."""
        return np.unique(self.individual, return_index=True)[1]

    @cached_property
    def residual(self) -> Floats:
        """Huber residuals from the fixed effects, or a binary or censored trait's scores."""
        if scores := null_scores(self.data, self.basis):
            return scores[0]
        y = self.data.y.values.astype(float)
        return huber_residuals(y - np.median(y), self.basis)

    def tamed(self, values: Floats, limit: float) -> Floats:
        """Clip residuals, unless the trait is binary: its rare cases are no outliers."""
        return values if is_two_valued(self.data) else clipped(values, limit)

    @property
    def far_excess(self) -> Floats:
        """By how much each residual passes a size at which it would outweigh many others."""
        return self.residual - self.tamed(self.residual, max(25, self.n / 20))


def clipped(residual: Floats, limit: float) -> Floats:
    """Cut residuals at so many robust standard deviations."""
    size = np.abs(residual)
    spread = max(1.4826 * np.median(size), 0.5 * np.quantile(size, 0.9)) or size.mean()
    return np.clip(residual, -limit * spread, limit * spread)


def huber_residuals(residual: Floats, basis: Floats) -> Floats:
    """Take out of residuals what an orthonormal basis fits, with a bound on each one's influence."""
    for _ in range(15):
        residual = residual - basis @ (basis.T @ clipped(residual, 1.5))
    return residual


def normal_scores(values: Floats) -> Floats:
    """Replace values by the normal quantiles of their ranks."""
    from scipy.special import ndtri

    return ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values))


def orthonormal(*parts: Floats) -> Floats:
    """Return an orthonormal basis of some columns, whatever their rank."""
    columns = np.hstack(parts)
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-10 * values[-1]
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


class Term(NamedTuple):
    """Effects that share a variance. The rows of its matrix have a mean square norm of 1."""

    name: str
    level: NDArray[np.intp]  # each sample's
    multipliers: Floats  # (multiplier, sample)
    components: NDArray[np.float32] | None  # (component, level); None for an effect a level

    @property
    def levels(self) -> int:
        """The number of levels."""
        return int(self.level.max()) + 1

    @property
    def size(self) -> int:
        """The number of effects."""
        each = self.levels if self.components is None else len(self.components)
        return len(self.multipliers) * each

    def gatherer(self) -> sparse.csr_array:
        """Return the (sample, multiplier × level) matrix."""
        count, n = self.multipliers.shape
        columns = self.level + self.levels * np.arange(count)[:, None]
        places = (np.tile(np.arange(n), count), columns.ravel())
        return sparse.csr_array((self.multipliers.ravel(), places), (n, count * self.levels))


class Block(NamedTuple):
    """An adjustment's terms, and how their effects appear in a posterior."""

    terms: list[Term]
    variable: str
    coords: dict[str, Any]
    label: Callable[[Floats], Any]  # from (chain, draw, effect of the terms) to the variable


class NewSamples(NamedTuple):
    """Samples to predict, with E and W in a posterior's columns and centred on its means."""

    data: xr.Dataset
    env: Floats
    covariates: Floats
    genes: Callable[[Any, slice], Floats]  # centred (sample, gene), by position in the posterior


def positions(post: xr.Dataset, dim: str, labels: Any) -> NDArray[np.intp]:
    """Return where a posterior has the columns that an adjustment names."""
    found = post.indexes[dim].get_indexer(labels)
    if (found < 0).any():
        raise ValueError(
            f"`post` lacks the {dim} column {str(np.asarray(labels)[found < 0][0])!r}, on which its "
            "adjustments rest. Keep the columns of E and W, under their fitted labels."
        )
    return found


def signed(vectors: Any) -> Any:
    """Fix the signs of columns, which LAPACK leaves open, so that a run continues on any machine."""
    probe = np.random.default_rng(0).standard_normal(len(vectors))
    return vectors * np.where(probe @ vectors < 0, -1, 1).astype(vectors.dtype)


def by_draw(draws: Floats, matrix: Floats) -> Floats:
    """Multiply each draw on its own. One large product rounds differently as the draws grow."""
    return (np.ascontiguousarray(draws)[..., None, :] @ matrix)[..., 0, :]
