"""A binary outcome: given a Pólya-Gamma weight, it is normal around the log odds.

The design's y is zero, so a residual is minus the log odds. `errors.side` is 1 for a case, -1 for a
control and 0 in the padding.
"""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import inlined, vectorised
from ..numerics.vectors import dot, exponential
from ..structs import Chain, Errors

CHUNK = 512  # factors of at most 2, whose product cannot overflow
# Where the density changes from one series to the other, and the mass of the envelope to its left.
JOIN = 0.64
LEVY_MASS = 2.0 * math.erfc(1.0 / math.sqrt(2.0 * JOIN))


@vectorised
def softplus_sum(residual: Floats, side: Floats) -> float:
    """Return Σ log(1 + exp(side × residual)). Products vectorise, and logarithms do not."""
    total, product = 0.0, 1.0
    for i in range(len(residual)):
        against = side[i] * residual[i]
        total += against if against > 0.0 else 0.0
        product *= 1.0 + exponential(-abs(against))
    return total + math.log(product)


@vectorised
def fill_slope(residual: Floats, side: Floats, slope: Floats) -> float:
    """Write y - p, and return Σ p(1 - p). Proposals can do with Padé's tanh, which is within 0.002."""
    total = 0.0
    for i in range(len(residual)):
        h = -0.5 * residual[i]
        h = -3.6 if h < -3.6 else 3.6 if h > 3.6 else h
        h2 = h * h
        tanh = h * (945.0 + h2 * (105.0 + h2)) / (945.0 + h2 * (420.0 + 15.0 * h2))
        seen = side[i] * side[i]
        slope[i] = 0.5 * (side[i] - seen * tanh)
        total += seen * (1.0 - tanh * tanh)
    return 0.25 * total


def loss(errors: Errors, residual: Floats) -> float:
    """Return minus the log likelihood."""
    total = 0.0
    for start in range(0, len(residual), CHUNK):
        total += softplus_sum(residual[start : start + CHUNK], errors.side[start : start + CHUNK])
    return total


def approximate(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Write the slope, and return the mean curvature, which separation must not make zero."""
    return (fill_slope(residual, errors.side, slope) + 0.25) / errors.n


def linearise(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Write the slope, and return the curvature at the share of cases."""
    fill_slope(residual, errors.side, slope)
    return 0.25 * (1.0 - (dot(errors.side, errors.per_scale) / errors.n) ** 2)


@inlined
def draw_left(rng: Generator, z: float) -> float:
    """Draw from the left part of the envelope, or return 0 to reject."""
    if z < 1.0 / JOIN:  # a Lévy law cut at JOIN, and then tilted
        while True:
            excess = rng.standard_exponential()
            if excess * excess * JOIN <= 2.0 * rng.standard_exponential():
                break
        x = JOIN / (1.0 + JOIN * excess) ** 2
        return x if rng.standard_exponential() > 0.5 * z * z * x else 0.0
    h = 0.5 * rng.standard_normal() ** 2  # an inverse Gaussian with mean 1/z
    root = z + h + math.sqrt(h * (h + 2.0 * z))
    x = 1.0 / root if rng.random() * (root + z) <= root else root / (z * z)
    return x if x < JOIN else 0.0


@inlined
def is_under_density(rng: Generator, x: float) -> bool:
    """Accept or reject by the alternating series, whose second term is below 0.006 of its first."""
    uniform, total, k = rng.random(), 1.0, 0
    if uniform < 0.994:
        return True
    decay = 0.5 * math.pi**2 * x if x > JOIN else 2.0 / x
    while True:
        k += 1
        term = (2 * k + 1) * math.exp(-k * (k + 1) * decay)
        total += -term if k % 2 else term
        if (uniform < total) == (k % 2 == 1):
            return k % 2 == 1


@inlined
def draw_polya_gamma(rng: Generator, log_odds: float) -> float:
    """Draw PG(1, log odds), by Devroye's method with an envelope that needs no normal integral."""
    z = 0.5 * abs(log_odds)
    if not z < 1e100:
        return math.nan
    rate = 0.125 * math.pi**2 + 0.5 * z * z
    if z < 1.0 / JOIN:
        odds = 0.5 * math.pi / (rate * LEVY_MASS) * math.exp(-rate * JOIN)
    else:
        odds = 0.25 * math.pi / rate * math.exp(z - rate * JOIN)
    while True:
        if rng.random() * (1.0 + odds) < odds:
            x = JOIN + rng.standard_exponential() / rate
        else:
            x = draw_left(rng, z)
        if x > 0.0 and is_under_density(rng, x):
            return 0.25 * x


def update(rng: Generator, chain: Chain, _iteration: int) -> None:
    """Draw the weights."""
    for i in range(chain.errors.n):
        weight = chain.work.weight[i] = draw_polya_gamma(rng, chain.state.residual[i])
        chain.work.shift[i] = -0.5 * chain.errors.side[i] / weight
