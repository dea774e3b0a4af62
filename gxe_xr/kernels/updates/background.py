"""Background terms: many small effects that share one learnt variance, and are never selected.

For each of its multipliers z, a term adds z_i × f[level_i] to sample i. The levels' values f are the
effects themselves, or the effects times dense components. Sums over samples are first gathered by
level, so repeated rows cost next to nothing.
"""

import math

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, Singles
from ..compiler.decorators import step, vectorised
from ..numerics.normal import RELAXATION
from ..numerics.variates import bounded, draw_gamma
from ..numerics.vectors import add_scaled, copy, dot, multiply
from ..structs import (
    COMPONENTS,
    EFFECTS,
    LEVELS,
    MULTIPLIERS,
    PERIOD,
    Background,
    Chain,
    State,
    Work,
)
from .coefficients import RECOMPUTE_EVERY

# The inverse gamma prior on a term's variance.
SHAPE, SCALE = 0.5, 0.001


@vectorised
def moments(component: Singles, weight: Floats, score: Floats) -> tuple[float, float]:
    """Return a component's curvature and score."""
    curvature = total = 0.0
    for k in range(len(component)):
        value = np.float64(component[k])
        curvature += weight[k] * value * value
        total += score[k] * value
    return curvature, total


@vectorised
def move(component: Singles, by: float, weight: Floats, score: Floats, change: Floats) -> None:
    """Add a multiple of a component to the levels' values."""
    for k in range(len(component)):
        value = by * np.float64(component[k])
        change[k] += value
        score[k] -= weight[k] * value


@step
def draw_step(rng: Generator, curvature: float, score: float, current: float, v: float) -> float:
    """Return the change in one effect, over-relaxed."""
    variance = 1.0 / (curvature + 1.0 / v)
    noise = math.sqrt((1.0 - RELAXATION**2) * variance) * rng.standard_normal()
    return (1.0 - RELAXATION) * variance * (score - current / v) + noise


@step
def spread(values: Floats, level: Ints, z: Floats, factor: float, out: Floats) -> None:
    """Add factor × z × the values of the samples' levels."""
    for i in range(len(level)):
        out[i] += factor * z[i] * values[level[i]]


@step
def places(terms: Background, t: int, row: int) -> slice:
    """Return where a term has its effects for one of its multipliers."""
    first, last = terms.bounds[t], terms.bounds[t + 1]
    count = (last[EFFECTS] - first[EFFECTS]) // (last[MULTIPLIERS] - first[MULTIPLIERS])
    start = first[EFFECTS] + (row - first[MULTIPLIERS]) * count
    return slice(start, start + count)


@step
def update_effects(
    rng: Generator, terms: Background, t: int, row: int, residual: Floats, work: Work
) -> None:
    """Redraw a term's effects for one multiplier, one by one."""
    m, start = terms.shape[t, LEVELS], terms.shape[t, COMPONENTS]
    level, z = terms.level[t], terms.multipliers[row]
    weight, score, change = terms.scratch[0, :m], terms.scratch[1, :m], terms.scratch[2, :m]
    for k in range(m):
        weight[k] = score[k] = change[k] = 0.0
    by_sample = work.weight
    for i in range(len(level)):
        weighted = by_sample[i] * z[i]
        weight[level[i]] += weighted * z[i]
        score[level[i]] += weighted * residual[i]
    effects, v = terms.effects[places(terms, t, row)], terms.variance[t]
    for c in range(len(effects)):
        if start < 0:
            by = change[c] = draw_step(rng, weight[c], score[c], effects[c], v)
        else:
            component = terms.components[start + c * m : start + (c + 1) * m]
            curvature, total = moments(component, weight, score)
            by = draw_step(rng, curvature, total, effects[c], v)
            move(component, by, weight, score, change)
        effects[c] += by
    spread(change, level, z, -1.0, residual)


@step
def fill_fitted(terms: Background, t: int, work: Work, out: Floats) -> None:
    """Write what a term adds to each sample. The first row of the scratch is used on the way."""
    m, start = terms.shape[t, LEVELS], terms.shape[t, COMPONENTS]
    copy(work.ones, out, 0.0)
    for row in range(terms.bounds[t, MULTIPLIERS], terms.bounds[t + 1, MULTIPLIERS]):
        values = effects = terms.effects[places(terms, t, row)]
        if start >= 0:
            values, components = terms.scratch[0, :m], terms.components[start:]
            copy(work.ones, values, 0.0)
            for c in range(len(effects)):
                add_scaled(values, effects[c], components[c * m : (c + 1) * m])
        spread(values, terms.level[t], terms.multipliers[row], 1.0, out)


@step
def update_variance(
    rng: Generator, terms: Background, t: int, residual: Floats, work: Work
) -> None:
    """Draw v given the effects, then try u → cu, v → c²v, without which the two mix slowly."""
    effects = terms.effects[terms.bounds[t, EFFECTS] : terms.bounds[t + 1, EFFECTS]]
    squares = 0.0
    for value in effects:
        squares += value * value
    v = terms.variance[t] = 1.0 / draw_gamma(rng, SHAPE + 0.5 * len(effects), SCALE + 0.5 * squares)

    fitted, weighted = terms.scratch[1], terms.scratch[2]
    fill_fitted(terms, t, work, fitted)
    multiply(work.weight, fitted, weighted)
    curvature, score = dot(weighted, fitted), dot(weighted, residual)
    c = 1.0 + (score + math.sqrt(curvature) * rng.standard_normal()) / curvature
    # c comes from the likelihood, so the prior of √v alone decides.
    log_ratio = SCALE / v * (1.0 - 1.0 / (c * c)) - (2.0 * SHAPE + 1.0) * math.log(abs(c))
    if rng.standard_exponential() > -log_ratio:
        add_scaled(residual, 1.0 - c, fitted)
        copy(effects, effects, c)
        terms.variance[t] = bounded(c * c * v)


@step
def trade_with_fixed(
    rng: Generator, terms: Background, fixed_variance: float, state: State
) -> None:
    """Move a fixed effect against group effects that can stand in for it. The fit does not change."""
    for trade in range(len(terms.trades)):
        a, t, row = terms.trades[trade, 0], terms.trades[trade, 1], terms.trades[trade, 2]
        effects = terms.effects[places(terms, t, row)]
        along, v = terms.directions[trade], terms.variance[t]
        curvature = score = 0.0
        for k in range(len(effects)):
            curvature += along[k] * along[k] / v
            score += along[k] * effects[k] / v
        by = draw_step(rng, curvature, score, state.fixed[a], fixed_variance)
        state.fixed[a] += by
        add_scaled(effects, -by, along)


def subtract_background(_rng: Generator, chain: Chain, iteration: int) -> None:
    """Complete the residual, whenever it has been computed afresh."""
    if iteration % RECOMPUTE_EVERY == 0:
        fitted = chain.background.scratch[1]
        for t in range(len(chain.background.variance)):
            fill_fitted(chain.background, t, chain.work, fitted)
            add_scaled(chain.state.residual, -1.0, fitted)


def update_background(rng: Generator, chain: Chain, iteration: int) -> None:
    """Update the terms that are due, in the weighted regression."""
    terms, work, residual = chain.background, chain.work, chain.state.residual
    add_scaled(residual, -1.0, work.shift)
    for t in range(len(terms.variance)):
        if (iteration + t) % terms.shape[t, PERIOD] == 0:
            for row in range(terms.bounds[t, MULTIPLIERS], terms.bounds[t + 1, MULTIPLIERS]):
                update_effects(rng, terms, t, row, residual, work)
            update_variance(rng, terms, t, residual, work)
    add_scaled(residual, 1.0, work.shift)
    trade_with_fixed(rng, terms, chain.setup.fixed_variance, chain.state)
