"""RBSG-SS and BSG-SS: a gene is in with π0, then each effect with π1. Its slab is ωb, ω ~ N(0, s²)."""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step
from ..numerics.variates import bounded, draw_gamma, draw_product_variance
from ..structs import EM_SUM, LOGIT_PI0, LOGIT_PI1, S2, SLAB_ETA, Chain, Prior
from .rates import draw_pattern, log_add, log_pair, log_pattern

__all__ = ["draw_pattern", "log_pattern"]

SLICE_WIDTH = 6.0
EM_WINDOW = 50
Counts = tuple[int, int, int]  # genes, included genes and included effects


def draw_variance(rng: Generator, prior: Prior, _e: int) -> float:
    """Draw ω²."""
    return bounded(prior.hyper[S2] * rng.standard_normal() ** 2)


def slab_variance(prior: Prior, _e: int) -> float:
    """Return s²."""
    return prior.hyper[S2]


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


def log_slab(prior: Prior, _e: int, beta: float) -> float:
    """Return the log density of a product of two normals."""
    s = math.sqrt(prior.hyper[S2])
    return log_bessel_k0(bounded(abs(beta) / s)) - math.log(math.pi * s)


@step
def update_slab_eta(hyper: Floats, iteration: int) -> None:
    """Take a Monte Carlo EM step, η ← 1 / mean(1/s²), at the end of each window."""
    hyper[EM_SUM] += 1.0 / hyper[S2]
    if (iteration + 1) % EM_WINDOW == 0:
        hyper[SLAB_ETA] = EM_WINDOW / hyper[EM_SUM]
        hyper[EM_SUM] = 0.0


@step
def log_rates_posterior(prior: Prior, logit0: float, logit1: float, counts: Counts) -> float:
    """Return the log density of both logits."""
    (p, genes, effects), n_effects = counts, len(prior.bundle)
    (in0, out0), (in1, out1) = log_pair(logit0), log_pair(logit1)
    return (
        (prior.gene_inclusion[0] + genes) * in0
        + prior.gene_inclusion[1] * out0
        + (prior.effect_inclusion[0] + effects) * in1
        + (prior.effect_inclusion[1] + genes * n_effects - effects) * out1
        + (p - genes) * log_add(out0, in0 + n_effects * out1)
    )


@step
def slice_rates(rng: Generator, prior: Prior, counts: Counts, along0: float, along1: float) -> None:
    """Slice-sample the logits along one direction."""
    start0, start1 = prior.hyper[LOGIT_PI0], prior.hyper[LOGIT_PI1]
    level = log_rates_posterior(prior, start0, start1, counts) - rng.standard_exponential()
    low = -SLICE_WIDTH * rng.random()
    high = low + SLICE_WIDTH
    while True:
        t = low + (high - low) * rng.random()
        logit0, logit1 = start0 + t * along0, start1 + t * along1
        if log_rates_posterior(prior, logit0, logit1, counts) >= level:
            prior.hyper[LOGIT_PI0], prior.hyper[LOGIT_PI1] = logit0, logit1
            return
        low, high = (t, high) if t < 0.0 else (low, t)


def update(rng: Generator, c: Chain, iteration: int) -> None:
    """Draw each ω², then s², then π0, π1 and both along the ridge where their product is constant."""
    state, hyper, members = c.state, c.state.hyper, c.work.members[: c.work.n_members[0]]
    count, total = 0, 0.0
    for j in members:
        for e in range(state.beta.shape[1]):
            if state.variance[j, e] > 0.0:
                state.variance[j, e] = draw_product_variance(rng, state.beta[j, e], hyper[S2])
                count, total = count + 1, total + state.variance[j, e]
    hyper[S2] = 1.0 / draw_gamma(rng, 1.0 + 0.5 * count, hyper[SLAB_ETA] + 0.5 * total)
    if c.prior.fit_slab_eta and iteration < c.setup.warmup:
        update_slab_eta(hyper, iteration)
    counts = (len(state.size) + c.prior.dropped, len(members), count)
    for along0, along1 in ((1.0, 0.0), (0.0, 1.0), (1.0, -1.0)):
        slice_rates(rng, c.prior, counts, along0, along1)
