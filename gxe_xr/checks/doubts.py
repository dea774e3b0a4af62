"""Warnings about a model that was asked for, where the data call for another."""

import numpy as np

from ..data.indices import coarser_categories, unnamed_trials
from ..errors import ModelWarning, few, warn
from ..model import Model
from ..model.adjustments.amplification import too_few_loci
from ..model.cohort import Cohort


def warn_of_doubts(cohort: Cohort, model: Model, prefix: str, free: np.ndarray | None) -> None:
    """Give them before sampling. `free` has the cells of a refit, or is None."""
    coords, is_refit = cohort.data.coords, free is not None
    if "p_value" in coords and not (model.method.spike or is_refit):
        warn(
            f"{prefix}The genes were screened, and {model.method.name} cannot allow for that, so it may "
            "select effects in pure noise. A spike-and-slab (-SS) method can."
        )
    if model.method.spike and "p_value" in coords and "genes_tried" not in coords:
        warn(
            f"{prefix}The genes were screened, but the data do not say out of how many, so inclusion "
            "probabilities will be too high. Screen again, or add the coordinate `genes_tried`."
        )
    if cohort.indices and not (model.priors.hierarchy or is_refit):
        warn(
            f"{prefix}Only the hierarchical prior takes a gene's differences between trials as one thing. "
            f"Under this one, they can still pass for an interaction with {few(cohort.indices)}.",
            ModelWarning,
        )
    for index, category in coarser_categories(cohort.data).items():
        warn(
            f"{prefix}{index!r} has one value in each {category!r}, but competes only with a gene's "
            f"differences between finer trials. Add {category!r} to `env`, so that it must beat those too.",
            ModelWarning,
        )
    if model.adjust and (unnamed := unnamed_trials(cohort.data)) and cohort.is_inbred:
        warn(
            f"{prefix}The lines are repeated at a few values of {few(unnamed)}. If each is a trial's, "
            "name the trial in `groups`, or list a trial's number in `categorical`. Otherwise every plot "
            "counts as evidence, and a gene that differs between trials at random can seem to interact.",
            ModelWarning,
        )
    if "amplification" in model.adjust and (why := too_few_loci(cohort)):
        warn(f"{prefix}Amplification may take the place of a locus's own interaction: {why}.")
    if (constant := (cohort.genotypes.sd == 0) & (free is None or free.any(axis=1))).any():
        share = f"{constant.sum():,} of {len(constant):,}"
        named = few(cohort.data.gene.values[constant])
        warn(f"{prefix}{share} genes are constant, and get beta = 0: {named}.")
