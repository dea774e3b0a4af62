"""Asymmetric Laplace errors: normal ones with a latent variance u. PRECISION is ν."""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step, vectorised
from ..numerics.variates import draw_gamma, reciprocal_wald
from ..structs import PRECISION, Chain, Errors, Work
from .interface import clipped_slope

# In units of 1/ν. For normal errors it is 0.3 sd.
SMOOTHING = 0.75


@vectorised
def check_loss(errors: Errors, residual: Floats) -> float:
    """Return Σρ_τ of the errors."""
    total, per_scale, tilt = 0.0, errors.per_scale, 2.0 * errors.quantile - 1.0
    for i in range(len(residual)):
        total += (abs(residual[i]) + tilt * residual[i]) * per_scale[i]
    return 0.5 * total


@vectorised
def smoothed_slope(errors: Errors, residual: Floats, width: float, out: Floats) -> float:
    """Write ν ρ_τ', its step spread over ±width, and return how many errors lie within that."""
    inside, steepness, per_scale = 0.0, 0.5 / width, errors.per_scale
    nu, offset = errors.hyper[PRECISION], errors.quantile - 0.5
    for i in range(len(residual)):
        ramp = residual[i] * per_scale[i] * steepness
        inside += 1.0 if abs(ramp) < 0.5 else 0.0
        ramp = 0.5 if ramp > 0.5 else ramp
        out[i] = nu * per_scale[i] * ((-0.5 if ramp < -0.5 else ramp) + offset)
    return inside - (len(residual) - errors.n)


def loss(errors: Errors, residual: Floats) -> float:
    """Return minus the log likelihood."""
    return errors.hyper[PRECISION] * check_loss(errors, residual)


def approximate(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Write a smoothed slope. The curvature is ν times the errors' density at zero."""
    nu = errors.hyper[PRECISION]
    width = SMOOTHING / nu
    return nu * (smoothed_slope(errors, residual, width, slope) + 1.0) / (2.0 * width * errors.n)


def linearise(errors: Errors, residual: Floats, slope: Floats) -> float:
    """Take the density at zero to be a little below the Laplace law's own."""
    tau, nu = errors.quantile, errors.hyper[PRECISION]
    return clipped_slope(errors, residual, 0.75 * tau * (1.0 - tau) * nu * nu, slope)


def draw_beyond(rng: Generator, errors: Errors, bound: float, side: float) -> float:
    """Choose between the exponential tail and any stretch from the bound up to zero, by their masses."""
    nu = errors.hyper[PRECISION]
    outward = nu * (errors.quantile if side > 0.0 else 1.0 - errors.quantile)
    inward, gap = nu - outward, max(-bound, 0.0)
    stretch = -math.expm1(-inward * gap)
    if rng.random() * (inward + stretch * outward) < inward:
        return gap + rng.standard_exponential() / outward
    return gap + math.log1p(-rng.random() * stretch) / inward


@step
def draw_rate(
    rng: Generator, prior: tuple[float, float], errors: Errors, residual: Floats
) -> float:
    """Draw ν with u integrated out."""
    return draw_gamma(rng, prior[0] + errors.n, prior[1] + check_loss(errors, residual))


@step
def draw_weights(rng: Generator, errors: Errors, residual: Floats, work: Work) -> None:
    """Draw u, and write the weight and the shift that it gives."""
    tau, nu, per_scale = errors.quantile, errors.hyper[PRECISION], errors.per_scale
    psi = (1.0 - 2.0 * tau) / (tau * (1.0 - tau))
    kappa2 = 2.0 / (tau * (1.0 - tau))
    per_error = 1.0 / math.sqrt(psi * psi + 2.0 * kappa2)
    shape = nu * (psi * psi / kappa2 + 2.0)
    # The random numbers come first, in the places of the results, so that the arithmetic can vectorise.
    weight, shift = work.weight, work.shift
    for i in range(errors.n):
        weight[i], shift[i] = rng.standard_normal(), rng.random()
    for i in range(errors.n):
        size, normal, uniform = abs(residual[i]) * per_scale[i] * per_error, weight[i], shift[i]
        u = reciprocal_wald(size, shape, normal, uniform) / per_scale[i]
        weight[i], shift[i] = nu * per_scale[i] / (kappa2 * u), psi * u


def update(rng: Generator, chain: Chain, _iteration: int) -> None:
    """Draw ν, and then u."""
    errors, residual = chain.errors, chain.state.residual
    errors.hyper[PRECISION] = draw_rate(rng, chain.setup.noise, errors, residual)
    draw_weights(rng, errors, residual, chain.work)
