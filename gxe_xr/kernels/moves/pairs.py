"""Changing which of two correlated genes interacts with a factor: one, the other, or both.

A factor's many effects seldom survive a swap unchanged, and jumps know single effects only. Here the
two genes lose the factor's effects, which gives the *base*. A short Metropolis chain over their latent
variances runs on a normal approximation of the likelihood, and values are then drawn from it. The
approximation depends on the base alone, so this is a surrogate transition, as in `compensated_genes`.

The pair is an included gene and one of its neighbours, or that gene alone. The short chain's target
includes the probability of choosing this pair, so that the choice is an auxiliary variable.
"""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step
from ..likelihoods.interface import approximate, linearise, loss
from ..numerics.normal import draw_change, factorise, log_bayes_factor, solve
from ..numerics.vectors import (
    add_scaled,
    copy,
    fill_gram,
    list_nonzero,
    load_gene,
    multiply,
    project,
    subtract,
)
from ..priors.interface import bundle_end, draw_bundle, entry_odds, shares_bundle, slab_unit
from ..structs import ALONE, Chain, Pair
from .swaps import draw_edge, reach

TRIES, STEPS = 4, 12
RIDGE = 0.01  # of a column's information, in the fit around which the likelihood is approximated


@step
def list_bundles(c: Chain) -> int:
    """List in `cells` the first effects of the included bundles, and return how many they are."""
    state, work, n_effects, count = c.state, c.work, len(c.prior.bundle), 0
    for j in work.members[: list_nonzero(state.size, work.members)]:
        for e in range(n_effects):
            is_first = c.prior.bundle[e] != ALONE and not shares_bundle(c.prior, e)
            if is_first and state.variance[j, e] > 0.0:
                work.cells[count] = j * n_effects + e
                count += 1
    return count


@step
def load_pair(c: Chain, j: int, k: int, e: int, m: int) -> None:
    """Write both genes' columns, their state, and the Gram matrix of their m effects each."""
    pair, state, grams, cross = c.pair, c.state, c.design.grams, c.block.gram
    for side, gene in enumerate((j, k)):
        load_gene(c.genes, gene, pair.genes[side])
        own = 1.0 if side == 0 or k != j else 0.0
        copy(state.variance[gene, e : e + m], pair.variance[0, side * m : side * m + m], own)
        copy(state.beta[gene, e : e + m], pair.before[side * m : side * m + m], own)
        pair.log_odds[side] = entry_odds(c.prior, state.variance[gene], state.size[gene], e)
        pair.choice[side] = own / reach(c.graph, gene)
    multiply(pair.genes[0], c.design.pilot_weight, c.work.weighted_gene)
    fill_gram(c.work.weighted_gene, pair.genes[1], c.design.z, c.work.in_order[e:], m, cross)
    for a in range(m):
        for b in range(m):
            pair.gram[a, b], pair.gram[m + a, m + b] = (
                grams[j, e + a, e + b],
                grams[k, e + a, e + b],
            )
            pair.gram[m + a, b] = pair.gram[b, m + a] = cross[max(a, b), min(a, b)]


@step
def take(c: Chain, e: int, m: int, values: Floats, residual: Floats) -> None:
    """Subtract what the pair fits with these values."""
    for side in range(2):
        if values[side * m] != 0.0:
            by = values[side * m :]
            subtract(residual, c.pair.genes[side], c.design.z, c.work.in_order[e:], m, by)


@step
def fill_scores(c: Chain, e: int, m: int) -> None:
    """Write the pair's scores, from `work.slope`."""
    for side in range(2):
        out = c.pair.gradient[side * m :]
        project(c.pair.genes[side], c.work.slope, c.design.z, c.work.in_order[e:], m, out)


@step
def expand(c: Chain, e: int, m: int, base: Floats) -> None:
    """Make `gram` and `gradient` those of the likelihood at the base, as seen from near its peak."""
    pair, block, peak = c.pair, c.block, c.work.trial_slope
    curvature = linearise(c.errors, base, c.work.slope)
    fill_scores(c, e, m)
    for a in range(2 * m):
        block.score[a], block.current[a] = pair.gradient[a], 0.0
        block.prior[a] = RIDGE * curvature * pair.gram[a, a] + 1e-100
        copy(pair.gram[a], block.gram[a, : a + 1], curvature)
    factorise(block, 2 * m)
    solve(block, 2 * m)
    copy(base, peak)
    take(c, e, m, block.change, peak)
    curvature = approximate(c.errors, peak, c.work.slope)
    fill_scores(c, e, m)
    for a in range(2 * m):
        for b in range(2 * m):
            pair.gram[a, b] *= curvature
            pair.gradient[a] += pair.gram[a, b] * block.change[b]


@step
def evidence(c: Chain, variance: Floats, others: int) -> tuple[float, int]:
    """Factorise a pattern's block, and return its log target and size. `others` bundles are elsewhere."""
    pair, block, unit, size = c.pair, c.block, slab_unit(c.prior), 0
    for a in range(len(variance)):
        if variance[a] > 0.0:
            block.columns[size], block.score[size] = a, pair.gradient[a]
            block.prior[size], block.current[size] = 1.0 / (unit * variance[a]), 0.0
            for b in range(size + 1):
                block.gram[size, b] = pair.gram[a, block.columns[b]]
            size += 1
    factorise(block, size)
    total, chosen, count = log_bayes_factor(block, size), 0.0, others
    for side in range(2):
        if variance[side * (len(variance) // 2)] > 0.0:
            total, chosen, count = (
                total + pair.log_odds[side],
                chosen + pair.choice[side],
                count + 1,
            )
    return (total + math.log(chosen / count) if size else -math.inf), size


@step
def alter(rng: Generator, c: Chain, e: int, is_alone: bool, variance: Floats) -> None:
    """Redraw one gene's variances from the prior, toggle them, or exchange the two genes'."""
    m, kind = len(variance) // 2, 0 if is_alone else int(3.0 * rng.random())
    own = variance[:m] if is_alone or rng.random() < 0.5 else variance[m:]
    if kind == 2:
        for a in range(m):
            variance[a], variance[m + a] = variance[m + a], variance[a]
    elif (own[0] > 0.0) == (kind == 0):
        draw_bundle(rng, c.prior, e, own)
    else:
        copy(own, own, 0.0)


@step
def propose(rng: Generator, c: Chain, e: int, m: int, is_alone: bool, others: int) -> None:
    """Write a proposal to the pair's first `variance`, and its values to `after`."""
    pair, block = c.pair, c.block
    held, other = pair.variance[0, : 2 * m], pair.variance[1, : 2 * m]
    level = evidence(c, held, others)[0]
    for _ in range(STEPS):
        copy(held, other)
        alter(rng, c, e, is_alone, other)
        new = evidence(c, other, others)[0]
        if rng.standard_exponential() > level - new:
            level = new
            copy(other, held)
    size = evidence(c, held, others)[1]
    draw_change(rng, block, size, 0.0)
    copy(pair.after, pair.after, 0.0)
    for a in range(size):
        pair.after[block.columns[a]] = block.change[a]


@step
def approximate_gain(pair: Pair, m: int, values: Floats) -> float:
    """Return the log likelihood that the approximation expects these values to gain over the base."""
    total = 0.0
    for a in range(2 * m):
        total += values[a] * pair.gradient[a]
        for b in range(2 * m):
            total -= 0.5 * values[a] * pair.gram[a, b] * values[b]
    return total


@step
def try_pair(rng: Generator, c: Chain, j: int, k: int, e: int, count: int) -> None:
    """Try one move of the bundle that effect e begins. `count` bundles are included in all."""
    pair, state, trial, m = c.pair, c.state, c.work.trial, bundle_end(c.prior, e) - e
    load_pair(c, j, k, e, m)
    copy(trial, trial, 0.0)
    take(c, e, m, pair.before, trial)
    copy(trial, trial, -1.0)
    add_scaled(trial, 1.0, state.residual)
    expand(c, e, m, trial)
    propose(rng, c, e, m, j == k, count - 1 - (pair.variance[0, m] > 0.0))
    take(c, e, m, pair.after, trial)
    expected = approximate_gain(pair, m, pair.after) - approximate_gain(pair, m, pair.before)
    worse = loss(c.errors, trial) - loss(c.errors, state.residual)
    if not rng.standard_exponential() > worse + expected:
        return
    copy(trial, state.residual)
    for side in range(1 if j == k else 2):
        gene, own = k if side else j, slice(side * m, side * m + m)
        state.size[gene] += m * (
            int(pair.after[own][0] != 0.0) - int(state.variance[gene, e] > 0.0)
        )
        copy(pair.after[own], state.beta[gene, e : e + m])
        copy(pair.variance[0, own], state.variance[gene, e : e + m])


def move_pairs(rng: Generator, c: Chain, _iteration: int) -> None:
    """Try a few moves, each from a random included bundle."""
    for _ in range(TRIES):
        count = list_bundles(c)
        if count == 0:
            return
        j, e = divmod(c.work.cells[int(rng.random() * count)], len(c.prior.bundle))
        edge = draw_edge(rng, c.graph, j)
        try_pair(rng, c, j, j if edge < 0 else int(c.graph.gene[edge]), e, count)
