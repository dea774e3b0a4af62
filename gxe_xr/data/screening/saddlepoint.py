"""The tail of Σ gene × score when the genes are drawn afresh and the scores stay as they are."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ...arrays import Floats

GENE_BINS, SCORE_BINS = 16, 64


def _binned(values: Floats, bins: int) -> tuple[Floats, NDArray[np.intp]]:
    """Return the centred means and the counts of equally wide bins, which keep outliers apart."""
    at = ((values - values.min()) * (bins / (np.ptp(values) or 1))).astype(np.intp)
    counts = np.bincount(at)
    used = counts > 0
    return np.bincount(at, values)[used] / counts[used] - values.mean(), counts[used]


def _third_moment(values: Floats) -> float:
    centred = values - values.mean()
    return float(centred**2 @ centred) / len(values)


def _parts(g: Floats, scores: Floats, level: NDArray[np.intp]) -> list[tuple[Floats, Floats]]:
    """Split the sum into one between groups and one within them, each of exchangeable genes."""
    sizes = np.bincount(level)
    if len(sizes) == len(g):
        return [(g, scores)]
    means, totals = np.bincount(level, g) / sizes, np.bincount(level, scores).astype(float)
    within = (g - means[level]) * np.sqrt(len(g) / (len(g) - len(sizes)))
    unshared = min(within.var() / g.var(), 1)
    spread = np.sqrt(1 - unshared + unshared / sizes)  # a small group's mean varies more
    return [(means / spread, totals * spread), (within, scores - (totals / sizes)[level])]


def short_tail_p_value(total: float, g: Floats, scores: Floats, level: NDArray[np.intp]) -> float:
    """Return twice the chance of a sum as far out as `total`, by Barndorff-Nielsen's formula.

    Each sample, or group of one `level`, draws its gene from the centred values `g`. A sum on
    the side of the longer tail gets 0.
    """
    parts = _parts(g, scores / total, level)  # so the sum that was seen is 1
    if sum(_third_moment(genes) * _third_moment(fixed) * len(genes) for genes, fixed in parts) > 0:
        return 0.0
    tables, variance, binned = [], 0.0, 0.0
    for genes, fixed in parts:
        (values, often), (factors, counts) = _binned(genes, GENE_BINS), _binned(fixed, SCORE_BINS)
        tables.append((np.outer(factors, values), often / len(genes), counts))
        variance += len(genes) * genes.var() * fixed.var()
        binned += float((counts @ factors**2) * (often @ values**2)) / len(genes)
    if variance > 4:  # the formula is unsteady near the mean, where nothing is at stake
        return float(2 * ndtr(-(variance**-0.5)))
    # What the bins lose is taken as normal. A little always is, so that every sum can be reached.
    normal = max(variance - binned, 1e-4 * variance, 1e-12)

    def cumulants(t: float) -> Floats:
        """Return the generating function and its first two derivatives."""
        found = normal * np.array([t * t / 2, t, 1])
        for products, shares, counts in tables:
            top = products.max(axis=1, keepdims=True)
            tilted = shares * np.exp(t * (products - top))
            mass = tilted.sum(axis=1)
            mean = (tilted * products).sum(axis=1) / mass
            spread = (tilted * (products - mean[:, None]) ** 2).sum(axis=1) / mass
            found += np.array([np.log(mass) + t * top[:, 0], mean, spread]) @ counts
        return found

    low, high = 0.0, 1 / (binned + normal)
    while cumulants(high)[1] < 1:
        low, high = high, 4 * high
    from scipy.optimize import brentq

    t = brentq(lambda t: cumulants(t)[1] - 1, low, high, rtol=1e-4)
    generating, _, curvature = cumulants(t)
    root = np.sqrt(2 * (t - generating))
    return float(min(2 * ndtr(-root - np.log(t * np.sqrt(curvature) / root) / root), 1))
