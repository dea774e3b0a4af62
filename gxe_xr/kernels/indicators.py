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
from .scan import MARGIN, scan, tabulate_slopes
from .slabs import draw_prior_variance, slab_unit
from .structs import (
    GROUP,
    SPARSE_GROUP,
    Block,
    Chain,
    ChainPointer,
    Design,
    Errors,
    Floats,
    State,
    Work,
)
from .vectors import copy, load_gene, project, subtract

# Sparse-group methods toggle the whole gene on one visit in this many, a power of two.
# When π1 is large, a gene can hardly enter one effect at a time.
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
    rng: Generator, c: Chain, j: int, scanned: bool, curvature: float, unit: float
) -> float:
    """Try the birth or death of each effect of gene j. Return the curvature, or 0 if none changed.

    If the gene was `scanned`, it is not loaded until a birth is within reach.
    """
    design, state, work, block = c.design, c.state, c.work, c.block
    n_effects, scores, changed = len(design.z), work.scores, 0.0
    if not scanned:
        load_gene(c.genes, j, work.gene)
        project(work.gene, work.slope, design.z, work.in_order, n_effects, scores)
    for e in range(n_effects):
        was_in = state.variance[j, e] > 0.0
        log_odds = work.entry_odds[state.size[j] - was_in]
        if was_in:
            variance = unit * state.variance[j, e]
        else:
            # Nearly all visits end at this bound on the log Bayes factor, which holds for any variance.
            needed = -log_odds - rng.standard_exponential()
            information = curvature * design.grams[j, e, e]
            if scanned and not scores[e] ** 2 <= 2.0 * (needed - MARGIN) * information:
                scanned = False
                load_gene(c.genes, j, work.gene)
                project(work.gene, work.slope, design.z, work.in_order, n_effects, scores)
            if scores[e] ** 2 <= 2.0 * needed * information:
                continue
            variance = unit * draw_prior_variance(rng, c.model.structure, state.hyper, n_effects)
            shrunk = 1.0 / (1.0 + variance * information)
            if not math.log(shrunk) + scores[e] ** 2 * variance * shrunk > 2.0 * needed:
                continue
        block.columns[0], block.prior[0], block.current[0] = e, 1.0 / variance, state.beta[j, e]
        new = try_toggle(rng, c.errors, design, j, 1, log_odds, curvature, unit, state, work, block)
        if new > 0.0:
            changed = curvature = new
            project(work.gene, work.slope, design.z, work.in_order, n_effects, scores)
    return changed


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
def evidence(design: Design, j: int, m: int, curvature: float, block: Block) -> float:
    """Return the approximate log Bayes factor of a candidate, whose scores are in the block."""
    fill_known_gram(design.grams[j], curvature, m, block)
    factorise(block, m)
    return log_bayes_factor(block, m)


@inlined
def toggle_gene(
    rng: Generator, c: Chain, j: int, scanned: bool, log_odds: float, curvature: float, unit: float
) -> float:
    """Try to empty gene j, or to give it a pattern. Return the curvature, or 0 if nothing changed."""
    design, state, work, block = c.design, c.state, c.work, c.block
    if state.size[j] > 0:
        m = gather_included(state, j, unit, block)
        load_gene(c.genes, j, work.gene)
    else:
        m = gather_candidate(rng, c.model.structure, state.hyper, len(design.z), unit, block)
        needed = -log_odds - rng.standard_exponential()
        if scanned:
            for a in range(m):
                block.score[a] = work.scores[block.columns[a]]
            if evidence(design, j, m, curvature, block) < needed - MARGIN:
                return 0.0
        load_gene(c.genes, j, work.gene)
        project(work.gene, work.slope, design.z, block.columns, m, block.score)
        if not evidence(design, j, m, curvature, block) > needed:
            return 0.0
    return try_toggle(rng, c.errors, design, j, m, log_odds, curvature, unit, state, work, block)


def visit_scheduled_genes(rng: Generator, pointer: ChainPointer, iteration: int) -> None:
    """Update the inclusion of the genes that are due. Which those are never depends on the state."""
    c = pointer[0]
    state, work, structure, unit = c.state, c.work, c.model.structure, slab_unit(c.model, c.state)
    work.loss[0] = loss(c.errors, state.residual)
    curvature = approximate(c.errors, state.residual, work.slope)
    gene_odds = log_nonempty(state.hyper, len(c.design.z)) - work.log_pattern[0]
    # The scan's table costs a few exact visits, so it is made once that many have changed nothing.
    patience, quiet = 5 if len(c.genes.individual) else 1, 0
    for j in range(len(state.size)):
        clock = iteration + j
        if clock & (state.period[j] - 1):
            continue
        scanned = False
        if state.size[j] == 0:
            if quiet == patience:
                tabulate_slopes(c.genes, c.design.z, curvature, work)
            scanned, quiet = quiet >= patience, quiet + 1
            if scanned:
                scan(c.genes, j, curvature, work)
        turn = clock & (WHOLE_GENE_EVERY * state.period[j] - 1) == 0
        if structure == GROUP or (structure == SPARSE_GROUP and turn):
            new = toggle_gene(rng, c, j, scanned, gene_odds, curvature, unit)
        else:
            new = toggle_effects(rng, c, j, scanned, curvature, unit)
        if new > 0.0:
            curvature, quiet = new, 0
