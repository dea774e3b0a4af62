"""Changing a gene's whole pattern while the fixed and background effects make way for it.

When those can stand in for a gene, as with three carriers in a level of E or with kinship, no effect
can enter or leave on its own. So each promising gene has fixed directions along which they compensate.

The proposal starts from the base, the state without the gene. A short Metropolis chain over patterns runs
on a normal approximation of the likelihood, and values are then drawn from it. That is reversible for the
approximate posterior, so the ratio is the exact likelihood's over the approximate one's: it is a
surrogate transition.
"""

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import inlined, step
from ..likelihoods.interface import approximate, linearise, loss
from ..numerics.normal import draw_change, factorise, log_bayes_factor
from ..numerics.vectors import add_scaled, copy, dot
from ..priors.interface import (
    bundle_end,
    draw_bundle,
    draw_variance,
    log_pattern,
    shares_bundle,
    slab_unit,
)
from ..structs import ALONE, EFFECTS, Chain, Compensated, Prior
from ..updates.amplification import subtract_amplified

GENES_PER_TRY = 16


@step
def fill_pull(c: Chain, pull: Floats) -> None:
    """Write each compensating effect over its prior variance."""
    terms, fixed = c.background, c.state.fixed
    copy(fixed, pull[: len(fixed)], 1.0 / c.setup.fixed_variance)
    for t in range(len(terms.variance)):
        first, last = terms.bounds[t, EFFECTS], terms.bounds[t + 1, EFFECTS]
        part = pull[len(fixed) + first : len(fixed) + last]
        copy(terms.effects[first:last], part, 1.0 / terms.variance[t])


@step
def fill_prior_precision(c: Chain, grams: Floats, a: int, out: Floats) -> None:
    """Write the precision that the compensating effects' priors give to one column with each."""
    copy(grams[1, a], out, 1.0 / c.setup.fixed_variance)
    for t in range(len(c.background.variance)):
        add_scaled(out, 1.0 / c.background.variance[t], grams[2 + t, a])


@step
def compensate(c: Chain, along: Floats, change: float) -> None:
    """Let the fixed and background effects make way for a change in one effect."""
    add_scaled(c.state.fixed, -change, along)
    add_scaled(c.background.effects, -change, along[len(c.state.fixed) :])


@step
def fill_quadratic(c: Chain, s: int, curvature: float, beta: Floats) -> None:
    """Write the log posterior's gradient and precision at the base, apart from the gene's own prior."""
    sets = c.compensated_genes
    for a in range(len(beta)):
        sets.score[a] = dot(sets.columns[s, a], c.work.slope)
        sets.gradient[a] = sets.score[a] + dot(sets.compensation[s, a], sets.pull)
        fill_prior_precision(c, sets.grams[s], a, sets.precision[a])
        sets.gradient[a] += dot(sets.precision[a], beta)
        add_scaled(sets.precision[a], curvature, sets.grams[s, 0, a])


@step
def evidence(c: Chain, variance: Floats) -> tuple[float, int]:
    """Factorise a pattern's block, and return its approximate log posterior and its size."""
    sets, block, unit = c.compensated_genes, c.block, slab_unit(c.prior)
    m = 0
    for e in range(len(variance)):
        if variance[e] > 0.0:
            block.columns[m], block.score[m] = e, sets.gradient[e]
            block.prior[m], block.current[m] = 1.0 / (unit * variance[e]), 0.0
            for b in range(m + 1):
                block.gram[m, b] = sets.precision[e, block.columns[b]]
            m += 1
    factorise(block, m)
    return log_pattern(c.prior, variance, m) + log_bayes_factor(block, m), m


@inlined
def flip(rng: Generator, prior: Prior, variance: Floats) -> None:
    """Flip one effect, one with the main effect, or a random share. New variances are the prior's."""
    n_effects, kind, share = len(variance), int(3.0 * rng.random()), rng.random()
    one, bundle = int(share * n_effects), prior.bundle
    for e in range(n_effects):
        chosen = rng.random() < share if kind == 2 else e == one or (kind == 1 and e == 0)
        if bundle[e] == ALONE and chosen:
            new = draw_variance(rng, prior, e)
            variance[e] = 0.0 if variance[e] > 0.0 else new
        elif bundle[e] != ALONE and bundle[e] == bundle[one] and not shares_bundle(prior, e):
            own, was_in = variance[e : bundle_end(prior, e)], variance[e] > 0.0
            draw_bundle(rng, prior, e, own)
            copy(own, own, 0.0 if was_in else 1.0)


@step
def approximate_gain(sets: Compensated, s: int, curvature: float, beta: Floats) -> float:
    """Return the log likelihood that the approximation expects these values to gain over the base."""
    total = 0.0
    for a in range(len(beta)):
        total += beta[a] * (sets.score[a] - 0.5 * curvature * dot(sets.grams[s, 0, a], beta))
    return total


@step
def propose(rng: Generator, c: Chain, j: int) -> int:
    """Write a proposal's variances and values to the sets' `trial`, and return its size."""
    trial, state, block = c.compensated_genes.trial, c.state, c.block
    held, other, values = trial[0], trial[1], trial[2]
    copy(state.variance[j], held)
    level = evidence(c, held)[0]
    for _ in range(2 + len(held)):
        copy(held, other)
        flip(rng, c.prior, other)
        new = evidence(c, other)[0]
        if rng.standard_exponential() > level - new:
            level = new
            copy(other, held)
    m = evidence(c, held)[1]
    draw_change(rng, block, m, 0.0)
    copy(held, values, 0.0)
    for a in range(m):
        values[block.columns[a]] = block.change[a]
    return m


@step
def try_gene(rng: Generator, c: Chain) -> None:
    """Try one move of a random gene."""
    errors, sets, state, work = c.errors, c.compensated_genes, c.state, c.work
    s = int(rng.random() * len(sets.gene))
    j, trial = sets.gene[s, 0], work.trial
    beta, values = state.beta[j], sets.trial[2]
    copy(state.residual, trial)
    for e in range(len(beta)):
        if beta[e] != 0.0:
            add_scaled(trial, beta[e], sets.columns[s, e])
    subtract_amplified(c, j, -beta[0], trial)
    if rng.random() < 0.5:
        curvature = approximate(errors, trial, work.slope)
    else:
        curvature = linearise(errors, trial, work.slope)
    fill_quadratic(c, s, curvature, beta)
    m = propose(rng, c, j)
    if m == 0 and state.size[j] == 0:
        return

    for e in range(len(beta)):
        if values[e] != 0.0:
            add_scaled(trial, -values[e], sets.columns[s, e])
    subtract_amplified(c, j, values[0], trial)
    expected = approximate_gain(sets, s, curvature, values)
    expected -= approximate_gain(sets, s, curvature, beta)
    worse = loss(errors, trial) - loss(errors, state.residual)
    if not rng.standard_exponential() > worse + expected:
        return
    for e in range(len(beta)):
        compensate(c, sets.compensation[s, e], values[e] - beta[e])
        beta[e], state.variance[j, e] = values[e], sets.trial[0, e]
    state.size[j] = m
    copy(trial, state.residual)
    fill_pull(c, sets.pull)


def move_compensated_genes(rng: Generator, c: Chain, _iteration: int) -> None:
    """Try a few of the genes."""
    fill_pull(c, c.compensated_genes.pull)
    for _ in range(1 + (len(c.compensated_genes.gene) - 1) // GENES_PER_TRY):
        try_gene(rng, c)
