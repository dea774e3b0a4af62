"""Noise that depends on E: log s = Xγ plus a known part, with any latent weights integrated out.

The columns of X are orthogonal and sum to zero. So Σ log s is fixed, and γ enters through the loss alone.
"""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step, vectorised
from ..likelihoods.interface import approximate, loss
from ..numerics.strata import project, subtract
from ..numerics.vectors import copy, exponential, multiply
from ..structs import Chain, Errors, NoiseScale, Work
from .coefficients import RECOMPUTE_EVERY

PRIOR_SD = 0.5
# What a sample tells of its log scale: 1 under Laplace errors, and 2 under normal ones.
INFORMATION = 1.5
SHORTEST_STRIDE = 0.02


@vectorised
def exponentiate(values: Floats) -> None:
    """Replace values by their exponentials."""
    for i in range(len(values)):
        values[i] = exponential(values[i])


@step
def fill_per_scale(scale: NoiseScale, gamma: Floats, work: Work, out: Floats) -> None:
    """Write 1/s."""
    copy(work.ones, out, 0.0)
    subtract(out, work.ones, scale.columns, work.in_order, len(gamma), gamma, scale.strata)
    exponentiate(out)
    if len(scale.root_weight) > 0:
        multiply(out, scale.root_weight, out)


@step
def log_density(
    errors: Errors, residual: Floats, scale: NoiseScale, gamma: Floats, work: Work, gradient: Floats
) -> float:
    """Return γ's log posterior, and write roughly its gradient. `errors.per_scale` must be γ's."""
    approximate(errors, residual, work.slope)
    project(work.slope, residual, scale.columns, work.in_order, len(gamma), gradient, scale.strata)
    total = -loss(errors, residual)
    for a in range(len(gamma)):
        gradient[a] -= gamma[a] / PRIOR_SD**2
        total -= 0.5 * (gamma[a] / PRIOR_SD) ** 2
    return total


def restore_noise_scale(_rng: Generator, chain: Chain, iteration: int) -> None:
    """Write 1/s whenever the residual is computed again, so that a stored state need not hold it."""
    if iteration > 0 and iteration % RECOMPUTE_EVERY == 0:
        fill_per_scale(chain.scale, chain.scale.gamma, chain.work, chain.errors.per_scale)


def update_noise_scale(rng: Generator, chain: Chain, iteration: int) -> None:
    """Take a Langevin step of random length.

    The proposal q is normal, around γ plus a multiple of the rough gradient. The ratio is
    p(γ') q(γ | γ') / (p(γ) q(γ' | γ)), so the gradient need not be exact.
    """
    errors, scale, work, residual = chain.errors, chain.scale, chain.work, chain.state.residual
    gamma, before = scale.gamma, scale.scratch[2]
    new, gradient = scale.scratch[0, : len(gamma)], scale.scratch[1]
    if iteration == 0:
        fill_per_scale(scale, gamma, work, errors.per_scale)
    stride = SHORTEST_STRIDE ** rng.random()
    log_ratio = -log_density(errors, residual, scale, gamma, work, gradient)
    for a in range(len(gamma)):
        variance = stride / (INFORMATION * scale.squares[a] + PRIOR_SD**-2)
        normal = rng.standard_normal()
        new[a] = gamma[a] + variance * gradient[a] + math.sqrt((2.0 - stride) * variance) * normal
        log_ratio += 0.5 * normal * normal
    copy(errors.per_scale, before)
    fill_per_scale(scale, new, work, errors.per_scale)
    log_ratio += log_density(errors, residual, scale, new, work, gradient)
    for a in range(len(gamma)):
        variance = stride / (INFORMATION * scale.squares[a] + PRIOR_SD**-2)
        back = gamma[a] - new[a] - variance * gradient[a]
        log_ratio -= 0.5 * back * back / ((2.0 - stride) * variance)
    if rng.standard_exponential() > -log_ratio:
        copy(new, gamma)
    else:
        copy(before, errors.per_scale)
