"""The steps of one iteration, and the loop that runs them and records draws."""

from collections.abc import Callable
from types import ModuleType

from numpy.random import Generator

from ..arrays import Ints
from .allocation import has_few_samples
from .compiler.decorators import entry_point, step
from .compiler.pointers import call_step, pointer_to
from .moves.births import visit_scheduled_genes
from .moves.compensated_genes import move_compensated_genes
from .moves.compensated_loci import jump_in_compensated_loci
from .moves.pairs import move_pairs
from .moves.pool import move_pool
from .moves.regions import jump_in_regions, learn_anchors
from .moves.schedule import list_members
from .moves.swaps import move_effects, swap_genes
from .moves.weak_interactions import TURNS, move_weak_interactions
from .numerics.vectors import list_nonzero
from .structs import ALONE, Chain, Output, State
from .updates.amplification import restore_multiplier, update_amplification
from .updates.background import subtract_background, update_background
from .updates.censoring import forget_censored, impute_censored, restore_censored
from .updates.coefficients import recompute_residual, update_coefficients
from .updates.noise_scale import restore_noise_scale, update_noise_scale
from .updates.rare_terms import subtract_rare_terms, update_rare_terms

Step = Callable[[Generator, Chain, int], None]


# These come last, and take about as long to compile as the rest together.
MOVES = (
    swap_genes,
    move_effects,
    visit_scheduled_genes,
    move_pool,
    move_compensated_genes,
    move_pairs,
    move_weak_interactions,
)


def rounds(chain: Chain) -> int:
    """Return how often all else is redrawn, given which effects are included.

    With few samples, the noise and the groups' effects mix slowest, and cost little beside many genes.
    """
    terms, is_small = chain.background, has_few_samples(chain.design.n, len(chain.state.size))
    return 3 if is_small and len(terms.variance) and not len(terms.components) else 1


def plan(chain: Chain, prior: ModuleType, likelihood: ModuleType) -> list[Step]:
    """List the steps that a chain needs, in their order."""
    linked = len(chain.graph.gene) > 0
    jumps = linked and ALONE in chain.prior.bundle
    background = len(chain.background.variance) > 0
    amplified = len(chain.amplification.slope) > 0
    unequal, censored = len(chain.scale.gamma) > 0, len(chain.limits.row) > 0
    weak = len(chain.pool.promise) > 1
    given_effects = [
        (update_noise_scale, unequal),
        # The likelihood leaves a weighted regression, which holds for the next five steps.
        (likelihood.update, True),
        (impute_censored, censored),
        (update_coefficients, True),
        (update_amplification, amplified),
        (update_background, background),
        (update_rare_terms, len(chain.rare.gene) > 0),
    ]
    steps = [
        (restore_multiplier, amplified),
        # Now and then, all that the state has by sample is worked out afresh.
        (restore_noise_scale, unequal),
        (forget_censored, censored),
        (recompute_residual, True),
        (subtract_background, background),
        (subtract_rare_terms, len(chain.rare.gene) > 0),
        (restore_censored, censored),
        # Jumps integrate out the latent variances, which must be drawn after them.
        (jump_in_regions, jumps),
        (jump_in_compensated_loci, jumps and len(chain.compensated_loci.gene) > 0),
        (list_members, True),
        (prior.update, True),
        (learn_anchors, jumps),
        *given_effects * rounds(chain),
        # Which effects are included, with the latent weights integrated out again.
        (swap_genes, linked),
        (move_effects, jumps),
        (visit_scheduled_genes, chain.prior.spike),
        (move_pool, len(chain.pool.gene) > 0),
        (move_compensated_genes, len(chain.compensated_genes.gene) > 0),
        (move_pairs, len(chain.links.promise) > 0),
        *[(move_weak_interactions, weak), (prior.update, weak)] * TURNS,
    ]
    return [function for function, needed in steps if needed]


@step
def record(state: State, members: Ints, output: Output, draw: int, first_entry: int) -> int:
    """Write the state as a draw, and return the next free entry."""
    n_fixed, n_effects, entry = len(state.fixed), state.beta.shape[1], first_entry
    for a in range(n_fixed):
        output.scalars[draw, a] = state.fixed[a]
    for a in range(len(state.hyper)):
        output.scalars[draw, n_fixed + a] = state.hyper[a]
    for a in range(n_fixed + len(state.hyper), output.scalars.shape[1]):
        output.scalars[draw, a] = state.extra[a - n_fixed - len(state.hyper)]
    for a in range(list_nonzero(state.size, members)):
        j = members[a]
        for e in range(n_effects):
            if state.variance[j, e] > 0.0:
                output.cells[entry], output.values[entry] = j * n_effects + e, state.beta[j, e]
                entry += 1
    output.counts[draw] = entry - first_entry
    return entry


@entry_point
def iterate(
    rng: Generator, steps: Ints, chain: Chain, output: Output, start: int, stop: int
) -> tuple[int, int, int]:
    """Run iterations `start` to `stop` in place, or fewer if the output could overflow.

    `steps` holds the addresses of the plan's steps. Returns the next iteration, the draws written
    and the entries written.
    """
    pointer, draws, entries = pointer_to(chain), 0, 0
    for iteration in range(start, stop):
        if draws == len(output.counts) or entries + chain.state.beta.size > len(output.values):
            return iteration, draws, entries
        for address in steps:
            call_step(address, (rng, pointer, iteration))
        kept = iteration + 1 - chain.setup.warmup + chain.setup.watched
        if kept > 0 and kept % chain.setup.thin == 0:
            entries = record(chain.state, chain.work.members, output, draws, entries)
            draws += 1
    return stop, draws, entries
