"""Moving hundreds of main effects with a few passes over the samples.

The *pool* is the genes that are likeliest to have a main effect. A move takes a random window of them, and
approximates the log likelihood around a fixed reference for the window, with all else as it is. That does
not depend on the window's own effects. So after many `surrogate` steps, the ratio of the exact likelihoods
over that of the approximate ones accepts or rejects them all: Liu's surrogate transition.
"""

import math

from numpy.random import Generator

from ..compiler.decorators import step
from ..likelihoods.interface import approximate, loss
from ..numerics.sums import sum_genes
from ..numerics.vectors import copy, dot, multiply, subtract_product, triple_dot
from ..priors.interface import entry_odds
from ..structs import CURVATURE, GAIN, Chain
from .scan import scan_main, tabulate_slopes
from .surrogate import shift, walk

SWEEPS = 2  # steps for each gene of the window
NARROWEST = 16.0
WANTED = 0.5  # share of the moves that are accepted
FILLING = 32  # these first iterations each go over the whole pool


@step
def fill_trial(c: Chain, first: int, size: int) -> None:
    """Write the residual as it would be at the pool's `values`."""
    pool, work, genes = c.pool, c.work, c.pool.gene[first : first + size]
    for a in range(size):
        pool.change[a] = pool.values[a] - c.state.beta[genes[a], 0]
    sum_genes(c.genes, genes, pool.change, pool.sums, work.gene)
    copy(c.state.residual, work.trial)
    subtract_product(work.trial, c.design.z[0], work.gene)


@step
def expand(c: Chain, first: int, size: int) -> None:
    """Write the approximation's curvature and gradient at the reference."""
    pool, work, z = c.pool, c.work, c.design.z
    copy(pool.reference[first:], pool.values[:size])
    fill_trial(c, first, size)
    curvature = approximate(c.errors, work.trial, work.slope)
    multiply(z[0], c.errors.per_scale, work.gene)
    pool.totals[CURVATURE] = (
        curvature * dot(work.gene, work.gene) / dot(c.design.pilot_weight, work.ones)
    )
    if len(c.genes.stored) > 0:
        tabulate_slopes(c.genes, work.slope, z[:1], c.design.strata[:0], c.scan)
    for a in range(size):
        j = pool.gene[first + a]
        if len(c.genes.stored) > 0:
            pool.gradient[a] = scan_main(c.genes, j, c.scan)
        else:
            pool.gradient[a] = triple_dot(c.genes.values[j], work.slope, z[0])


@step
def load_window(c: Chain, first: int, size: int) -> None:
    """Go from the reference to the state."""
    pool, state, usual = c.pool, c.state, math.nan
    for a in range(size):
        j = pool.gene[first + a]
        shift(pool, first, size, a, state.beta[j, 0] - pool.values[a])
        pool.values[a], pool.variance[a] = state.beta[j, 0], state.variance[j, 0]
        is_plain = state.size[j] == (state.variance[j, 0] > 0.0)  # these all have the same odds
        if is_plain and usual == usual:
            pool.log_odds[a] = usual
        else:
            pool.log_odds[a] = entry_odds(c.prior, state.variance[j], state.size[j], 0)
            usual = pool.log_odds[a] if is_plain else usual
    pool.totals[GAIN] = 0.0


@step
def try_values(rng: Generator, c: Chain, first: int, size: int) -> bool:
    """Accept the pool's `values` by the ratio of the likelihood to its approximation."""
    pool, state, trial = c.pool, c.state, c.work.trial
    fill_trial(c, first, size)
    worse = loss(c.errors, trial) - loss(c.errors, state.residual)
    if not rng.standard_exponential() > worse + pool.totals[GAIN]:
        return False
    copy(trial, state.residual)
    for a in range(size):
        j = pool.gene[first + a]
        state.size[j] += int(pool.variance[a] > 0.0) - int(state.variance[j, 0] > 0.0)
        state.beta[j, 0], state.variance[j, 0] = pool.values[a], pool.variance[a]
    return True


@step
def try_window(rng: Generator, c: Chain, first: int, size: int) -> bool:
    """Try to move the main effects of some adjacent genes of the pool."""
    expand(c, first, size)
    load_window(c, first, size)
    walk(rng, c, first, size, SWEEPS * size)
    return try_values(rng, c, first, size)


def move_pool(rng: Generator, c: Chain, iteration: int) -> None:
    """Try a window, whose width warm-up fits to the approximation's accuracy. It may overhang an end."""
    pool, count = c.pool, len(c.pool.gene)
    left = count if iteration < min(FILLING, c.setup.warmup) else 1
    while left > 0:
        width = int(pool.width[0])
        end = 1 + int(rng.random() * (count + width - 1))
        first = max(end - width, 0)
        is_accepted = try_window(rng, c, first, min(end, count) - first)
        if iteration < c.setup.warmup:
            wanted = pool.width[0] * math.exp(0.05 * (is_accepted - WANTED))
            pool.width[0] = min(max(wanted, NARROWEST), len(pool.values))
        left -= width
