"""Normal errors. PRECISION is 1/σ²."""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import vectorised
from ..numerics.variates import draw_excess, draw_gamma
from ..structs import PRECISION, Chain, Errors


@vectorised
def half_squares(errors: Errors, residual: Floats) -> float:
    """Return half the errors' sum of squares."""
    total, per_scale = 0.0, errors.per_scale
    for i in range(len(residual)):
        error = residual[i] * per_scale[i]
        total += error * error
    return 0.5 * total


def loss(errors: Errors, residual: Floats) -> float:
    """Return minus the log likelihood."""
    return errors.hyper[PRECISION] * half_squares(errors, residual)


def approximate(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Write the exact slope."""
    precision, per_scale = errors.hyper[PRECISION], errors.per_scale
    for i in range(len(residual)):
        slope[i] = precision * per_scale[i] * per_scale[i] * residual[i]
    return precision


linearise = approximate


def draw_beyond(rng: Generator, errors: Errors, bound: float, _side: float) -> float:
    """Draw from the normal tail."""
    root = math.sqrt(errors.hyper[PRECISION])
    return draw_excess(rng, bound * root) / root


def update(rng: Generator, chain: Chain, _iteration: int) -> None:
    """Draw 1/σ², which the slabs inform too when they scale with it."""
    model, state, work, errors = chain.setup, chain.state, chain.work, chain.errors
    shape = model.noise[0] + 0.5 * errors.n
    rate = model.noise[1] + half_squares(errors, state.residual)
    if chain.prior.scales:
        for j in work.members[: work.n_members[0]]:
            shape += 0.5 * state.size[j]
            for e in range(state.beta.shape[1]):
                if state.variance[j, e] > 0.0:
                    rate += 0.5 * state.beta[j, e] ** 2 / state.variance[j, e]
    precision = state.hyper[PRECISION] = draw_gamma(rng, shape, rate)
    weight, per_scale = work.weight, errors.per_scale
    for i in range(errors.n):
        weight[i] = precision * per_scale[i] * per_scale[i]
