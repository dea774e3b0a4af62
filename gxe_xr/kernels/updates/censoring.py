"""Censored outcomes, drawn beyond their limits. The other steps then take them as observed.

Given the latent weights every error is normal, so one quick step serves all continuous likelihoods.
Whenever the residual is computed afresh they are drawn afresh too, so a stored state need not hold them.
"""

import math

from numpy.random import Generator

from ..likelihoods.interface import draw_beyond
from ..numerics.variates import draw_excess
from ..structs import Chain
from .coefficients import RECOMPUTE_EVERY


def impute_censored(rng: Generator, chain: Chain, _iteration: int) -> None:
    """Redraw each censored outcome, and move its residual with it."""
    limits, y, residual, work = chain.limits, chain.design.y, chain.state.residual, chain.work
    for a in range(len(limits.row)):
        i = limits.row[a]
        side, root = chain.errors.side[i], math.sqrt(work.weight[i])
        centre = y[i] - residual[i] + work.shift[i]
        excess = draw_excess(rng, side * (limits.limit[a] - centre) * root)
        new = limits.limit[a] + side * excess / root
        residual[i] += new - y[i]
        y[i] = new


def forget_censored(_rng: Generator, chain: Chain, iteration: int) -> None:
    """Put each censored outcome at its limit, before the residual is computed."""
    if iteration % RECOMPUTE_EVERY == 0:
        for a in range(len(chain.limits.row)):
            chain.design.y[chain.limits.row[a]] = chain.limits.limit[a]


def restore_censored(rng: Generator, chain: Chain, iteration: int) -> None:
    """Draw them from there, with the latent weights integrated out."""
    if iteration % RECOMPUTE_EVERY == 0:
        errors, y, residual = chain.errors, chain.design.y, chain.state.residual
        for i in chain.limits.row:
            side, per_scale = errors.side[i], errors.per_scale[i]
            change = (
                side * draw_beyond(rng, errors, side * residual[i] * per_scale, side) / per_scale
            )
            residual[i] += change
            y[i] += change
