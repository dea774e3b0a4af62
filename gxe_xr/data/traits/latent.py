"""Maximum likelihood for a latent outcome of which some samples show only a bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats

# From each sample's side and predictor: the log likelihood, and each sample's score and weight.
Terms = Callable[[Floats, Floats], tuple[float, Floats, Floats]]
LEAST_WEIGHT = 1e-9


class Fit(NamedTuple):
    """Coefficients, with the objective's value and curvature and the samples' terms there."""

    coefficients: Floats
    value: float
    curvature: Floats
    score: Floats
    weight: Floats


class Likelihood(NamedTuple):
    """The concave objective Σ terms(x b) + exact × log b₀ + slope·b − b'(penalty)b / 2.

    With `exact` outcomes, x's first column is −y and b₀ is one over the noise's sd.
    """

    terms: Terms
    side: Floats
    x: Floats
    exact: int
    slope: Floats
    penalty: Floats

    def without(self, column: int) -> "Likelihood":
        """Hold one coefficient at 0."""
        kept = np.arange(len(self.slope)) != column
        return self._replace(
            x=self.x[:, kept], slope=self.slope[kept], penalty=self.penalty[kept][:, kept]
        )

    def _at(self, b: Floats) -> tuple[Fit, Floats]:
        value, score, weight = self.terms(self.side, self.x @ b)
        pull = self.penalty @ b
        value += float(b @ (self.slope - pull / 2))
        gradient = score @ self.x + self.slope - pull
        curvature = (self.x.T * weight) @ self.x + self.penalty
        if self.exact:
            value += self.exact * np.log(b[0])
            gradient[0] += self.exact / b[0]
            curvature[0, 0] += self.exact / b[0] ** 2
        return Fit(b, value, curvature, score, weight), gradient

    def maximum(self, start: Floats, tolerance: float) -> Fit:
        """Take Newton steps, halved where they overshoot, until one would gain under `tolerance`."""
        fit, gradient = self._at(start)
        length = 1.0
        for _ in range(200):
            step = length * np.linalg.solve(fit.curvature, gradient)
            if step @ gradient < 2 * tolerance:
                break
            b = fit.coefficients + step
            if (b[0] > 0 or not self.exact) and (tried := self._at(b))[0].value >= fit.value:
                (fit, gradient), length = tried, min(2 * length, 1)
            else:
                length /= 2
        return fit


class NullModel(NamedTuple):
    """A trait's fit to the fixed effects alone, and the sums of its samples' terms there."""

    likelihood: Likelihood
    fit: Fit
    gradient: Floats
    information: Floats
    unit: float = 1.0  # takes the scores to the outcome's units

    def weighted(self, root: Floats) -> "NullModel":
        """Refit it, with each sample's noise divided by its `root`."""
        terms, side, x, exact, _, penalty = self.likelihood
        return null_model(terms, side, x * root[:, None], penalty[0, 0], exact)


def null_model(terms: Terms, side: Floats, x: Floats, ridge: float, exact: int = 0) -> NullModel:
    """Fit columns with a mean square of 1. The `ridge` keeps separation finite."""
    k = x.shape[1]
    likelihood = Likelihood(
        terms, side, np.asfortranarray(x), exact, np.zeros(k), ridge * np.eye(k)
    )
    fit = likelihood.maximum(np.eye(k)[0] * bool(exact), 1e-14 * len(x))
    return NullModel(likelihood, fit, fit.score @ x, (x.T * fit.weight) @ x)
