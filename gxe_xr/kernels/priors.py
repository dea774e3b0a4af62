"""The steps that draw the prior's parameters given beta."""

from numpy.random import Generator

from .compiler import step
from .patterns import tabulate_patterns, update_rates
from .schedule import learn_schedule
from .slabs import (
    update_laplace_shrinkage,
    update_laplace_variances,
    update_product_slab,
    update_slab_eta,
)
from .structs import Chain, Shorts, Work
from .vectors import list_nonzero


@step
def list_members(size: Shorts, work: Work) -> int:
    """List the genes that have any effect included, for this step and the later ones."""
    work.n_members[0] = list_nonzero(size, work.members)
    return work.n_members[0]


def update_product_slabs(rng: Generator, c: Chain, iteration: int) -> None:
    """Draw the latent variances and s² of the sparse group spike and slab."""
    update_product_slab(rng, c.state, c.work.members[: list_members(c.state.size, c.work)])
    if c.model.fit_slab_eta and iteration < c.model.warmup:
        update_slab_eta(c.state.hyper, iteration)


def update_laplace_slabs(rng: Generator, c: Chain, _iteration: int) -> None:
    """Draw η and the latent variances of the other five priors."""
    members = c.work.members[: list_members(c.state.size, c.work)]
    update_laplace_shrinkage(rng, c.model, c.state, members)
    update_laplace_variances(rng, c.model, c.state, members)


def update_spike(rng: Generator, c: Chain, iteration: int) -> None:
    """Draw π0 and π1, and in warm-up learn how often to visit each gene."""
    members = c.work.members[: c.work.n_members[0]]
    update_rates(rng, c.model, c.state, members)
    tabulate_patterns(c.state.hyper, c.work)
    if iteration < c.model.warmup:
        learn_schedule(c.state, members, iteration, c.schedule)
