"""Fisher scoring, which brings a least-squares fit of many genes close to the likelihood's own."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from ...arrays import Floats
from ...model.likelihoods import LIKELIHOODS, Likelihood

DEGREES = np.geomspace(2, 128, 13)[:, None]
LEAST_CURVATURE = 0.02  # beside 1 for an error of zero; an outlier's is negative


class Scored(NamedTuple):
    """The residuals to regress on the genes next, and each one's curvature up to a factor."""

    residual: Floats
    curvature: Floats


def _student(residual: Floats, weight: Floats) -> Scored:
    squares = weight * residual**2
    variance = np.full(DEGREES.shape, squares.mean() + 1e-300)
    for _ in range(8):
        variance = np.mean((DEGREES + 1) * squares / (DEGREES + squares / variance), 1)[:, None]
        variance += 1e-300
    fits = gammaln((DEGREES + 1) / 2) - gammaln(DEGREES / 2) - np.log(DEGREES * variance) / 2
    ratios = squares / (DEGREES * variance)
    best = np.argmax(np.mean(fits - (DEGREES + 1) / 2 * np.log1p(ratios), axis=1))
    ratio, df = ratios[best], DEGREES[best, 0]
    curvature = np.maximum((1 - ratio) / (1 + ratio) ** 2, LEAST_CURVATURE)
    return Scored(residual / (1 + ratio) * (df + 3) / df, curvature)


def _logistic(residual: Floats, fitted: Floats, cases: float) -> Scored:
    from scipy.optimize import brentq

    far = np.abs(fitted).max() + 40
    chance = expit(fitted + brentq(lambda base: expit(fitted + base).mean() - cases, -far, far))
    slope = (residual + fitted) * cases * (1 - cases) - (chance - cases)
    curvature = np.maximum(chance * (1 - chance), LEAST_CURVATURE / 4)
    return Scored(slope / curvature.mean(), curvature)


def scored(errors: Likelihood, y: Floats, fitted: Floats, weight: Floats, mean: float) -> Scored:
    """Take one step. `y` is centred, and for a binary outcome with this `mean` it is over its variance."""
    if errors.binary:
        return _logistic(y - fitted, fitted, mean)
    if errors is LIKELIHOODS["student"]:
        return _student(y - fitted, weight)
    return Scored(y - fitted, np.ones(len(y)))
