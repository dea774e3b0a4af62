"""Censored outcomes, drawn beyond their limits. The other steps then take them as observed.

Given the latent weights every error is normal, so this step serves all continuous likelihoods.
"""

import math

from numpy.random import Generator

from ..compiler.decorators import inlined
from ..structs import Chain


@inlined
def draw_excess(rng: Generator, bound: float) -> float:
    """Draw by how much a standard normal exceeds a bound, given that it does."""
    while bound < 0.2:
        normal = rng.standard_normal()
        if normal > bound:
            return normal - bound
    gap = 2.0 / (bound + math.sqrt(bound * bound + 4.0))  # Robert's best rate, less the bound
    while True:
        excess = rng.standard_exponential() / (bound + gap)
        if not 2.0 * rng.standard_exponential() < (excess - gap) ** 2:  # NaN must end the loop too
            return excess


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
