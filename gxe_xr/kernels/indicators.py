"""Metropolis steps that take effects into and out of the model, with latent weights integrated out.

The weights cling to the current residuals, and a real effect may wait thousands of visits to
enter. So births are proposed from a quadratic approximation of the log likelihood around the state
without the effect. Let A be the posterior odds of inclusion under it, and D the exact gain in
likelihood over the approximate one. A birth is proposed with probability min(1, A), with values from
the approximate posterior, and a death always. The Metropolis ratio of a birth is then max(1, A) D,
and that of a death its reciprocal.

Throughout, `work.slope` holds the log likelihood's slope at the current residual, and `curvature` is
passed along with it.
"""

import math

from numpy.random import Generator

from .coefficients import fill_known_gram, gather_included
from .compiler import inlined, step
from .likelihoods.interface import approximate, loss
from .normal import draw_change, factorise, log_bayes_factor, quadratic_gain
from .patterns import draw_nonempty_pattern, log_nonempty
from .slabs import draw_prior_variance, slab_unit
from .structs import (
    GROUP,
    SPARSE_GROUP,
    Block,
    ChainPointer,
    Design,
    Errors,
    Floats,
    Model,
    State,
    Work,
)
from .vectors import copy, load_gene, project, subtract

# Sparse-group methods toggle the whole gene on one visit in this many. When π1 is large, a gene
# can hardly enter one effect at a time.
WHOLE_GENE_EVERY = 4


@step
def try_toggle(
    rng: Generator,
    errors: Errors,
    design: Design,
    j: int,
    m: int,
    log_prior_odds: float,
    curvature: float,
    unit: float,
    state: State,
    work: Work,
    block: Block,
) -> float:
    """Accept or reject the birth or death of the block's m effects of gene j, which is loaded.

    A birth must have been proposed already. Returns the new curvature, or 0 if nothing changed.
    """
    trial, z = work.first, design.z
    dying = state.variance[j, block.columns[0]] > 0.0
    slope = work.slope
    copy(state.residual, trial)
    if dying:
        for a in range(m):
            block.change[a], block.current[a] = -block.current[a], 0.0
        subtract(trial, work.gene, z, block.columns, m, block.change)
        slope = work.second
        curvature = approximate(errors, trial, slope)

    project(work.gene, slope, z, block.columns, m, block.score)
    fill_known_gram(design.grams[j], curvature, m, block)
    factorise(block, m)
    log_ratio = max(log_prior_odds + log_bayes_factor(block, m), 0.0)
    if not dying:
        draw_change(rng, block, m, 0.0)
        subtract(trial, work.gene, z, block.columns, m, block.change)

    sign = -1.0 if dying else 1.0
    trial_loss = loss(errors, trial)
    log_ratio = sign * (log_ratio - quadratic_gain(block, m, sign)) + work.loss[0] - trial_loss
    if not rng.standard_exponential() > -log_ratio:
        return 0.0
    for a in range(m):
        state.beta[j, block.columns[a]] += block.change[a]
        state.variance[j, block.columns[a]] = 0.0 if dying else 1.0 / (unit * block.prior[a])
    state.size[j] += -m if dying else m
    copy(trial, state.residual)
    work.loss[0] = trial_loss
    return approximate(errors, state.residual, work.slope)


@inlined
def toggle_effects(
    rng: Generator,
    model: Model,
    errors: Errors,
    design: Design,
    j: int,
    curvature: float,
    unit: float,
    state: State,
    work: Work,
    block: Block,
) -> float:
    """Try the birth or death of each effect of gene j, which is loaded. Return the curvature."""
    n_effects, scores = len(design.z), work.scores
    project(work.gene, work.slope, design.z, work.in_order, n_effects, scores)
    for e in range(n_effects):
        was_in = state.variance[j, e] > 0.0
        odds = work.entry_odds[state.size[j] - was_in]
        if was_in:
            variance = unit * state.variance[j, e]
        else:
            # Nearly all visits end here, so this is the one-effect Bayes factor written out.
            variance = unit * draw_prior_variance(rng, model.structure, state.hyper, n_effects)
            shrunk = 1.0 / (1.0 + variance * curvature * design.grams[j, e, e])
            factor = math.sqrt(shrunk) * math.exp(0.5 * scores[e] ** 2 * variance * shrunk)
            if not rng.random() < odds * factor:
                continue
        block.columns[0], block.prior[0], block.current[0] = e, 1.0 / variance, state.beta[j, e]
        new = try_toggle(
            rng, errors, design, j, 1, math.log(odds), curvature, unit, state, work, block
        )
        if new > 0.0:
            curvature = new
            project(work.gene, work.slope, design.z, work.in_order, n_effects, scores)
    return curvature


@inlined
def gather_candidate(
    rng: Generator, structure: int, hyper: Floats, n_effects: int, unit: float, block: Block
) -> int:
    """Put a pattern and its variances, drawn from the prior, into the block; return its size."""
    m = draw_nonempty_pattern(rng, hyper, n_effects, block.columns)
    for a in range(m):
        block.current[a] = 0.0
        if a > 0 and structure == GROUP:
            block.prior[a] = block.prior[0]
        else:
            block.prior[a] = 1.0 / (unit * draw_prior_variance(rng, structure, hyper, n_effects))
    return m


@inlined
def toggle_gene(
    rng: Generator,
    model: Model,
    errors: Errors,
    design: Design,
    j: int,
    log_odds: float,
    curvature: float,
    unit: float,
    state: State,
    work: Work,
    block: Block,
) -> float:
    """Try to empty gene j, which is loaded, or to give it a pattern. Return the curvature."""
    if state.size[j] > 0:
        m = gather_included(state, j, unit, block)
    else:
        m = gather_candidate(rng, model.structure, state.hyper, len(design.z), unit, block)
        project(work.gene, work.slope, design.z, block.columns, m, block.score)
        fill_known_gram(design.grams[j], curvature, m, block)
        factorise(block, m)
        if not rng.standard_exponential() > -log_odds - log_bayes_factor(block, m):
            return curvature
    new = try_toggle(rng, errors, design, j, m, log_odds, curvature, unit, state, work, block)
    return new if new > 0.0 else curvature


def visit_scheduled_genes(rng: Generator, pointer: ChainPointer, iteration: int) -> None:
    """Update the inclusion of the genes that are due. Which those are never depends on the state."""
    c = pointer[0]
    model, errors, genes, design = c.model, c.errors, c.genes, c.design
    state, work, block, unit = c.state, c.work, c.block, slab_unit(c.model, c.state)
    work.loss[0] = loss(errors, state.residual)
    curvature = approximate(errors, state.residual, work.slope)
    gene_odds = log_nonempty(state.hyper, len(design.z)) - work.log_pattern[0]
    for j in range(len(state.size)):
        clock = iteration + j
        if clock & (state.period[j] - 1):
            continue
        load_gene(genes, j, work.gene)
        whole = model.structure == GROUP or (
            model.structure == SPARSE_GROUP and (clock // state.period[j]) % WHOLE_GENE_EVERY == 0
        )
        if whole:
            curvature = toggle_gene(
                rng, model, errors, design, j, gene_odds, curvature, unit, state, work, block
            )
        else:
            curvature = toggle_effects(
                rng, model, errors, design, j, curvature, unit, state, work, block
            )
