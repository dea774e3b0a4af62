"""The group lasso: a gene's effects share one variance. With a spike, it is in with probability π0."""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..numerics.variates import draw_gamma, draw_laplace_variance, draw_shrinkage
from ..numerics.vectors import norm
from ..structs import ETA, LOGIT_PI0, LOGIT_PI1, Chain, Prior
from .interface import slab_unit
from .rates import CERTAIN, draw_logit, draw_pattern, log_pattern

__all__ = ["draw_pattern", "log_pattern"]


def draw_bundle(rng: Generator, prior: Prior, _e: int, out: Floats) -> None:
    """Draw one variance from Gamma((L + 1)/2, η/2)."""
    out[:] = draw_gamma(rng, 0.5 * (len(out) + 1), 0.5 * prior.hyper[ETA])


def update(rng: Generator, c: Chain, _iteration: int) -> None:
    """Draw η with the latent variances integrated out, then those, then π0."""
    state, hyper, members = c.state, c.state.hyper, c.work.members[: c.work.n_members[0]]
    (p, n_effects), sd, total = state.beta.shape, math.sqrt(slab_unit(c.prior)), 0.0
    for j in members:
        total += norm(state.beta[j])
    hyper[ETA] = draw_shrinkage(rng, c.prior.shrinkage, len(members) * n_effects, total / sd)
    for j in members:
        state.variance[j] = draw_laplace_variance(rng, norm(state.beta[j]) * (1.0 / sd), hyper[ETA])
    if c.prior.spike:
        hyper[LOGIT_PI0] = draw_logit(
            rng, c.prior.gene_inclusion, len(members), p + c.prior.dropped
        )
        hyper[LOGIT_PI1] = CERTAIN
