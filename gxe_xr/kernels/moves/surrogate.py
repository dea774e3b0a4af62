"""Steps on a normal approximation of the likelihood, whose cost does not depend on the number of samples.

They change a window of the pool's main effects, and keep the approximation's gradient up to date from the
pool's Gram matrix. Each is reversible for the prior times the approximation, and is chosen without regard
to the state, so any run of them is reversible too.
"""

import math

from numpy.random import Generator

from ...arrays import Floats, Singles
from ..compiler.decorators import inlined, step, vectorised
from ..numerics.normal import draw_change, factorise, log_bayes_factor
from ..numerics.vectors import copy
from ..priors.interface import draw_variance, slab_unit
from ..structs import CURVATURE, GAIN, Chain, Pool, Prior

# Shares: of the steps that take a cluster, and of its proposals that toggle or change twice.
CLUSTERS, TOGGLES, DOUBLES = 0.25, 0.4, 0.4


@vectorised
def take_multiple(target: Floats, factor: float, row: Singles) -> None:
    """Subtract factor × row."""
    for i in range(len(target)):
        target[i] -= factor * row[i]


@inlined
def product(pool: Pool, first: int, a: int, b: int) -> float:
    """Return the approximation's precision between two places of the window that starts at `first`."""
    return pool.totals[CURVATURE] * pool.gram[first + a, pool.gram.shape[1] // 2 + b - a]


@step
def shift(pool: Pool, first: int, size: int, a: int, by: float) -> None:
    """Add to one effect, and count what the approximate log likelihood gains."""
    if by != 0.0:
        pool.totals[GAIN] += by * (pool.gradient[a] - 0.5 * by * product(pool, first, a, a))
        row = pool.gram[first + a, pool.gram.shape[1] // 2 - a :]
        take_multiple(pool.gradient[:size], by * pool.totals[CURVATURE], row)


@inlined
def put(pool: Pool, first: int, size: int, a: int, value: float, variance: float) -> None:
    """Give an effect a value, and its latent variance or 0."""
    shift(pool, first, size, a, value - pool.values[a])
    pool.values[a], pool.variance[a] = value, variance


@step
def redraw_one(rng: Generator, c: Chain, first: int, size: int, a: int) -> None:
    """Draw whether an effect is in, and its value. An excluded one takes a variance from the prior."""
    pool, unit = c.pool, slab_unit(c.prior)
    variance = pool.variance[a] if pool.variance[a] > 0.0 else draw_variance(rng, c.prior, 0)
    own = product(pool, first, a, a)
    score, precision = pool.gradient[a] + own * pool.values[a], own + 1.0 / (unit * variance)
    odds = math.exp(min(pool.log_odds[a] + 0.5 * score * score / precision, 700.0))
    if rng.random() * (odds + math.sqrt(unit * variance * precision)) < odds:
        value = (score + math.sqrt(precision) * rng.standard_normal()) / precision
        put(pool, first, size, a, value, variance)
    else:
        put(pool, first, size, a, 0.0, 0.0)


@step
def gather_cluster(pool: Pool, first: int, size: int, a: int) -> int:
    """List a gene's partners within the window, each with its variance and its score without them all."""
    count = 0
    for place in pool.partners[first + a]:
        if first <= place < first + size:
            pool.cluster[count], count = place - first, count + 1
    for i in range(count):
        pool.patterns[0, i], pool.scores[i] = (
            pool.variance[pool.cluster[i]],
            pool.gradient[pool.cluster[i]],
        )
    for b in pool.cluster[:count]:
        for i in range(count if pool.values[b] != 0.0 else 0):
            pool.scores[i] += product(pool, first, b, pool.cluster[i]) * pool.values[b]
    return count


@step
def evidence(c: Chain, first: int, pattern: Floats) -> tuple[float, int]:
    """Factorise the block of a pattern of the cluster. Return its log posterior, and its size."""
    pool, block, unit, m, total = c.pool, c.block, slab_unit(c.prior), 0, 0.0
    for i in range(len(pattern)):
        if pattern[i] > 0.0:
            a = block.columns[m] = pool.cluster[i]
            block.score[m], block.prior[m], block.current[m] = (
                pool.scores[i],
                1.0 / (unit * pattern[i]),
                0.0,
            )
            for k in range(m + 1):
                block.gram[m, k] = product(pool, first, a, block.columns[k])
            m, total = m + 1, total + pool.log_odds[a]
    factorise(block, m)
    return total + log_bayes_factor(block, m), m


@step
def alter(rng: Generator, prior: Prior, pattern: Floats) -> None:
    """Toggle a random effect, or move an included one to a random place. Each is its own reverse."""
    i, included = int(rng.random() * len(pattern)), 0
    if rng.random() < TOGGLES:
        pattern[i] = 0.0 if pattern[i] > 0.0 else draw_variance(rng, prior, 0)
        return
    for variance in pattern:
        included += variance > 0.0
    left = int(rng.random() * included)
    for k in range(len(pattern)):
        left -= pattern[k] > 0.0
        if left < 0:
            pattern[i], pattern[k] = pattern[k], pattern[i]
            return


@step
def redraw_cluster(rng: Generator, c: Chain, first: int, size: int, a: int) -> None:
    """Walk over the patterns of some linked genes with their values integrated out, and then draw those."""
    pool, block = c.pool, c.block
    count = gather_cluster(pool, first, size, a)
    held, other = pool.patterns[0, :count], pool.patterns[1, :count]
    level, included = evidence(c, first, held)
    if included == 0:  # the walk never empties a cluster, so this does not bias it
        return
    for _ in range(2 * count):
        copy(held, other)
        for _ in range(1 + (rng.random() < DOUBLES)):
            alter(rng, c.prior, other)
        new, included = evidence(c, first, other)
        if included > 0 and rng.standard_exponential() > level - new:
            level = new
            copy(other, held)
    draw_change(rng, block, evidence(c, first, held)[1], 0.0)
    m = 0
    for i in range(count):
        put(pool, first, size, pool.cluster[i], block.change[m] if held[i] > 0.0 else 0.0, held[i])
        m += held[i] > 0.0


@step
def walk(rng: Generator, c: Chain, first: int, size: int, steps: int) -> None:
    """Take so many steps at random places."""
    for _ in range(steps):
        a = int(rng.random() * size)
        if rng.random() < CLUSTERS:
            redraw_cluster(rng, c, first, size, a)
        else:
            redraw_one(rng, c, first, size, a)
