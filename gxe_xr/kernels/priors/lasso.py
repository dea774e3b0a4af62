"""The lasso: each effect is Laplace, or with a spike is so with probability π1."""

import math

from numpy.random import Generator

from ..compiler.decorators import step
from ..numerics.variates import bounded, draw_laplace_variance, draw_shrinkage
from ..structs import ETA, LOGIT_PI0, LOGIT_PI1, Chain, Prior
from .interface import slab_unit
from .rates import CERTAIN, draw_logit, draw_pattern, log_pattern

__all__ = ["draw_pattern", "log_pattern"]


def draw_variance(rng: Generator, prior: Prior, _e: int) -> float:
    """Draw from the exponential law of rate η/2."""
    return bounded(2.0 * rng.standard_exponential() / prior.hyper[ETA])


def slab_variance(prior: Prior, _e: int) -> float:
    """Return the Laplace law's variance."""
    return 2.0 * slab_unit(prior) / prior.hyper[ETA]


def log_slab(prior: Prior, _e: int, beta: float) -> float:
    """Return its log density."""
    rate = math.sqrt(prior.hyper[ETA] / slab_unit(prior))
    return math.log(0.5 * rate) - rate * abs(beta)


@step
def update_lasso_eta(rng: Generator, c: Chain, sd: float) -> int:
    """Draw η with the latent variances integrated out, and return the number of effects."""
    count, total = 0, 0.0
    for j in c.work.members[: c.work.n_members[0]]:
        count += c.state.size[j]
        for value in c.state.beta[j]:
            total += abs(value)
    c.state.hyper[ETA] = draw_shrinkage(rng, c.prior.shrinkage, count, total / sd)
    return count


def update(rng: Generator, c: Chain, _iteration: int) -> None:
    """Draw η, then the latent variances, then π1."""
    state, hyper, sd = c.state, c.state.hyper, math.sqrt(slab_unit(c.prior))
    count, per_sd = update_lasso_eta(rng, c, sd), 1.0 / sd
    for j in c.work.members[: c.work.n_members[0]]:
        for e in range(state.beta.shape[1]):
            if state.variance[j, e] > 0.0:
                size = abs(state.beta[j, e]) * per_sd
                state.variance[j, e] = draw_laplace_variance(rng, size, hyper[ETA])
    if c.prior.spike:
        hyper[LOGIT_PI0] = CERTAIN
        cells = state.beta.size + c.prior.dropped * state.beta.shape[1]
        hyper[LOGIT_PI1] = draw_logit(rng, c.prior.effect_inclusion, count, cells)
