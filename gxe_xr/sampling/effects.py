"""A gene's effects as the kernels hold them, and the way back to the user's."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..model.cohort import Cohort
from .design import ScaledTrait


class Effects(NamedTuple):
    """The columns that a gene multiplies. All but `contrasts` run over them, the main effect's first."""

    z: Floats  # (column, padded sample)
    factor: Ints  # 0 for the main effect, and then each factor's number
    scale: Floats  # what the column was divided by
    size: Floats  # its root mean square, which a factor's levels share
    contrasts: Floats  # (column, user's effect): 1, or -1 from a reference level

    @classmethod
    def of(cls, cohort: Cohort, trait: ScaledTrait, *, by_level: bool, standardize: bool) -> Any:
        """Take (1, E). `by_level` gives each level of a factor a column, the reference too.

        Those columns are centred and equally scaled, so that a prior can treat the levels alike. They
        sum to zero, and only the differences between their effects matter.
        """
        z, n, identity = trait.design.z, cohort.n, np.eye(1 + cohort.k)
        scale = np.concatenate([[1.0], trait.scale[: cohort.k]])
        factor = np.zeros(len(z), np.int64)
        for number, columns in enumerate(cohort.factors.values(), 1):
            factor[1:][columns] = number
        whole = cls(z, factor, scale, np.sqrt((z**2).sum(axis=1) / n), identity)
        if not by_level:
            return whole
        parts = []
        for number in range(factor.max() + 1):
            part = cls(*(values[factor == number] for values in whole))
            if len(part.z) > 1:
                levels = part.z * part.scale[:, None]
                levels = np.vstack([levels, -levels.sum(axis=0)])
                size, each = np.sqrt((levels[:, :n] ** 2).mean()), np.ones(len(levels))
                unit = size if standardize else 1.0
                contrasts = np.vstack([part.contrasts, -part.contrasts.sum(axis=0)])
                numbers = np.full(len(levels), number)
                part = cls(levels / unit, numbers, unit * each, size / unit * each, contrasts)
            parts.append(part)
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def slopes(self, values: Floats) -> Floats:
        """Take (..., column after the first) to slopes per unit of each column of E."""
        # Not BLAS, whose rounding varies with the draw count.
        return np.einsum("...c,ce->...e", values / self.scale[1:], self.contrasts[1:, 1:])

    @property
    def first(self) -> Ints:
        """For each of the user's effects, the first column of its factor."""
        return np.searchsorted(self.factor, self.factor[self.contrasts.argmax(axis=0)])
