"""The adjustments' view of the data: the samples of a fit, and new ones."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.factors import factors_of
from ..data.genotypes.matrix import Matrix, gene_matrix, observed_genes
from ..data.genotypes.packed import Calls
from ..data.genotypes.passes import Genotypes
from ..data.indices import fixed_columns, is_index, trial_of, with_trial
from ..data.traits import trait_in
from ..data.weights import relative_weights
from ..system.memory import batches, evenly
from .algebra import clipped, huber_residuals, orthonormal
from .strata import stratum_order
from .terms import Terms

T = TypeVar("T")


class Cohort:
    """Checked data on the model's scale, with what several adjustments derive from them."""

    def __init__(
        self,
        data: xr.Dataset,
        *,
        trials: bool = False,
        by_strata: bool = False,
        of_genes: dict[str, Any] | None = None,
    ) -> None:
        """With `trials`, any indices get their trial beside them in E.

        `by_strata` allows `stratum_order`. `of_genes` is for `for_genes`.
        """
        given, data = data.sizes["env"], with_trial(data) if trials else data
        self.order = stratum_order(data.E.values) if by_strata else None
        self.data, self.n, self.k = self.ordered(data), data.sizes["sample"], data.sizes["env"]
        data, self.added = self.data, self.k - given
        # Rounding depends on the memory order, which saving and loading changes.
        raw = np.ascontiguousarray(np.hstack([data.E.values, data.W.values]), float)
        self.centred = raw - raw.mean(axis=0)  # E, then W
        self.sd = self.centred.std(axis=0, ddof=1)
        self.fixed = np.column_stack([np.ones(self.n), self.centred / self.sd])
        self.trait = trait_in(data)  # two values count as binary here, whatever is fitted to them
        self.weight = relative_weights(data)
        self._measured: dict[Any, Any] = {}
        self._of_genes = {} if of_genes is None else of_genes

    def ordered(self, data: xr.Dataset) -> xr.Dataset:
        """Put the samples of the given data in the cohort's order."""
        return data if self.order is None else data.isel(sample=self.order)

    def for_genes(self, name: str, compute: Callable[[], T]) -> T:
        """Return what does not depend on the outcome. Traits on the same samples compute it once."""
        if name not in self._of_genes:
            self._of_genes[name] = compute()
        return self._of_genes[name]

    def once(self, measure: Callable[["Cohort"], T]) -> T:
        """Return what a function finds in the cohort, which it is asked only the first time."""
        if measure not in self._measured:
            self._measured[measure] = measure(self)
        return self._measured[measure]

    @cached_property
    def basis(self) -> Floats:
        """An orthonormal basis of (1, E, W)."""
        return self.fixed_basis if self.is_fixed.all() else orthonormal(self.fixed)

    @cached_property
    def is_fixed(self) -> NDArray[np.bool_]:
        """Which columns of (1, E, W) have a fixed effect in the kernels."""
        return np.append(True, fixed_columns(self.data))

    @cached_property
    def fixed_basis(self) -> Floats:
        """An orthonormal basis of those."""
        return np.linalg.qr(self.fixed.compress(self.is_fixed, axis=1))[0]

    @cached_property
    def indices(self) -> list[str]:
        """The factors of E that compete with a trial."""
        return [name for name, own in self.factors.items() if is_index(self.data)[own[0]]]

    @cached_property
    def trial(self) -> NDArray[np.intp]:
        """Each sample's level of that trial."""
        return trial_of(self.data, self.data)[0]

    @cached_property
    def trial_rows(self) -> NDArray[np.intp]:
        """One row of each level of that trial."""
        return np.unique(self.trial, return_index=True)[1]

    @cached_property
    def factors(self) -> dict[str, list[int]]:
        """The columns of each E factor."""
        return factors_of(self.data, "env")

    @cached_property
    def individual(self) -> NDArray[np.intp]:
        """Each row's individual. Rows of one ID that differ in G are not one genotype."""
        return self.for_genes("individual", self._individual)

    def _individual(self) -> NDArray[np.intp]:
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
    def matrix(self) -> Matrix:
        """G, with a row for each individual."""
        return self.for_genes("matrix", self._matrix)

    def _matrix(self) -> Matrix:
        genes = gene_matrix(self.data)
        if not self.has_repeats:
            return genes
        if isinstance(genes, Calls):
            return genes[self.first_rows]
        return np.take(genes.T, self.first_rows, axis=1).T

    @cached_property
    def genotypes(self) -> Genotypes:
        """The same, standardised over the samples."""
        repeats = np.bincount(self.individual) if self.has_repeats else None
        return self.for_genes("genotypes", lambda: Genotypes.of(self.matrix).standardised(repeats))

    def calls(self, genes: NDArray[np.intp], rows: Any = slice(None)) -> Floats:
        """Return a few genes as they are coded, by individual."""
        return Genotypes.of(self.matrix).block(genes, rows).centred()

    @cached_property
    def is_inbred(self) -> bool:
        """Whether nearly all calls are at one end of their gene's range."""
        g = np.ma.masked_invalid(
            observed_genes(
                self.data, evenly(np.arange(self.data.sizes["gene"]), 50), self.first_rows
            )
        )
        return bool(g.count() and ((g == g.min(axis=0)) | (g == g.max(axis=0))).mean() > 0.85)

    def by_individual(self, columns: Floats) -> Floats:
        """Sum (sample, column) over each individual's rows."""
        return np.column_stack([np.bincount(self.individual, column) for column in columns.T])

    @cached_property
    def first_rows(self) -> NDArray[np.intp]:
        """One row of each individual."""
        return np.unique(self.individual, return_index=True)[1]

    @cached_property
    def is_kept(self) -> NDArray[np.bool_]:
        """Which columns of E are the same in all of an individual's rows."""
        env = self.centred[:, : self.k]
        return (env[self.first_rows][self.individual] == env).all(axis=0)

    @property
    def has_repeats(self) -> bool:
        """Whether some individual has several rows."""
        return len(self.first_rows) < self.n

    @cached_property
    def residual(self) -> Floats:
        """Huber residuals from the fixed effects, or a binary or censored trait's scores."""
        if scores := self.trait.null_scores(self.data, self.basis):
            return scores[0]
        y = self.data.y.values.astype(float)
        return huber_residuals(y - np.median(y), self.basis)

    def tamed(self, values: Floats, limit: float) -> Floats:
        """Clip residuals, unless the trait is binary: its rare cases are no outliers."""
        return clipped(values, limit) if self.trait.has_scale else values

    @property
    def far_excess(self) -> Floats:
        """By how much each residual passes a size at which it would outweigh many others."""
        standard = self.residual * (root := np.sqrt(self.weight))
        return (standard - self.tamed(standard, max(25, self.n / 20))) / root


class NewSamples(NamedTuple):
    """Samples to predict, with E and W in a posterior's columns and centred on its means."""

    data: xr.Dataset
    env: Floats
    covariates: Floats
    genes: Callable[[Any, slice], Floats]  # centred (sample, gene), by position in the posterior
    stored_genes: Callable[[Any, slice], Floats]  # the same, with the mean for every missing call
    # The variance that is left in each of `genes`: 0 for a call, and NaN for a missing one with no fill.
    unknown: Callable[[Any, slice], Floats]
    terms: Terms
    in_new_trial: NDArray[np.bool_]  # all false unless the fit has an index


def positions(post: xr.Dataset, dim: str, labels: Any) -> NDArray[np.intp]:
    """Return where a posterior has the columns that an adjustment names."""
    found = post.indexes[dim].get_indexer(labels)
    if (found < 0).any():
        raise ValueError(
            f"`post` lacks the {dim} column {str(np.asarray(labels)[found < 0][0])!r}, on which its "
            "adjustments rest. Keep the columns of E and W, under their fitted labels."
        )
    return found
