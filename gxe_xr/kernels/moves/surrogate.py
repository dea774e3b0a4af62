"""Steps on a normal approximation of the likelihood, whose cost does not depend on the number of samples.

They change a window of the pool's main effects, and keep the approximation's gradient up to date from the
pool's Gram matrix. Each is reversible for the prior times the approximation, and is chosen without regard
to the state, so any run of them is reversible too.
"""

import math

from numpy.random import Generator

from ...arrays import Floats, Singles
from ..compiler.decorators import inlined, step, vectorised
from ..priors.interface import draw_variance, slab_unit
from ..structs import CURVATURE, GAIN, Chain, Pool

NONE = -1
SWAPS = 0.25  # of the steps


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
def swap(rng: Generator, pool: Pool, first: int, size: int, a: int, b: int) -> None:
    """Try to exchange two effects, with the sign of their genes' correlation."""
    values, variance, between = pool.values, pool.variance, product(pool, first, a, b)
    sign, old_a, old_b = math.copysign(1.0, between), values[a], values[b]
    by_a, by_b = sign * old_b - old_a, sign * old_a - old_b
    gain = by_a * (pool.gradient[a] - 0.5 * by_a * product(pool, first, a, a) - by_b * between)
    gain += by_b * (pool.gradient[b] - 0.5 * by_b * product(pool, first, b, b))
    moved = int(variance[a] > 0.0) - int(variance[b] > 0.0)
    if rng.standard_exponential() > moved * (pool.log_odds[a] - pool.log_odds[b]) - gain:
        of_a = variance[a]
        put(pool, first, size, a, sign * old_b, variance[b])
        put(pool, first, size, b, sign * old_a, of_a)


@inlined
def log_evidence(score: float, precision: float, variance: float) -> float:
    """Return the log Bayes factor of one effect. `precision` includes the prior's."""
    return 0.5 * (score * score / precision - math.log(variance * precision))


@step
def redraw(rng: Generator, c: Chain, first: int, size: int, a: int, b: int) -> None:
    """Draw which of two effects are in, and their values. The second may be NONE."""
    pool, unit = c.pool, slab_unit(c.prior)
    values, has_b = pool.values, b != NONE
    b = b if has_b else a
    v_a = pool.variance[a] if pool.variance[a] > 0.0 else draw_variance(rng, c.prior, 0)
    v_b = pool.variance[b] if pool.variance[b] > 0.0 else draw_variance(rng, c.prior, 0)
    own_a, own_b = product(pool, first, a, a), product(pool, first, b, b)
    between = product(pool, first, a, b) if has_b else 0.0
    score_a = pool.gradient[a] + own_a * values[a] + between * values[b]
    score_b = pool.gradient[b] + own_b * values[b] + between * values[a]
    own_a, own_b = own_a + 1.0 / (unit * v_a), own_b + 1.0 / (unit * v_b)
    # The second effect's score and precision, with the first integrated out.
    left_score, left = score_b - between * score_a / own_a, own_b - between * between / own_a

    only_a = pool.log_odds[a] + log_evidence(score_a, own_a, unit * v_a)
    odds_b = pool.log_odds[b] if has_b else -math.inf
    only_b = odds_b + log_evidence(score_b, own_b, unit * v_b)
    both = only_a + odds_b + log_evidence(left_score, left, unit * v_b)
    top = max(max(only_a, only_b), max(both, 0.0))
    only_a, only_b, both = math.exp(only_a - top), math.exp(only_b - top), math.exp(both - top)
    pick = rng.random() * (only_a + both + only_b + math.exp(-top))
    in_a, in_b = pick < only_a + both, only_a <= pick < only_a + both + only_b

    new_a = new_b = 0.0
    if in_b:
        score, precision = (left_score, left) if in_a else (score_b, own_b)
        new_b = (score + math.sqrt(precision) * rng.standard_normal()) / precision
    if in_a:
        new_a = (score_a - between * new_b + math.sqrt(own_a) * rng.standard_normal()) / own_a
    put(pool, first, size, a, new_a, v_a if in_a else 0.0)
    if has_b:
        put(pool, first, size, b, new_b, v_b if in_b else 0.0)


@step
def walk(rng: Generator, c: Chain, first: int, size: int, steps: int) -> None:
    """Take so many steps, each at a random place and one of its partners."""
    pool = c.pool
    for _ in range(steps):
        a = int(rng.random() * size)
        b = pool.partners[first + a, int(rng.random() * pool.partners.shape[1])] - first
        if b == a or not 0 <= b < size:
            redraw(rng, c, first, size, a, NONE)
        elif rng.random() >= SWAPS:
            redraw(rng, c, first, size, a, b)
        elif pool.variance[a] > 0.0 or pool.variance[b] > 0.0:
            swap(rng, pool, first, size, a, b)
