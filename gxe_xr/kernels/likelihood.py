"""The two likelihood steps. Each leaves a weighted regression of y - `shift`, with `weight`."""

import math

from numpy.random import Generator

from .compiler import step
from .structs import PRECISION, SPARSE_GROUP, Floats, Model, State, Work
from .variates import draw_gamma, reciprocal_wald
from .vectors import copy, loss, smoothed_slope

# In units of 1/ν. For normal errors it is 0.3 sd.
SMOOTHING = 0.75


@step
def slab_scales_with_noise(model: Model) -> bool:
    """Tell whether beta's prior variance carries the factor σ²."""
    return not model.robust and not (model.spike and model.structure == SPARSE_GROUP)


@step
def slab_unit(model: Model, state: State) -> float:
    """Return v, the factor between a latent variance and beta's prior variance."""
    return 1.0 / state.hyper[PRECISION] if slab_scales_with_noise(model) else 1.0


@step
def approximate(model: Model, n: int, precision: float, residual: Floats, slope: Floats) -> float:
    """Write the log likelihood's slope in each fitted value, and return its mean curvature.

    Laplace's is ν times the residuals' density at zero. Only proposals rest on this estimate.
    """
    if not model.robust:
        copy(residual, slope, precision)
        return precision
    width = SMOOTHING / precision
    inside = smoothed_slope(residual, precision, model.quantile, width, slope) - (len(residual) - n)
    return precision * (inside + 1.0) / (2.0 * width * n)


@step
def update_laplace_noise(rng: Generator, model: Model, n: int, state: State, work: Work) -> None:
    """Draw ν with u integrated out, then u."""
    tau, residual = model.quantile, state.residual
    nu = draw_gamma(rng, model.noise[0] + n, model.noise[1] + loss(residual, model.robust, tau))
    state.hyper[PRECISION] = nu

    psi = (1.0 - 2.0 * tau) / (tau * (1.0 - tau))
    kappa2 = 2.0 / (tau * (1.0 - tau))
    per_residual = 1.0 / math.sqrt(psi * psi + 2.0 * kappa2)
    shape = nu * (psi * psi / kappa2 + 2.0)
    # The random numbers come first, so that the arithmetic can vectorise.
    normal, uniform = work.first, work.second
    for i in range(n):
        normal[i], uniform[i] = rng.standard_normal(), rng.random()
    for i in range(n):
        u = reciprocal_wald(abs(residual[i]) * per_residual, shape, normal[i], uniform[i])
        work.weight[i] = nu / (kappa2 * u)
        work.shift[i] = psi * u


@step
def update_normal_noise(
    rng: Generator, model: Model, n: int, state: State, work: Work, n_members: int
) -> None:
    """Draw 1/σ², which the slabs inform too when they scale with it."""
    shape = model.noise[0] + 0.5 * n
    rate = model.noise[1] + loss(state.residual, model.robust, model.quantile)
    if slab_scales_with_noise(model):
        for j in work.members[:n_members]:
            shape += 0.5 * state.size[j]
            for e in range(state.beta.shape[1]):
                if state.variance[j, e] > 0.0:
                    rate += 0.5 * state.beta[j, e] ** 2 / state.variance[j, e]
    precision = draw_gamma(rng, shape, rate)
    state.hyper[PRECISION] = precision
    for i in range(n):
        work.weight[i] = precision
