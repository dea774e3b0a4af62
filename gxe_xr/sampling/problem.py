"""A fit as plain arrays, for its chains."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..data.indices import trial_name
from ..data.traits import trait_of
from ..kernels.structs import Amplification, Errors, Limits, Model, Prior
from ..model import Settings
from ..model.adjustments.amplification import PRIOR_SD
from ..model.cohort import Cohort
from ..model.first_scan import MOST_LOCI, locus_variances
from .adjusting import Adjusted
from .chain.problem import Problem
from .design import ScaledTrait
from .effects import Effects
from .panel import ScaledGenes
from .proposals.compensation import find_compensated, inflation
from .proposals.pool import find_pool
from .strata import shared_strata, strata_of

LEAST_UNEXPLAINED = 0.1
# Under three standard errors of what the loci leave, a slab takes chance for many weak interactions.
CAUTION = (3 / 2.5) ** 2


def _index_floor(cohort: Cohort, effects: Effects) -> tuple[int, Floats]:
    """Return the trial's first effect, and the variance that its unit slab gives each index's slope."""
    floor, numbers = np.zeros(len(effects.z)), {name: i for i, name in enumerate(cohort.factors, 1)}
    if not cohort.indices:
        return 0, floor
    is_trial = effects.factor == numbers[trial_name(cohort.data)]
    for own in (effects.factor == numbers[name] for name in cohort.indices):
        slopes = np.linalg.lstsq(effects.z[own].T, effects.z[is_trial].T, 1e-9)[0]
        floor[own] = (slopes**2).sum(axis=1).mean() / np.sqrt(is_trial.sum())
    return int(is_trial.argmax()), floor


def _prior(settings: Settings, cohort: Cohort, effects: Effects, errors: Floats) -> Prior:
    declared, priors = settings.prior, settings.priors
    trial, index_floor = _index_floor(cohort, effects)
    assert priors.shrinkage and priors.effect_inclusion
    return Prior(
        spike=int(declared.spike),
        scales=int(declared.scales and settings.errors.normal),
        bundle=declared.bundle(effects.factor).astype(np.int64),
        whole_gene_every=declared.whole_gene_every,
        shrinkage=priors.shrinkage,
        gene_inclusion=priors.gene_inclusion,
        effect_inclusion=priors.effect_inclusion,
        fit_slab_eta=int(declared.has_slab_eta and priors.slab_eta == "em"),
        dropped=settings.dropped,
        least_scale=declared.least_scale * errors,
        trial=trial,
        index_floor=declared.least_scale**2 * index_floor,
    )


def _standard_errors(
    settings: Settings, genes: ScaledGenes, effects: Effects, adjusted: Adjusted, typical_y: float
) -> Floats:
    """Return roughly that of each effect of a typical gene. An interaction's allows for the clear loci."""
    cohort, gene_size = adjusted.cohort, (genes.sd / genes.scale)[genes.columns]
    if len(gene_size) == 0:
        return np.ones(len(effects.z))
    # A log odds is known as well as the mean of an outcome with this sd.
    sd = 1 / cohort.data.y.values.std() if settings.errors.binary else typical_y
    lost = np.ones(len(effects.z))
    if adjusted.stands_in:
        lost = inflation(adjusted, genes, effects.z[:, : cohort.n].T)
    elif cohort.k and not settings.errors.binary:
        lost[1:] = np.clip(CAUTION * (1 - cohort.once(locus_variances).sum()), LEAST_UNEXPLAINED, 1)
    if cohort.k and settings.errors.binary:
        # Loci make a binary outcome more predictable, and so less informative. With many, and the slab
        # of one effect alone, chance passes for a weak interaction at most of them.
        lost[1:] = np.maximum(lost[1:], (1 + len(cohort.once(locus_variances)) / MOST_LOCI) ** 2)
    lost = (np.bincount(effects.factor, lost) / np.bincount(effects.factor))[effects.factor]
    return sd * np.sqrt(lost / cohort.n) / (np.median(gene_size) * effects.size)


def problem_of(
    settings: Settings,
    genes: ScaledGenes,
    trait: ScaledTrait,
    effects: Effects,
    adjusted: Adjusted,
    free: Any,
) -> Problem:
    """Lay out all that a chain needs but the panel. `free` has the cells of a refit, or is None."""
    prior, errors, priors = settings.prior, settings.errors, settings.priors
    design, is_amplified = trait.design._replace(z=effects.z), "amplification" in settings.adjust
    equal_weights = errors.normal and not (
        adjusted.log_scale or settings.mean_weight or is_amplified
    )
    design = design._replace(pilot_weight=np.pad(adjusted.weight, (0, len(design.y) - design.n)))
    if settings.by_strata:
        strata = strata_of(design.z[:, : design.n])
        design = design._replace(strata=strata, fixed_strata=shared_strata(strata, design.fixed))
    if prior.spike or equal_weights:
        moments = genes.moments(adjusted.cohort, design)
        design = moments.in_design(design)
    typical_y = trait.y_spread / trait.y_scale
    column_size = np.sqrt((design.fixed**2).sum(axis=1) / design.n)
    gene_size = (genes.sd / genes.scale)[genes.columns]
    typical_beta = typical_y / np.outer(gene_size, effects.size)
    if free is not None:
        typical_beta *= free[genes.columns] @ np.abs(effects.contrasts.T) > 0
    extras, parts = adjusted.for_kernels(design, trait.y_scale, typical_y)
    extras["errors"] = np.array(errors.start(design.n, settings.quantile))
    standard_errors = np.zeros(len(design.z))
    if prior.least_scale:
        standard_errors = _standard_errors(settings, genes, effects, adjusted, typical_y)
    kernel_prior = _prior(settings, adjusted.cohort, effects, standard_errors)
    extras["prior"] = np.array(prior.start(kernel_prior))
    if is_amplified:
        extras["amplification"] = np.zeros(len(design.z) - 1)
        parts["amplification"] = Amplification((effects.size[1:] / PRIOR_SD) ** 2)
    censored = np.flatnonzero(trait.side).astype(np.int64)
    if trait_of(settings).has_scale and len(censored):
        extras["y"], parts["limits"] = design.y, Limits(censored, design.y[censored])
    if prior.spike:
        factor = effects.factor if prior.by_level else None
        parts |= find_compensated(adjusted, genes, design, moments, kernel_prior, factor)
    if "links" in parts:
        extras["tries"] = np.ones(1)
    if prior.pools and free is None:
        parts["pool"] = find_pool(adjusted, genes, errors, trait.y_scale)
        if len(parts["pool"].gene):
            extras["width"] = np.array([parts["pool"].gram.shape[1] / 8 + 1]) // 1
    lengths = {"warmup": settings.warmup, "thin": settings.thin}
    return Problem(
        model=Model(int(equal_weights), trait.fixed_variance, priors.noise, **lengths),
        prior=kernel_prior,
        errors=Errors(design.n, settings.quantile, trait.side),
        design=design,
        prior_kernel=prior.kernel,
        likelihood_kernel=errors.kernel,
        slab_eta=1.0 if priors.slab_eta == "em" else float(priors.slab_eta),
        seed=settings.seed,
        typical_fixed=typical_y / column_size,
        typical_beta=typical_beta,
        typical_precision=typical_y**-errors.power,
        extras=extras,
        **parts,
    )
