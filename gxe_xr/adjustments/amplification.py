"""Amplification: an E that scales all main effects alike, by 1 + a·E.

It takes many loci to show that. One locus's interaction fits as well, and then it should stay its own.
"""

from functools import partial

import numpy as np
from scipy.special import chdtri

from ..arrays import Floats
from ..data.genotypes.matrix import Matrix
from ..execution.blocks import map_blocks
from ..model import Settings
from ..schema import declare
from ..system.memory import batches
from .cohort import Cohort
from .interface import Adjustment

PRIOR_SD = 0.3  # of a, for an sd of E
LEAST_LOCI = 8
LARGEST_SHARE = 1 / 3  # of the loci's variance, for one of them
CANDIDATES, CANDIDATE_CELLS, MOST_LOCI = 1000, 2**24, 60
FALSE_RATE = 0.05

declare(
    amplification=(("chain", "draw", "env"), "relative change in all main effects, per unit of E")
)


def _strength(residual: Floats, genes: Matrix) -> Floats:
    values = np.array(genes, np.float32)
    values -= values.mean(axis=0)
    return (residual @ values) ** 2 / (np.einsum("ig,ig->g", values, values) + 1e-30)


def locus_variances(cohort: Cohort) -> Floats:
    """Return what each locus explains, from a forward selection of main effects among individuals."""
    genes, (m, p) = cohort.genotypes, cohort.genotypes.shape
    sums = np.bincount(cohort.individual, cohort.tamed(cohort.residual, 4))
    left = sums / np.bincount(cohort.individual)
    left = (left - left.mean()) / (left.std() + 1e-300)
    blocks = [(genes[:, part],) for part in batches(p, m)]
    scan = map_blocks(partial(_strength, left.astype(np.float32)), blocks, "Counting loci")
    best = np.argsort(-np.concatenate([[], *scan]), kind="stable")
    columns = cohort.genes(np.sort(best[: min(CANDIDATES, max(CANDIDATE_CELLS // m, MOST_LOCI))]))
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
    return np.array(found)


def too_few_loci(cohort: Cohort) -> str:
    """Say why these data cannot tell amplification from a locus's own interaction, if they cannot."""
    found = cohort.once(locus_variances)
    if len(found) < LEAST_LOCI:
        return f"it takes {LEAST_LOCI} loci to show, and a first scan finds {len(found)}"
    if found.max() > LARGEST_SHARE * found.sum():
        return "one locus outweighs the others, and its interactions would pass for it"
    return ""


def choose(cohort: Cohort, settings: Settings) -> tuple[bool, str]:
    """Take it if the trait has many loci."""
    if settings.is_earlier:
        return False, ""
    if why := too_few_loci(cohort):
        return False, f"No amplification: {why}."
    return True, "the trait has many loci, which E may scale alike"


ADJUSTMENT = Adjustment(choose, variable="amplification")
