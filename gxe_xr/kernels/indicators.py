"""Gibbs steps that take effects into and out of the model, with their values integrated out.

An effect that stays in keeps its value here; `update_included_genes` redraws it.
"""

import math

from numpy.random import Generator

from .coefficients import apply_change, factorise_gene, gather_included
from .compiler import inlined, step
from .normal import draw_change, log_bayes_factor
from .patterns import draw_nonempty_pattern, log_nonempty
from .slabs import draw_prior_variance
from .structs import GROUP, SPARSE_GROUP, Block, Floats, Genes, Model, State, Work
from .variates import accept
from .vectors import effect_moments, load_gene, subtract_effect

# Sparse-group methods toggle the whole gene on one visit in this many. When π1 is large, a gene
# can hardly enter one effect at a time.
WHOLE_GENE_EVERY = 4


@inlined
def toggle_effects(
    rng: Generator, structure: int, z: Floats, j: int, unit: float, state: State, work: Work
) -> None:
    """Draw whether each effect of gene j, which is loaded, is included."""
    for e in range(len(z)):
        variance, value = state.variance[j, e], state.beta[j, e]
        was_in = variance > 0.0
        if not was_in:
            variance = draw_prior_variance(rng, structure, state.hyper, len(z))
        score, information = effect_moments(work.gene, z[e], work.weight, state.residual)
        score += information * value
        shrunk = 1.0 / (1.0 + unit * variance * information)
        posterior_variance = unit * variance * shrunk
        bayes_factor = math.sqrt(shrunk) * math.exp(0.5 * score * score * posterior_variance)
        others = state.size[j] - was_in
        is_in = accept(rng, work.entry_odds[others] * bayes_factor)
        if is_in == was_in:
            continue
        new = 0.0
        if is_in:
            new = score * posterior_variance + math.sqrt(posterior_variance) * rng.standard_normal()
        subtract_effect(state.residual, work.gene, z[e], new - value)
        state.beta[j, e] = new
        state.variance[j, e] = variance if is_in else 0.0
        state.size[j] = others + is_in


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
    genes: Genes,
    z: Floats,
    j: int,
    unit: float,
    state: State,
    work: Work,
    block: Block,
) -> None:
    """Choose between an empty gene j and its pattern: the current one, or one from the prior."""
    was_in = state.size[j] > 0
    if was_in:
        m = gather_included(state, j, unit, block)
    else:
        m = gather_candidate(rng, model.structure, state.hyper, len(z), unit, block)
    factorise_gene(model.robust, genes, z, j, m, state, work, block)
    log_odds = log_nonempty(state.hyper, len(z)) - work.log_pattern[0] + log_bayes_factor(block, m)
    is_in = accept(rng, math.exp(log_odds))
    if is_in == was_in:
        return
    if is_in:
        draw_change(rng, block, m, 0.0)
    for a in range(m):
        state.variance[j, block.columns[a]] = 1.0 / (unit * block.prior[a]) if is_in else 0.0
        if not is_in:
            block.change[a] = -block.current[a]
    apply_change(z, j, m, state, work.gene, block)
    state.size[j] = m if is_in else 0


@step
def visit_scheduled_genes(
    rng: Generator,
    model: Model,
    genes: Genes,
    z: Floats,
    iteration: int,
    unit: float,
    state: State,
    work: Work,
    block: Block,
) -> None:
    """Update the inclusion of the genes that are due. Which those are never depends on the state."""
    for j in range(len(state.size)):
        clock = iteration + j
        if clock & (state.period[j] - 1):
            continue
        whole = model.structure == GROUP or (
            model.structure == SPARSE_GROUP and (clock // state.period[j]) % WHOLE_GENE_EVERY == 0
        )
        if whole:
            toggle_gene(rng, model, genes, z, j, unit, state, work, block)
        else:
            load_gene(genes, j, work.gene)
            toggle_effects(rng, model.structure, z, j, unit, state, work)
