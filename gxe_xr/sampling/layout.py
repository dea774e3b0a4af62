"""A resolved model as plain arrays, for its chains, with what their moves propose from."""

from typing import Any

import numpy as np

from ..kernels.structs import Amplification, Errors, Limits, Neighbours, Prior, Setup
from ..model import Settings
from ..model.adjustments.amplification import PRIOR_SD
from ..model.resolving import Resolved
from ..model.slabs import index_floor
from ..model.strata import shared_strata, strata_of
from .background import for_kernels
from .chain.problem import Problem
from .gene_layout import fills_of
from .moments import gene_moments
from .proposals.compensation import find_compensated
from .proposals.pool import find_pool
from .rare_layout import RareLayout


def _prior(fit: Resolved) -> Prior:
    model, family, priors = fit.model, fit.model.prior, fit.model.priors
    trial, floor = index_floor(fit.cohort, fit.effects)
    assert priors.shrinkage and priors.effect_inclusion
    return Prior(
        spike=int(family.spike),
        scales=int(family.scales and model.errors.normal),
        bundle=family.bundle(fit.effects.term).astype(np.int64),
        whole_gene_every=family.whole_gene_every,
        shrinkage=priors.shrinkage,
        gene_inclusion=priors.gene_inclusion,
        effect_inclusion=priors.effect_inclusion,
        fit_slab_eta=int(family.has_slab_eta and priors.slab_eta == "em"),
        dropped=model.dropped,
        least_scale=np.array([term.slab for term in fit.terms.rows])[fit.effects.term],
        trial=trial,
        index_floor=family.least_scale**2 * floor,
    )


def problem_of(
    fit: Resolved, settings: Settings, graph: Neighbours, rare: RareLayout, free: Any
) -> Problem:
    """Lay out all that a chain needs but the panel. `free` has the cells of a refit, or is None."""
    model, genes, trait, effects, adjusted = (
        fit.model,
        fit.genes,
        fit.trait,
        fit.effects,
        fit.adjusted,
    )
    errors, priors, prior = model.errors, model.priors, _prior(fit)
    design, is_amplified = trait.design._replace(z=effects.z), "amplification" in model.adjust
    equal_weights = errors.normal and not (adjusted.log_scale or model.mean_weight or is_amplified)
    design = design._replace(pilot_weight=np.pad(adjusted.weight, (0, len(design.y) - design.n)))
    if fit.cohort.order is not None:
        strata = strata_of(design.z[:, : design.n])
        design = design._replace(strata=strata, fixed_strata=shared_strata(strata, design.fixed))
    if prior.spike or equal_weights:
        moments = gene_moments(genes, fit.cohort.individual, design)
        design = moments.in_design(design)
    typical_beta = trait.typical_y / np.outer(genes.spread, effects.size)
    if free is not None:
        typical_beta *= (
            free[genes.columns, : effects.contrasts.shape[1]] @ np.abs(effects.contrasts.T) > 0
        )
    extras, parts = for_kernels(adjusted, design, trait.y_scale, trait.typical_y)
    extras |= rare.extras
    extras["errors"] = np.array(errors.start(design.n, model.quantile))
    extras["prior"] = np.array(model.prior.start(prior))
    if is_amplified:
        extras["amplification"] = np.zeros(effects.is_slope.sum())
        parts["amplification"] = Amplification((effects.size[effects.is_slope] / PRIOR_SD) ** 2)
    censored = np.flatnonzero(trait.side).astype(np.int64)
    if model.trait.has_scale and len(censored):
        extras["y"], parts["limits"] = design.y, Limits(censored, design.y[censored])
    if prior.spike:
        term = effects.term if model.prior.by_level else None
        parts |= find_compensated(adjusted, genes, graph, design, moments, prior, term)
    if "links" in parts:
        extras["tries"] = np.ones(1)
    if model.prior.pools and free is None:
        parts["pool"] = find_pool(fit, graph)
        if len(parts["pool"].gene):
            extras["width"] = np.array([parts["pool"].gram.shape[1] / 8 + 1]) // 1
    return Problem(
        setup=Setup(int(equal_weights), trait.fixed_variance, priors.noise),
        prior=prior,
        errors=Errors(design.n, model.quantile, trait.side),
        design=design,
        prior_kernel=model.prior.kernel,
        likelihood_kernel=errors.kernel,
        slab_eta=1.0 if priors.slab_eta == "em" else float(priors.slab_eta),
        seed=settings.seed,
        typical_fixed=trait.typical_y / np.sqrt((design.fixed**2).sum(axis=1) / design.n),
        typical_beta=typical_beta,
        typical_precision=trait.typical_y**-errors.power,
        extras=extras,
        rare=rare.struct,
        fills=fills_of(fit.cohort, genes),
        **parts,
    )
