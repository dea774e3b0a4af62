"""The floors of the hierarchical prior's slabs, in standard errors of a typical gene's effects."""

import numpy as np

from ..arrays import Floats
from ..data.genotypes.passes import Genotypes
from ..data.indices import trial_name
from ..system.memory import evenly
from .adjusted import Adjusted
from .cohort import Cohort
from .effects import Effects
from .first_scan import MOST_LOCI, locus_variances
from .model import Model

LEAST_UNEXPLAINED = 0.1
MOST_WIDENING = 4.0
# Under three standard errors of what the loci leave, a slab takes chance for many weak interactions.
CAUTION = (3 / 2.5) ** 2


def products(cohort: Cohort, g: Floats, z: Floats) -> Floats:
    """Return (sample, gene × column) from (individual, gene) and (sample, column)."""
    g = g[cohort.individual]
    return (g[:, :, None] * z[:, None, :]).reshape(len(g), -1)


def information(adjusted: Adjusted, genes: Genotypes, z: Floats) -> Floats:
    """Return the sum of squares that the working model leaves of each effect of typical genes."""
    working, typical = adjusted.working, genes.take(evenly(np.arange(len(genes)), 8))
    probes = products(adjusted.cohort, typical.values() / typical.spread, z)
    left = (probes * working.weight * working.left_of(probes)).sum(axis=0)
    return left.reshape(-1, z.shape[1]).mean(axis=0)


def _inflation(adjusted: Adjusted, genes: Genotypes, z: Floats) -> Floats:
    """Return the factor on the variance of each effect's least slab that relatives and groups call for.

    They raise the variance of its estimate. And where they take much of a gene's information, small
    effects cannot be told from them, so those are left to them.
    """
    working = adjusted.working
    lost = adjusted.weight @ z**2 / (information(adjusted, genes, z) + 1e-300)
    unexplained = working.noise / np.mean(working.weight * working.y**2)
    return np.clip(lost * unexplained, 0.1, 100) * np.clip(lost, 1, MOST_WIDENING)


def standard_errors(
    model: Model, genes: Genotypes, effects: Effects, adjusted: Adjusted, typical_y: float
) -> Floats:
    """Return roughly that of each effect of a typical gene. An interaction's allows for the clear loci."""
    cohort, gene_size = adjusted.cohort, genes.spread
    if len(gene_size) == 0:
        return np.ones(len(effects.z))
    # A log odds is known as well as the mean of an outcome with this sd.
    sd = 1 / cohort.data.y.values.std() if model.errors.binary else typical_y
    lost = np.ones(len(effects.z))
    if adjusted.stands_in:
        lost = _inflation(adjusted, genes, effects.z[:, : cohort.n].T)
    elif cohort.k and not model.errors.binary:
        lost[1:] = np.clip(CAUTION * (1 - cohort.once(locus_variances).sum()), LEAST_UNEXPLAINED, 1)
    if cohort.k and model.errors.binary:
        # Loci make a binary outcome more predictable, and so less informative. With many, and the slab
        # of one effect alone, chance passes for a weak interaction at most of them.
        lost[1:] = np.maximum(lost[1:], (1 + len(cohort.once(locus_variances)) / MOST_LOCI) ** 2)
    lost = (np.bincount(effects.term, lost) / np.bincount(effects.term))[effects.term]
    return sd * np.sqrt(lost / cohort.n) / (np.median(gene_size) * effects.size)


def index_floor(cohort: Cohort, effects: Effects) -> tuple[int, Floats]:
    """Return the trial's first effect, and the variance that its unit slab gives each index's slope."""
    floor, numbers = np.zeros(len(effects.z)), {name: i for i, name in enumerate(cohort.factors, 1)}
    if not cohort.indices:
        return 0, floor
    is_trial = effects.term == numbers[trial_name(cohort.data)]
    for own in (effects.term == numbers[name] for name in cohort.indices):
        slopes = np.linalg.lstsq(effects.z[own].T, effects.z[is_trial].T, 1e-9)[0]
        floor[own] = (slopes**2).sum(axis=1).mean() / np.sqrt(is_trial.sum())
    return int(is_trial.argmax()), floor
