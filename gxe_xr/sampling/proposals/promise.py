"""Where weak interactions are likely, for `kernels.moves.weak_interactions`. Only proposals rest on it."""

import numpy as np

from ...arrays import Floats
from ...model.resolving import Resolved

SLAB, MEDIAN_SQUARE = 6.0, 0.455  # a weak effect's variance, and the median χ², in squared errors
LARGEST_SHARE = 0.002


def promise_of(fit: Resolved, residual: Floats) -> Floats:
    """Return running shares of each term's rough Bayes factors, by gene, from residuals by individual."""
    cohort, term, p = fit.cohort, fit.effects.term, len(fit.genes)
    slopes = fit.effects.z[:, : cohort.n] * fit.adjusted.weight * residual[cohort.individual]
    scores = fit.genes.scores(cohort.by_individual(slopes.T).astype(np.float32)).T.astype(float)
    squares = (scores / fit.genes.spread) ** 2
    squares *= MEDIAN_SQUARE / (np.median(squares, axis=1, keepdims=True) + 1e-300)
    evidence = (term[:, None] == term) @ (squares * SLAB / (1 + SLAB) - np.log1p(SLAB)) / 2
    # The strong ones are in already, and their proxies must not take all the tries.
    totals = np.exp(np.clip(evidence, -5, np.log1p(p * LARGEST_SHARE))).cumsum(axis=1)
    return np.pad(totals / totals[:, -1:], [(0, 0), (1, 0)])
