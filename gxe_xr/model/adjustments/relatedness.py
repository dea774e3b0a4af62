"""Whether individuals are related, and whether relatives are alike in the trait."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...arrays import Floats
from ...data.genotypes.alleles import looks_like_genotypes
from ...system.memory import evenly
from ..algebra import left_of
from ..cohort import Cohort

LEAST_GENES = 150
MOST_GENES = 500  # in each half
MOST_INDIVIDUALS = 2000
SURE = 5.0  # standard errors
# In one cross, half a genome acts as fewer than 60 SNPs, and tells little of the other half.
CROSS_LINKAGE, CROSS_AGREEMENT = 1 / 60, 0.08


def stretches(data: xr.Dataset) -> NDArray[np.intp]:
    """Return a code for each gene's chromosome, or else for its twentieth of the columns."""
    p = data.sizes["gene"]
    if "chromosome" in data.coords and (codes := pd.factorize(data.chromosome.values)[0]).any():
        return codes
    return 20 * np.arange(p) // max(p, 1)


class Relatedness(NamedTuple):
    """Evidence from a sample of SNPs. `related` and `alike` are in standard errors from chance."""

    related: float  # pairs alike in one half of the genome are alike in the other
    inflation: float  # the SNPs' mean χ² with the trait
    alike: float  # that, against 1
    # Selection among one cross's lines ties its chromosomes together, surely but too weakly to matter.
    is_one_cross: bool

    @property
    def has_relatives(self) -> bool:
        """Whether there are relatives or strata."""
        return self.related > SURE and not self.is_one_cross


def _standard(genes: Floats, basis: Floats) -> Floats:
    left = left_of(genes, basis)
    length = np.linalg.norm(left, axis=0)
    return left[:, length > 1e-6] / length[length > 1e-6]


def relatedness(cohort: Cohort) -> Relatedness | None:
    """Measure it, or return None if the genes are too few, screened, or not allele counts.

    In a cross of two parents the chromosomes are independent, and it finds none.
    """
    data, p = cohort.data, cohort.data.sizes["gene"]
    if p < LEAST_GENES or "p_value" in data.coords:
        return None
    stretch = stretches(data)
    # Leave a gap where the halves meet on one chromosome.
    gap = 0 if "chromosome" in data.coords and (data.chromosome != data.chromosome[0]).any() else 2
    middle = max(int(np.median(stretch)), 1)
    halves = [np.flatnonzero(stretch < middle - gap), np.flatnonzero(stretch >= middle + gap)]
    chosen = evenly(np.arange(len(cohort.first_rows)), MOST_INDIVIDUALS)
    genes = [cohort.calls(evenly(half, MOST_GENES), chosen) for half in halves]
    if not all(map(looks_like_genotypes, genes)):
        return None

    counts = np.bincount(cohort.individual)
    *fixed, trait = (
        (np.bincount(cohort.individual, column) / counts)[chosen]
        for column in (*cohort.fixed.T, cohort.tamed(cohort.residual, 3))
    )
    vectors, values, _ = np.linalg.svd(np.column_stack(fixed), full_matrices=False)
    basis = vectors[:, values > 1e-8 * values[0]]
    first, second = (_standard(g, basis) for g in genes)
    free, outcome = len(chosen) - basis.shape[1], _standard(trait[:, None], basis)
    if free < 20 or not min(first.size, second.size, outcome.size):
        return None
    within = [max(((g.T @ g) ** 2).mean() - 1 / free, 1e-12) for g in (first, second)]
    between = ((first.T @ second) ** 2).mean() - 1 / free
    inflation = free * float(((outcome.T @ np.hstack([first, second])) ** 2).mean())
    spread = np.sqrt(max(sum(within) + 2 * between, 1e-12) / 2)
    agreement = between / np.sqrt(within[0] * within[1])  # of the two halves' kinship
    is_one_cross = bool(min(within) > CROSS_LINKAGE and agreement < CROSS_AGREEMENT)
    related, alike = agreement * free / np.sqrt(2), (inflation - 1) / spread
    return Relatedness(float(related), inflation, float(alike), is_one_cross)
