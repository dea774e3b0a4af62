"""Likelihood ratio tests of one gene, for where the score's normal approximation fails."""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ..traits.latent import Fit, Likelihood, NullModel

RIDGE = 0.01  # on effects across a gene's range, per sd of E: it keeps separation finite
TOLERANCE = 1e-4
FEW_CARRIERS = 0.2


def _with_gene(null: NullModel, g: Floats, z: Floats) -> Likelihood:
    """Add a gene's columns. If few samples carry it, the others enter as a quadratic, for speed."""
    base, fit = null.likelihood, null.fit
    usual = np.median(g[:: len(g) // 200 + 1])  # any origin will do, beside the fixed effects
    rows = np.flatnonzero(g != usual)
    held = fit.weight[rows].sum() + fit.score[rows] @ fit.score[rows]
    few = held < FEW_CARRIERS * (fit.weight.sum() + fit.score @ fit.score)
    taken = rows if few else slice(None)
    x, k = base.x[taken], base.x.shape[1]
    slope, penalty = np.zeros(k + z.shape[1]), RIDGE * np.eye(k + z.shape[1])
    penalty[:k, :k] = base.penalty
    if few:
        rest = null.information - (x.T * fit.weight[rows]) @ x
        slope[:k] = null.gradient - fit.score[rows] @ x + rest @ fit.coefficients
        penalty[:k, :k] += rest
    columns = z[taken].T * ((g[taken] - usual) / np.ptp(g))
    return base._replace(
        side=base.side[taken], x=np.vstack([x.T, columns]).T, slope=slope, penalty=penalty
    )


def _modified_root(full: Fit, reduced: Fit, estimate: float) -> float:
    """Return the size of r*, the double saddlepoint's normal deviate for one coefficient."""
    root = np.sqrt(max(2 * (full.value - reduced.value), 0))
    if root < 1:  # the correction is unsteady near 0, where nothing is at stake
        return root
    volume = np.linalg.slogdet(full.curvature)[1] - np.linalg.slogdet(reduced.curvature)[1]
    return max(root + (np.log(abs(estimate) / root) + volume / 2) / root, 0)


def refitted_squares(
    null: NullModel, g: Floats, z: Floats, doubtful: NDArray[np.bool_], least: float
) -> Floats:
    """Fit g times each column of z, and return a χ² for each of them beside the others.

    It is Wald's, or r*² for the `doubtful` columns and wherever Wald's exceeds `least`.
    """
    likelihood, k = _with_gene(null, g, z), len(null.fit.coefficients)
    start = np.r_[null.fit.coefficients, np.zeros(z.shape[1])]
    full = likelihood.maximum(start, TOLERANCE)
    b, covariance = full.coefficients, np.linalg.inv(full.curvature)
    squares = (b**2 / covariance.diagonal())[k:]
    for e in np.flatnonzero(doubtful | (squares > least)).tolist():
        reduced = likelihood.without(k + e).maximum(start[:-1], TOLERANCE)
        estimate = b[k + e]
        if not likelihood.exact and np.ptp(z[:, e]) == 0:  # the cases' alleles are counted: mid-p
            step = (g[g > g.min()].min() - g.min()) / np.ptp(g)
            estimate = 2 * np.tanh(step * estimate / 2) / step
        squares[e] = _modified_root(full, reduced, estimate) ** 2
    return squares
