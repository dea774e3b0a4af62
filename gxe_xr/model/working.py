"""Background terms, and a rough mixed model of them that tunes proposals and finds promising genes."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Floats
from .cohort import Cohort

PROBES = 8
REVISIONS = 8
MOST_STEPS = 60


class RandomTerm(NamedTuple):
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


class WorkingModel:
    """Ridge regression on the fixed effects and the terms, solved by conjugate gradients.

    Coefficients run over an orthonormal basis of the fixed effects, and then over the terms.
    """

    def __init__(
        self, cohort: Cohort, terms: list[RandomTerm], weight: Floats, ratio: Floats | None = None
    ) -> None:
        """`ratio` has each term's variance over the noise's, unless that is to be estimated."""
        self.basis, self.terms, self.weight = cohort.fixed_basis, terms, weight[:, None]
        self.gatherers = [term.gatherer() for term in terms]
        ends = np.cumsum([self.basis.shape[1], *(term.size for term in terms)])
        self.places = [slice(*pair) for pair in pairwise(ends)]
        self.diagonal = np.concatenate(
            [weight @ self.basis**2, *map(self._squares, range(len(terms)))]
        )
        self.y = (cohort.tamed(cohort.residual * np.sqrt(weight), 4) / np.sqrt(weight))[:, None]
        self.ratio = np.full(len(terms), 0.1) if ratio is None else ratio
        self.noise = float(np.mean(self.weight * self.y**2))
        for _ in range(REVISIONS if terms and ratio is None else 0):
            self._revise()

    def _squares(self, t: int) -> Floats:
        term, by_level = self.terms[t], self.weight[:, 0] @ self.gatherers[t].power(2)
        if term.components is None:
            return by_level
        return (by_level.reshape(-1, term.levels) @ (term.components**2).T).ravel()

    def fitted(self, coefficients: Floats, dtype: Any = np.float32) -> Floats:
        """Return (sample, case) for (coefficient, case)."""
        total = self.basis @ coefficients[: self.basis.shape[1]]
        for term, gatherer, place in zip(self.terms, self.gatherers, self.places, strict=True):
            values = coefficients[place]
            if term.components is not None:
                values = values.astype(dtype).reshape(-1, len(term.components), values.shape[1])
                values = (term.components.T.astype(dtype, copy=False) @ values).reshape(
                    -1, values.shape[2]
                )
            total += gatherer @ values
        return total

    def _scores(self, columns: Floats) -> Floats:
        weighted = self.weight * columns
        parts = [self.basis.T @ weighted]
        for term, gatherer in zip(self.terms, self.gatherers, strict=True):
            values = gatherer.T @ weighted
            if term.components is not None:
                values = values.astype(np.float32).reshape(-1, term.levels, values.shape[1])
                values = (term.components @ values).reshape(-1, values.shape[2])
            parts.append(values)
        return np.concatenate(parts)

    def solve(self, columns: Floats, tolerance: float = 0.01) -> Floats:
        """Return the ridge coefficients of (sample, case)."""
        ridge = np.zeros((len(self.diagonal), 1))
        for place, ratio in zip(self.places, self.ratio, strict=True):
            ridge[place] = 1 / ratio
        scaling, gradient = 1 / (self.diagonal[:, None] + ridge), self._scores(columns)
        solution, direction = np.zeros_like(gradient), scaling * gradient
        size = first = np.einsum("ac,ac->c", gradient, direction) + 1e-300
        for _ in range(MOST_STEPS):
            image = self._scores(self.fitted(direction)) + ridge * direction
            stride = size / (np.einsum("ac,ac->c", direction, image) + 1e-200)
            solution += stride * direction
            gradient -= stride * image
            scaled, before = scaling * gradient, size
            size = np.einsum("ac,ac->c", gradient, scaled) + 1e-300
            if (size <= tolerance**2 * first + 1e-200).mean() > 0.9:
                break
            direction = scaled + size / before * direction
        return solution

    def left_of(self, columns: Floats, tolerance: float = 0.01) -> Floats:
        """Return the residuals of (sample, case)."""
        return columns - self.fitted(self.solve(columns, tolerance))

    def _revise(self) -> None:
        """Take one of MacKay's steps, with each term's degrees of freedom from random probes."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.diagonal), PROBES))
        solved = self.solve(np.hstack([self.y, self.fitted(probes)]), 0.003)
        traces = (solved[:, 1:] * probes).mean(axis=1)
        used = np.array([max(traces[place].sum(), 1e-3) for place in self.places])
        left = self.y - self.fitted(solved[:, :1])
        free = max(len(left) - self.basis.shape[1] - used.sum(), 0.05 * len(left))
        self.noise = float((self.weight * left**2).sum() / free) + 1e-300
        squares = np.array([(solved[place, 0] ** 2).sum() for place in self.places])
        self.ratio = np.clip(squares / used / self.noise, 1e-4, 100)
