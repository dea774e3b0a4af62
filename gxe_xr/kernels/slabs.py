"""Latent variances of the included effects, and their hyperparameters.

Excluded effects have no latent variance: it is integrated out, and `draw_prior_variance` supplies
one when a move needs it.
"""

import math

from numpy.random import Generator

from .compiler import inlined, step
from .structs import (
    EM_SUM,
    ETA,
    GROUP,
    GROUP_ETA,
    INDIVIDUAL,
    PRECISION,
    S2,
    SLAB_ETA,
    SPARSE_GROUP,
    Floats,
    Ints,
    Model,
    State,
)
from .variates import (
    bounded,
    draw_gamma,
    draw_laplace_variance,
    draw_product_variance,
    draw_shrinkage,
)

EM_WINDOW = 50


@step
def slab_unit(model: Model, state: State) -> float:
    """Return v, the factor between a latent variance and beta's prior variance."""
    return 1.0 / state.hyper[PRECISION] if model.slab_scales else 1.0


@inlined
def draw_prior_variance(rng: Generator, structure: int, hyper: Floats, n_effects: int) -> float:
    """Draw a latent variance from the prior of a spike-and-slab method."""
    if structure == SPARSE_GROUP:
        return bounded(hyper[S2] * rng.standard_normal() ** 2)
    if structure == GROUP:
        return draw_gamma(rng, 0.5 * (n_effects + 1), 0.5 * hyper[ETA])
    return bounded(2.0 * rng.standard_exponential() / hyper[ETA])


@step
def typical_slab_variance(structure: int, hyper: Floats, unit: float) -> float:
    """Return the prior variance of an included effect, where effects are included one by one."""
    return hyper[S2] if structure == SPARSE_GROUP else 2.0 * unit / hyper[ETA]


@step
def log_bessel_k0(z: float) -> float:
    """Return log ∫ exp(-z cosh x) dx over x > 0. The trapezoid rule is exact to rounding here."""
    width = 0.25 / math.sqrt(1.0 + 0.25 * z)
    total, term, x = 0.5, 1.0, 0.0
    while term > 1e-17:
        x += width
        term = math.exp(-2.0 * z * math.sinh(0.5 * x) ** 2)
        total += term
    return math.log(total * width) - z


@step
def log_slab_density(structure: int, hyper: Floats, unit: float, beta: float) -> float:
    """Return the log prior density of an included effect, with its variance integrated out."""
    if structure == SPARSE_GROUP:
        s = math.sqrt(hyper[S2])
        return log_bessel_k0(bounded(abs(beta) / s)) - math.log(math.pi * s)
    rate = math.sqrt(hyper[ETA] / unit)
    return math.log(0.5 * rate) - rate * abs(beta)


@step
def norm(values: Floats) -> float:
    """Return the Euclidean length."""
    total = 0.0
    for value in values:
        total += value * value
    return math.sqrt(total)


@step
def update_product_slab(rng: Generator, state: State, members: Ints) -> None:
    """Draw ω² given β, then s², for RBSG-SS and BSG-SS."""
    count, total = 0, 0.0
    for j in members:
        for e in range(state.beta.shape[1]):
            if state.variance[j, e] > 0.0:
                state.variance[j, e] = draw_product_variance(rng, state.beta[j, e], state.hyper[S2])
                count += 1
                total += state.variance[j, e]
    state.hyper[S2] = 1.0 / draw_gamma(rng, 1.0 + 0.5 * count, state.hyper[SLAB_ETA] + 0.5 * total)


@step
def update_laplace_shrinkage(rng: Generator, model: Model, state: State, members: Ints) -> None:
    """Draw η given β, with the latent variances integrated out."""
    count, absolute, norms = 0, 0.0, 0.0
    for j in members:
        count += state.size[j]
        norms += norm(state.beta[j])
        for value in state.beta[j]:
            absolute += abs(value)
    sd = math.sqrt(slab_unit(model, state))
    total = norms if model.structure == GROUP else absolute
    state.hyper[ETA] = draw_shrinkage(rng, model.shrinkage, count, total / sd)
    if model.structure == SPARSE_GROUP:
        # The power of η1 in the joint prior cancels exactly against integrating out r.
        state.hyper[GROUP_ETA] = draw_shrinkage(rng, model.shrinkage, 0, norms / sd)


@step
def update_laplace_variances(rng: Generator, model: Model, state: State, members: Ints) -> None:
    """Draw the latent variances of the lasso, group lasso and sparse group lasso."""
    per_sd = 1.0 / math.sqrt(slab_unit(model, state))
    eta = state.hyper[ETA]
    gene_eta = eta if model.structure == GROUP else state.hyper[GROUP_ETA]
    for j in members:
        shared = 0.0
        if model.structure != INDIVIDUAL:
            shared = draw_laplace_variance(rng, norm(state.beta[j]) * per_sd, gene_eta)
        for e in range(state.beta.shape[1]):
            if model.structure == GROUP:
                state.variance[j, e] = shared
            elif state.variance[j, e] > 0.0:
                own = draw_laplace_variance(rng, abs(state.beta[j, e]) * per_sd, eta)
                state.variance[j, e] = own * shared / (own + shared) if shared > 0.0 else own


@step
def update_slab_eta(hyper: Floats, iteration: int) -> None:
    """Take a Monte Carlo EM step, η ← 1 / mean(1/s²), at the end of each window."""
    hyper[EM_SUM] += 1.0 / hyper[S2]
    if (iteration + 1) % EM_WINDOW == 0:
        hyper[SLAB_ETA] = EM_WINDOW / hyper[EM_SUM]
        hyper[EM_SUM] = 0.0
