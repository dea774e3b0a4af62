"""Student's t errors: normal ones with a latent gamma weight. PRECISION is 1/σ².

The degrees of freedom have a Gamma(2, 0.1) prior, cut at 1.
"""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step, vectorised
from ..numerics.variates import draw_gamma, fill_gammas
from ..numerics.vectors import copy
from ..structs import PRECISION, Chain, Errors
from .interface import clipped_slope

DF = 0  # its place in Errors.own
DF_SHAPE, DF_RATE = 2.0, 0.1
CHUNK = 128
# Warm-up begins with normal errors. Once the few carriers of a large effect count as outliers, their slope
# is nearly zero, and no move would bring it in.
NORMAL_START, FIRST_DF = 4, 5.0


@vectorised
def product(residual: Floats, per_scale: Floats, factor: float) -> float:
    """Return Π(1 + factor × error²)."""
    total = 1.0
    for i in range(len(residual)):
        error = residual[i] * per_scale[i]
        total *= 1.0 + factor * error * error
    return total


@step
def log_terms(errors: Errors, residual: Floats, factor: float) -> float:
    """Return Σ log(1 + factor × error²). Products vectorise, and logarithms do not."""
    total, per_scale = 0.0, errors.per_scale
    for start in range(0, len(residual), CHUNK):
        part = product(residual[start : start + CHUNK], per_scale[start : start + CHUNK], factor)
        if part < math.inf:
            total += math.log(part)
        else:
            for i in range(start, min(start + CHUNK, len(residual))):
                total += math.log1p(factor * (residual[i] * per_scale[i]) ** 2)
    return total


@vectorised
def fill_slope(errors: Errors, residual: Floats, slope: Floats) -> None:
    """Write the exact slope."""
    df, precision, per_scale = errors.own[DF], errors.hyper[PRECISION], errors.per_scale
    top, offset = df + 1.0, df / precision
    for i in range(len(residual)):
        error = residual[i] * per_scale[i]
        slope[i] = top * error * per_scale[i] / (offset + error * error)


@step
def information(errors: Errors) -> float:
    """Return the expected curvature."""
    return errors.hyper[PRECISION] * (errors.own[DF] + 1.0) / (errors.own[DF] + 3.0)


def loss(errors: Errors, residual: Floats) -> float:
    """Return minus the log likelihood."""
    df = errors.own[DF]
    return 0.5 * (df + 1.0) * log_terms(errors, residual, errors.hyper[PRECISION] / df)


def approximate(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Write the exact slope, and return the expected curvature."""
    fill_slope(errors, residual, slope)
    return information(errors)


def linearise(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Clip the errors, since the exact slope falls back to zero."""
    return clipped_slope(errors, residual, information(errors), slope)


def draw_beyond(rng: Generator, errors: Errors, bound: float, _side: float) -> float:
    """Take one coordinate of a bivariate t, whose radius is drawn beyond the bound by inversion."""
    df, root = errors.own[DF], math.sqrt(errors.hyper[PRECISION])
    least = max(bound * root, 0.0) ** 2
    arc = 0.5 * math.pi if bound > 0.0 else math.pi
    while True:
        square = least + (df + least) * math.expm1(2.0 * rng.standard_exponential() / df)
        excess = math.sqrt(square) * math.cos(arc * rng.random()) / root - bound
        if not excess < 0.0:  # NaN must end the loop too
            return excess


@step
def log_posterior(
    errors: Errors, residual: Floats, prior: tuple[float, float], df: float, precision: float
) -> float:
    """Return the log density of (log df, log precision), with the weights integrated out."""
    each = math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df) + 0.5 * math.log(precision / df)
    total = errors.n * each - 0.5 * (df + 1.0) * log_terms(errors, residual, precision / df)
    total += DF_SHAPE * math.log(df) - DF_RATE * df
    return total + prior[0] * math.log(precision) - prior[1] * precision


@step
def update_df(rng: Generator, prior: tuple[float, float], errors: Errors, residual: Floats) -> None:
    """Take a Metropolis step along the ridge on which df and σ make up for each other."""
    df, precision = errors.own[DF], errors.hyper[PRECISION]
    stride = 1.5 * (4.0 / math.sqrt(errors.n + 16.0)) ** rng.random()
    new = df * math.exp(stride * rng.standard_normal())
    if new < 1.0:
        return
    moved = precision * ((1.0 + 1.0 / new) / (1.0 + 1.0 / df)) ** 2
    gain = log_posterior(errors, residual, prior, new, moved)
    if rng.standard_exponential() > log_posterior(errors, residual, prior, df, precision) - gain:
        errors.own[DF], errors.hyper[PRECISION] = new, moved


@vectorised
def scale_weights(errors: Errors, residual: Floats, weight: Floats) -> float:
    """Divide gamma draws by their rates, and return the weighted sum of squares."""
    df, precision, per_scale, squares = (
        errors.own[DF],
        errors.hyper[PRECISION],
        errors.per_scale,
        0.0,
    )
    for i in range(len(weight)):
        per_variance, square = per_scale[i] * per_scale[i], residual[i] * residual[i]
        weight[i] *= 2.0 * per_variance / (df + precision * per_variance * square)
        squares += weight[i] * square
    return squares


def update(rng: Generator, chain: Chain, iteration: int) -> None:
    """Draw df, then the weights, and then 1/σ² given them."""
    errors, residual, weight = chain.errors, chain.state.residual, chain.work.weight
    if iteration <= NORMAL_START < chain.setup.warmup:
        errors.own[DF] = 1e4 if iteration < NORMAL_START else FIRST_DF
    else:
        update_df(rng, chain.setup.noise, errors, residual)
    df = errors.own[DF]
    fill_gammas(rng, 0.5 * (df + 1.0), weight[: errors.n])
    squares = scale_weights(errors, residual, weight)
    shape, rate = chain.setup.noise
    precision = errors.hyper[PRECISION] = draw_gamma(
        rng, shape + 0.5 * errors.n, rate + 0.5 * squares
    )
    copy(weight, weight, precision)
