"""One iteration of every method, and the loop that records draws."""

from numpy.random import Generator

from .coefficients import recompute_residual, update_fixed_effects, update_included_genes
from .compiler import entry_point, step
from .indicators import visit_scheduled_genes
from .likelihood import slab_unit, update_laplace_noise, update_normal_noise
from .patterns import tabulate_patterns, update_rates
from .regions import jump_in_regions, learn_anchors
from .schedule import learn_schedule
from .slabs import (
    update_laplace_shrinkage,
    update_laplace_variances,
    update_product_slab,
    update_slab_eta,
)
from .structs import (
    GROUP,
    SPARSE_GROUP,
    Block,
    Design,
    Genes,
    Ints,
    Model,
    Neighbours,
    Output,
    Region,
    State,
    Work,
)
from .swaps import list_cells, move_effects, swap_genes
from .vectors import add_scaled

RECOMPUTE_EVERY = 128


@step
def list_members(size: Ints, members: Ints) -> int:
    """List the genes that have any effect included, and return how many they are."""
    count = 0
    for j in range(len(size)):
        if size[j] > 0:
            members[count] = j
            count += 1
    return count


@step
def record(state: State, output: Output, draw: int, first_entry: int) -> int:
    """Write the state as a draw, and return the next free entry."""
    n_fixed, n_effects, entry = len(state.fixed), state.beta.shape[1], first_entry
    for a in range(n_fixed):
        output.scalars[draw, a] = state.fixed[a]
    for a in range(len(state.hyper)):
        output.scalars[draw, n_fixed + a] = state.hyper[a]
    for j in range(len(state.size)):
        if state.size[j] > 0:
            for e in range(n_effects):
                if state.variance[j, e] > 0.0:
                    output.cells[entry], output.values[entry] = j * n_effects + e, state.beta[j, e]
                    entry += 1
    output.counts[draw] = entry - first_entry
    return entry


@entry_point
def iterate(
    rng: Generator,
    model: Model,
    genes: Genes,
    graph: Neighbours | None,
    design: Design,
    state: State,
    work: Work,
    block: Block,
    region: Region,
    output: Output,
    start: int,
    stop: int,
) -> tuple[int, int, int]:
    """Run iterations `start` to `stop` in place, or fewer if the output could overflow.

    Without a graph, numba leaves the moves between genes out, and compiles a third faster.
    Returns the next iteration, the draws written and the entries written.
    """
    z, draws, entries = design.z, 0, 0
    single_effects = model.structure != GROUP
    for iteration in range(start, stop):
        if draws == len(output.counts) or entries + state.beta.size > len(output.values):
            return iteration, draws, entries
        if iteration % RECOMPUTE_EVERY == 0:
            recompute_residual(genes, design, state, work, block)
        # Jumps integrate out u and the latent variances, so both must be drawn after them.
        if graph is not None and single_effects and iteration > 0:
            tabulate_patterns(state.hyper, work)
            known = min(iteration, model.warmup, len(state.anchors))
            jump_in_regions(rng, model, genes, graph, z, state, work, region, known)
        n_members = list_members(state.size, work.members)
        members = work.members[:n_members]

        # The prior's parameters, given beta.
        if model.spike and model.structure == SPARSE_GROUP:
            update_product_slab(rng, state, members)
        else:
            update_laplace_shrinkage(rng, model, state, members)
            update_laplace_variances(rng, model, state, members)
        if model.spike:
            update_rates(rng, model, state, members)
            tabulate_patterns(state.hyper, work)

        if model.spike and iteration < model.warmup:
            learn_schedule(state, members, iteration)
            if graph is not None and single_effects:
                n_cells = list_cells(state, work, n_members)
                learn_anchors(rng, state, work.cells[:n_cells], iteration)
            if model.fit_slab_eta:
                update_slab_eta(state.hyper, iteration)

        # The noise, and then the weighted regression of y - ψu.
        if model.robust:
            update_laplace_noise(rng, model, design.n, state, work)
        else:
            update_normal_noise(rng, model, design.n, state, work, n_members)
        unit = slab_unit(model, state)
        add_scaled(state.residual, -1.0, work.shift)
        update_fixed_effects(rng, model, design, state, work, block)
        update_included_genes(rng, model.robust, genes, design, unit, state, work, block)
        add_scaled(state.residual, 1.0, work.shift)

        # Which effects are included, with u integrated out again.
        if graph is not None:
            swap_genes(rng, model, genes, graph, z, n_members, state, work, block)
        if graph is not None and single_effects:
            move_effects(rng, model, genes, graph, z, n_members, state, work, block)
        if model.spike:
            visit_scheduled_genes(rng, model, genes, design, iteration, unit, state, work, block)

        kept = iteration + 1 - model.warmup
        if kept > 0 and kept % model.thin == 0:
            entries = record(state, output, draws, entries)
            draws += 1
    return stop, draws, entries
