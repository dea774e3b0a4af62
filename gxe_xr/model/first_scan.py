"""A quick count of a trait's loci, before any sampling."""

import numpy as np
from scipy.special import chdtri

from ..arrays import Floats
from .cohort import Cohort

CANDIDATES, CANDIDATE_CELLS, MOST_LOCI = 1000, 2**24, 60
FALSE_RATE = 0.05


def locus_variances(cohort: Cohort) -> Floats:
    """Return each locus's share of the variance among individuals, by forward selection of main effects."""
    m, p = cohort.matrix.shape
    sums = np.bincount(cohort.individual, cohort.tamed(cohort.residual, 4))
    left = sums / np.bincount(cohort.individual)
    left = (left - left.mean()) / (left.std() + 1e-300)
    scan = cohort.genotypes.scores(left.astype(np.float32), "Counting loci")
    best = np.argsort(-np.abs(scan), kind="stable")
    columns = cohort.calls(np.sort(best[: min(CANDIDATES, max(CANDIDATE_CELLS // m, MOST_LOCI))]))
    columns -= columns.mean(axis=0)
    whole, scores = (columns**2).sum(axis=0), left @ columns
    lengths, unexplained, taken = whole.copy(), left @ left, np.zeros((0, len(whole)))
    found: list[float] = []
    while len(found) < min(MOST_LOCI, p, m // 4):
        gains = np.where(lengths > 0.1 * whole, scores**2 / (lengths + 1e-300), 0)
        j = gains.argmax()
        needed = chdtri(1, FALSE_RATE * (len(found) + 1) / p)  # as in Benjamini and Hochberg's rule
        if not gains[j] * (m - len(found)) > needed * unexplained:
            break
        along = (columns[:, j] @ columns - taken[:, j] @ taken) / np.sqrt(lengths[j])
        scores = scores - along * scores[j] / np.sqrt(lengths[j])
        lengths, unexplained = lengths - along**2, unexplained - gains[j]
        taken = np.vstack([taken, along])
        found.append(gains[j])
    return np.array(found) / m
