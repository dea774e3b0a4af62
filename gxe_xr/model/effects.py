"""A gene's effects as the kernels hold them, and the way back to the user's."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .cohort import Cohort
from .terms import LINEAR, Terms
from .trait_scale import ScaledTrait


class Effects(NamedTuple):
    """The columns that a gene multiplies, in the order of their terms."""

    z: Floats  # (column, padded sample)
    term: Ints  # its row of `Terms`
    scale: Floats  # what the column was divided by
    size: Floats  # its root mean square, which a factor's levels share
    contrasts: Floats  # (column, user's effect): 1, or -1 from a reference level
    is_slope: Any  # whether it is linear in E

    @classmethod
    def of(
        cls, terms: Terms, cohort: Cohort, trait: ScaledTrait, *, by_level: bool, standardize: bool
    ) -> "Effects":
        """Take the terms' basis. `by_level` gives each level of a factor a column, the reference too.

        Those columns are centred and equally scaled, so that a prior can treat the levels alike. They
        sum to zero, and only the differences between their effects matter.
        """
        z, n, k = trait.design.z, cohort.n, cohort.k
        further = terms.basis(cohort.centred[:, :k])[:, 1 + k :].T
        unit = np.sqrt((further**2).mean(axis=1)) ** standardize
        z = np.vstack([z, np.pad(further / unit[:, None], [(0, 0), (0, z.shape[1] - n)])])
        scale, size = (
            np.concatenate([[1.0], trait.scale[:k], unit]),
            np.sqrt((z**2).sum(axis=1) / n),
        )
        whole = cls(z, terms.row, scale, size, np.eye(len(z)), terms.has_basis(LINEAR))
        if not by_level:
            return whole
        parts = [cls(*(v[terms.row == i] for v in whole)) for i in range(len(terms.rows))]
        parts = [p.with_reference(n, standardize) if p.is_slope.sum() > 1 else p for p in parts]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def with_reference(self, n: int, standardize: bool) -> "Effects":
        """Give one factor's reference level a column too."""
        levels = self.z * self.scale[:, None]
        levels = np.vstack([levels, -levels.sum(axis=0)])
        size, each = np.sqrt((levels[:, :n] ** 2).mean()), np.ones(len(levels))
        unit, term = size if standardize else 1.0, np.full(len(levels), self.term[0])
        contrasts = np.vstack([self.contrasts, -self.contrasts.sum(axis=0)])
        return Effects(levels / unit, term, unit * each, size / unit * each, contrasts, each > 0)

    def slopes(self, values: Floats) -> Floats:
        """Take (..., column that is a slope) to slopes per unit of each column of E."""
        contrasts = self.contrasts[self.is_slope]
        contrasts = contrasts.compress(contrasts.any(axis=0), axis=1)
        # Not BLAS, whose rounding varies with the draw count.
        return np.einsum("...c,ce->...e", values / self.scale[self.is_slope], contrasts)

    @property
    def first(self) -> Ints:
        """For each of the user's effects, the first column of its term."""
        return np.searchsorted(self.term, self.term[self.contrasts.argmax(axis=0)])
