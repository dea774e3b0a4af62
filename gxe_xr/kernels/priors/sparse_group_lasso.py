"""RBSG and BSG, which have no spike: an effect's prior precision is its own plus its gene's."""

import math

from numpy.random import Generator

from ..numerics.variates import draw_laplace_variance, draw_shrinkage
from ..numerics.vectors import norm
from ..structs import ETA, GROUP_ETA, Chain
from .interface import slab_unit
from .lasso import update_lasso_eta


def update(rng: Generator, c: Chain, _iteration: int) -> None:
    """Draw η2 and η1 with the latent variances integrated out, and then those."""
    state, hyper, members = c.state, c.state.hyper, c.work.members[: c.work.n_members[0]]
    sd, total = math.sqrt(slab_unit(c.prior)), 0.0
    update_lasso_eta(rng, c, sd)
    for j in members:
        total += norm(state.beta[j])
    # The power of η1 in the joint prior cancels exactly against integrating out r.
    hyper[GROUP_ETA] = draw_shrinkage(rng, c.prior.shrinkage, 0, total / sd)
    for j in members:
        shared = draw_laplace_variance(rng, norm(state.beta[j]) * (1.0 / sd), hyper[GROUP_ETA])
        for e in range(state.beta.shape[1]):
            own = draw_laplace_variance(rng, abs(state.beta[j, e]) * (1.0 / sd), hyper[ETA])
            state.variance[j, e] = own * shared / (own + shared)
