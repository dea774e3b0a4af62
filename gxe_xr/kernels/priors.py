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
from .structs import ChainPointer, Ints, Work


@step
def list_members(size: Ints, work: Work) -> int:
    """List the genes that have any effect included, for this step and the later ones."""
    count = 0
    for j in range(len(size)):
        if size[j] > 0:
            work.members[count] = j
            count += 1
    work.n_members[0] = count
    return count


def update_product_slabs(rng: Generator, pointer: ChainPointer, iteration: int) -> None:
    """Draw the latent variances and s² of the sparse group spike and slab."""
    c = pointer[0]
    update_product_slab(rng, c.state, c.work.members[: list_members(c.state.size, c.work)])
    if c.model.fit_slab_eta and iteration < c.model.warmup:
        update_slab_eta(c.state.hyper, iteration)


def update_laplace_slabs(rng: Generator, pointer: ChainPointer, _iteration: int) -> None:
    """Draw η and the latent variances of the other five priors."""
    c = pointer[0]
    members = c.work.members[: list_members(c.state.size, c.work)]
    update_laplace_shrinkage(rng, c.model, c.state, members)
    update_laplace_variances(rng, c.model, c.state, members)


def update_spike(rng: Generator, pointer: ChainPointer, iteration: int) -> None:
    """Draw π0 and π1, and in warm-up learn how often to visit each gene."""
    c = pointer[0]
    members = c.work.members[: c.work.n_members[0]]
    update_rates(rng, c.model, c.state, members)
    tabulate_patterns(c.state.hyper, c.work)
    if iteration < c.model.warmup:
        learn_schedule(c.state, members, iteration)
