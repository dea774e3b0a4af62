"""Laplace errors with ν held where the posterior's spread is the estimates' own.

The score has variance ν²τ(1 - τ) and the curvature is νf, with f the errors' density at zero. They agree
at ν = f / (τ(1 - τ)). Warm-up estimates f from the errors within a window, and then freezes it.
"""

import math

from numpy.random import Generator

from ..compiler.decorators import step
from ..structs import PRECISION, Chain, Errors
from .laplace import (
    approximate,
    draw_beyond,
    draw_rate,
    draw_weights,
    linearise,
    loss,
    smoothed_slope,
)

__all__ = ["approximate", "draw_beyond", "linearise", "loss", "update"]

# Places in Errors.own. FITTED is the ν that describes the errors, and SHARE of them fill the window.
FITTED, SHARE, WIDTH, DENSITY = range(4)


@step
def learn_rate(errors: Errors, inside: float, iteration: int) -> None:
    """Average the density over about the last quarter of the chain, and adjust the window."""
    own, tau, share = errors.own, errors.quantile, (inside + 1.0) / errors.n
    own[DENSITY] += (share / (2.0 * own[WIDTH]) - own[DENSITY]) * min(4.0 / (iteration + 1), 1.0)
    own[WIDTH] *= math.exp(0.2 * math.log(own[SHARE] / share))
    # Ties at the quantile have no density. Errors on both sides of them bound what they can tell.
    own[WIDTH] = max(own[WIDTH], 0.1 * own[SHARE] / (own[FITTED] * tau * (1.0 - tau)))
    errors.hyper[PRECISION] = own[DENSITY] / (tau * (1.0 - tau))


def update(rng: Generator, chain: Chain, iteration: int) -> None:
    """Draw u given the held ν. The fitted ν is drawn too, for predictive intervals alone."""
    errors, residual = chain.errors, chain.state.residual
    own, tau = errors.own, errors.quantile
    own[FITTED] = draw_rate(rng, chain.setup.noise, errors, residual)
    if iteration == 0:
        own[WIDTH] = own[SHARE] / (own[FITTED] * tau * (1.0 - tau))
    if iteration < max(chain.setup.warmup, 1):
        inside = smoothed_slope(errors, residual, own[WIDTH], chain.work.slope)
        learn_rate(errors, inside, iteration)
    draw_weights(rng, errors, residual, chain.work)
