"""A fit as plain arrays, for its chains."""

from typing import Any

import numpy as np

from ..adjustments.cohort import Cohort
from ..chain.problem import Problem
from ..data.traits import trait_of
from ..kernels.structs import Errors, Limits, Model, Prior
from ..model import Settings
from .adjusting import Adjusted
from .compensation import find_compensated
from .design import ScaledTrait
from .panel import ScaledGenes


def _prior(settings: Settings, cohort: Cohort) -> Prior:
    declared, priors = settings.method.prior, settings.priors
    assert priors.shrinkage and priors.effect_inclusion
    factor = np.zeros(1 + cohort.k, np.int64)
    for number, columns in enumerate(cohort.factors.values(), 1):
        factor[1:][columns] = number
    return Prior(
        spike=int(declared.spike),
        scales=int(declared.scales and settings.errors.normal),
        bundle=declared.bundle(factor).astype(np.int64),
        whole_gene_every=declared.whole_gene_every,
        shrinkage=priors.shrinkage,
        gene_inclusion=priors.gene_inclusion,
        effect_inclusion=priors.effect_inclusion,
        fit_slab_eta=int(declared.has_slab_eta and priors.slab_eta == "em"),
    )


def problem_of(
    settings: Settings, genes: ScaledGenes, trait: ScaledTrait, adjusted: Adjusted, free: Any
) -> Problem:
    """Lay out all that a chain needs but the panel. `free` has the cells of a refit, or is None."""
    prior, errors, priors = settings.method.prior, settings.errors, settings.priors
    design, equal_weights = trait.design, errors.normal and adjusted.log_scale is None
    design = design._replace(pilot_weight=np.pad(adjusted.weight, (0, len(design.y) - design.n)))
    if prior.spike or equal_weights:
        cross, grams = genes.moments(adjusted.cohort, design)
        design = design._replace(grams=grams)
    typical_y = trait.y_spread / trait.y_scale
    column_size = np.sqrt((design.fixed**2).sum(axis=1) / design.n)
    gene_size = (genes.sd / genes.scale)[genes.columns]
    typical_beta = typical_y / np.outer(gene_size, column_size[: len(design.z)])
    if free is not None:
        typical_beta *= free[genes.columns]
    extras, parts = adjusted.for_kernels(design, trait.y_scale, typical_y)
    extras["errors"] = np.array(errors.start(design.n, settings.quantile))
    extras["prior"] = np.array(prior.start(len(design.z)))
    censored = np.flatnonzero(trait.side).astype(np.int64)
    if trait_of(settings).has_scale and len(censored):
        extras["y"], parts["limits"] = design.y, Limits(censored, design.y[censored])
    if prior.spike:
        parts |= find_compensated(adjusted, genes, design, cross)
    lengths = {"warmup": settings.warmup, "thin": settings.thin}
    return Problem(
        model=Model(int(equal_weights), priors.fixed_variance, priors.noise, **lengths),
        prior=_prior(settings, adjusted.cohort),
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
