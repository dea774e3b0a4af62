"""Changing all the effects of two correlated genes at once, while the background makes way.

A factor's many effects seldom survive a swap unchanged, and jumps know single effects only. Here two
genes lose their effects, which gives the *base*. A short Metropolis chain over their patterns runs on a
normal approximation of the likelihood, and values are then drawn from it. The approximation depends on
the base alone, so this is a surrogate transition, as in `compensated_genes`.

The short chain's target includes the probability of choosing this pair, which makes the choice an
auxiliary variable.
"""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step
from ..likelihoods.interface import approximate, linearise, loss
from ..numerics.normal import draw_change, factorise, log_bayes_factor, solve
from ..numerics.vectors import copy, dot
from ..priors.interface import (
    bundle_end,
    draw_bundle,
    draw_variance,
    log_pattern,
    shares_bundle,
    slab_unit,
)
from ..structs import ALONE, Chain, Pair, Prior
from .pair_choice import INCLUDED, draw_first, draw_tries, is_needy, list_needy, standing_chance
from .pair_columns import fill_background_prior, fill_loadings, load_side, make_way
from .pair_products import add_fit, fill_pair_gram, project_pair
from .schedule import sort_by_period
from .swaps import draw_edge, reach

STEPS = 24
RIDGE = 0.02  # of a column's information, in the fit around which the likelihood is approximated
REDRAW, TOGGLE, TOGGLE_WITH_MAIN, EXCHANGE, EXCHANGE_ALL = range(5)


@step
def load_pair(c: Chain, j: int, k: int) -> None:
    """Write the two genes' columns and state. If they are one, the second stays empty."""
    pair, n_effects = c.pair, len(c.design.z)
    for side, gene in enumerate((j, k)):
        load_side(c, gene, side)
        own = 1.0 if side == 0 or k != j else 0.0
        part = slice(side * n_effects, (side + 1) * n_effects)
        copy(c.state.variance[gene], pair.variance[0, part], own)
        copy(c.state.beta[gene], pair.before[part], own)
        pair.choice[side, 0] = own * standing_chance(c, gene) / reach(c.graph, gene)
        pair.choice[side, 1] = own * INCLUDED / reach(c.graph, gene)
    fill_background_prior(c)


@step
def expand(c: Chain, base: Floats) -> None:
    """Write the likelihood's `gram` and `gradient` at the base, as they seem from near its peak."""
    pair, block, work, m = c.pair, c.block, c.work, len(c.pair.gram)
    fill_pair_gram(pair, c.errors.per_scale, work.in_order)
    curvature = linearise(c.errors, base, work.slope)
    project_pair(pair, work.slope, block.score)
    for a in range(m):
        for b in range(a + 1):
            block.gram[a, b] = curvature * pair.gram[a, b] + pair.prior[a, b]
        block.score[a] += pair.pull[a]
        block.prior[a], block.current[a] = RIDGE * block.gram[a, a] + 1e-100, 0.0
    factorise(block, m)
    solve(block, m)
    copy(base, work.trial_slope)
    add_fit(pair, block.change, -1.0, work.trial_slope)
    curvature = approximate(c.errors, work.trial_slope, work.slope)
    project_pair(pair, work.slope, pair.gradient)
    for a in range(m):
        copy(pair.gram[a], pair.gram[a], curvature)
        pair.gradient[a] += dot(pair.gram[a], block.change)


@step
def evidence(c: Chain, variance: Floats, others: int) -> tuple[float, int]:
    """Factorise a pattern's block, and return its log target and size. `others` more genes are needy."""
    pair, block, unit, n_effects = c.pair, c.block, slab_unit(c.prior), len(c.design.z)
    total, standing, included, size, needy = 0.0, 0.0, 0.0, 0, others
    for side in range(2):
        own, before = variance[side * n_effects : (side + 1) * n_effects], size
        for a in range(side * n_effects, (side + 1) * n_effects):
            if variance[a] > 0.0:
                block.columns[size], block.score[size] = a, pair.gradient[a] + pair.pull[a]
                block.prior[size], block.current[size] = 1.0 / (unit * variance[a]), 0.0
                for b in range(size + 1):
                    other = block.columns[b]
                    block.gram[size, b] = pair.gram[a, other] + pair.prior[a, other]
                size += 1
        total += log_pattern(c.prior, own, size - before)
        standing += pair.choice[side, 0]
        if is_needy(c, own):
            included, needy = included + pair.choice[side, 1], needy + 1
    factorise(block, size)
    return total + log_bayes_factor(block, size) + math.log(
        standing + included / max(needy, 1)
    ), size


@step
def renew(rng: Generator, prior: Prior, pattern: Floats, e: int, toggles: bool) -> None:
    """Toggle the effect or bundle that e begins, or redraw its variances. New ones are the prior's."""
    own = pattern[e : bundle_end(prior, e)]
    if (own[0] > 0.0) == toggles:
        copy(own, own, 0.0)
    elif prior.bundle[e] == ALONE:
        own[0] = draw_variance(rng, prior, e)
    else:
        draw_bundle(rng, prior, e, own)


@step
def alter(rng: Generator, prior: Prior, is_alone: bool, variance: Floats) -> None:
    """Change the two patterns by a step that is its own reverse."""
    n_effects, kind = len(prior.bundle), int((3.0 if is_alone else 5.0) * rng.random())
    e = 0 if rng.random() < 0.3 or n_effects == 1 else 1 + int(rng.random() * (n_effects - 1))
    while shares_bundle(prior, e):
        e -= 1
    if kind >= EXCHANGE:
        for a in range(e, bundle_end(prior, e)) if kind == EXCHANGE else range(0, n_effects):
            variance[a], variance[n_effects + a] = variance[n_effects + a], variance[a]
        return
    pattern = variance[:n_effects] if is_alone or rng.random() < 0.5 else variance[n_effects:]
    renew(rng, prior, pattern, e, kind != REDRAW)
    if kind == TOGGLE_WITH_MAIN and e > 0:
        renew(rng, prior, pattern, 0, kind != REDRAW)


@step
def propose(rng: Generator, c: Chain, is_alone: bool, others: int) -> int:
    """Write a proposal to the pair's first `variance` and to `after`, and return its size."""
    pair, block = c.pair, c.block
    held, other = pair.variance[0], pair.variance[1]
    level = evidence(c, held, others)[0]
    for _ in range(STEPS):
        copy(held, other)
        alter(rng, c.prior, is_alone, other)
        new = evidence(c, other, others)[0]
        if rng.standard_exponential() > level - new:
            level = new
            copy(other, held)
    size = evidence(c, held, others)[1]
    draw_change(rng, block, size, 0.0)
    copy(held, pair.after, 0.0)
    for a in range(size):
        pair.after[block.columns[a]] = block.change[a]
    return size


@step
def approximate_gain(pair: Pair, values: Floats) -> float:
    """Return the log likelihood that the approximation expects these values to gain over the base."""
    total = 0.0
    for a in range(len(values)):
        total += values[a] * (pair.gradient[a] - 0.5 * dot(pair.gram[a], values))
    return total


@step
def land(c: Chain, j: int, side: int) -> None:
    """Give gene j its part of the proposal."""
    pair, state, n_effects = c.pair, c.state, len(c.design.z)
    state.size[j] = 0
    for e in range(n_effects):
        a = side * n_effects + e
        state.beta[j, e], state.variance[j, e] = pair.after[a], pair.variance[0, a]
        c.block.change[e] = pair.after[a] - pair.before[a]
        state.size[j] += pair.variance[0, a] > 0.0
    make_way(c, side, c.block.change)


@step
def try_pair(rng: Generator, c: Chain, j: int, k: int, needy: int) -> None:
    """Try one move of genes j and k, which may be the same."""
    pair, state, trial = c.pair, c.state, c.work.trial
    load_pair(c, j, k)
    copy(state.residual, trial)
    add_fit(pair, pair.before, 1.0, trial)
    expand(c, trial)
    others = needy - is_needy(c, state.variance[j]) - (k != j and is_needy(c, state.variance[k]))
    if propose(rng, c, j == k, others) + state.size[j] + state.size[k] == 0:
        return
    add_fit(pair, pair.after, -1.0, trial)
    expected = approximate_gain(pair, pair.after) - approximate_gain(pair, pair.before)
    worse = loss(c.errors, trial) - loss(c.errors, state.residual)
    if rng.standard_exponential() > worse + expected:
        copy(trial, state.residual)
        for side in range(1 if j == k else 2):
            land(c, k if side else j, side)


def move_pairs(rng: Generator, c: Chain, iteration: int) -> None:
    """Try a few pairs."""
    if c.schedule.ends[-1] == 0:  # beside a pool, no visit has sorted them yet
        sort_by_period(c.state.period, c.schedule)
    fill_loadings(c)
    for _ in range(draw_tries(rng, c, iteration)):
        needy = list_needy(c)
        j = draw_first(rng, c, needy)
        if j >= 0:
            edge = draw_edge(rng, c.graph, j)
            try_pair(rng, c, j, j if edge < 0 else int(c.graph.gene[edge]), needy)
