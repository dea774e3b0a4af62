"""Normal updates of the coefficients that are in the model, keeping the residual up to date."""

from numpy.random import Generator

from ..compiler.decorators import inlined, step
from ..moves.schedule import is_left_to_pool, is_skipped
from ..numerics.normal import RELAXATION, draw_change, factorise
from ..numerics.strata import fill_gram, project, subtract
from ..numerics.vectors import add_scaled, copy, load_gene, multiply, weighted_sums
from ..priors.interface import slab_unit
from ..structs import PRECISION, Block, Chain, State

RECOMPUTE_EVERY = 128
REDRAW_EVERY = 8


@step
def update_fixed_effects(rng: Generator, c: Chain) -> None:
    """Draw the intercept, θ and α together."""
    model, design, state, work, block = c.setup, c.design, c.state, c.work, c.block
    m = len(state.fixed)
    for a in range(m):
        block.prior[a] = 1.0 / model.fixed_variance
        block.current[a] = state.fixed[a]
    project(
        work.weight,
        state.residual,
        design.fixed,
        work.in_order,
        m,
        block.score,
        design.fixed_strata,
    )
    fill_gram(
        work.weight, work.ones, design.fixed, work.in_order, m, block.gram, design.fixed_strata
    )
    factorise(block, m)
    draw_change(rng, block, m, RELAXATION)
    subtract(
        state.residual, work.ones, design.fixed, work.in_order, m, block.change, design.fixed_strata
    )
    for a in range(m):
        state.fixed[a] += block.change[a]


@inlined
def gather_included(state: State, j: int, unit: float, block: Block, first: int = 0) -> int:
    """Put gene j's included effects from the `first` on into the block, and return how many they are."""
    m = 0
    for e in range(first, state.beta.shape[1]):
        if state.variance[j, e] > 0.0:
            block.columns[m] = e
            block.prior[m] = 1.0 / (unit * state.variance[j, e])
            block.current[m] = state.beta[j, e]
            m += 1
    return m


@inlined
def known_gram(c: Chain, j: int, a: int, b: int) -> float:
    """Return an entry of gene j's Gram matrix under the design's weights."""
    sums, offset, place = c.design.grams, c.design.gram_offset, c.design.gram_place
    if len(offset) == 0:
        return float(sums[j, a, b])
    first = sums[j, 0, place[a, 0]] + offset[a] * sums[j, 0, place[0, 0]]
    return float(sums[j, 0, place[a, b]] + offset[a] * sums[j, 0, place[0, b]] + offset[b] * first)


@inlined
def fill_known_gram(c: Chain, j: int, weight: float, m: int) -> None:
    """Write the block's Gram matrix from that, times a weight."""
    block = c.block
    for a in range(m):
        for b in range(a + 1):
            block.gram[a, b] = weight * known_gram(c, j, block.columns[a], block.columns[b])


@step
def update_included_genes(rng: Generator, c: Chain, iteration: int) -> None:
    """Redraw each gene's included effects together."""
    genes, design, z, state, work, block = c.genes, c.design, c.design.z, c.state, c.work, c.block
    equal_weights, unit = c.setup.equal_weights, slab_unit(c.prior)
    for j in work.members[: work.n_members[0]]:
        first = int(is_left_to_pool(c.schedule, j, iteration, REDRAW_EVERY))
        m = gather_included(state, j, unit, block, first)
        if m == 0 or is_skipped(rng, c.schedule, state.period[j]):
            continue
        load_gene(genes, j, work.gene)
        if not equal_weights and m == 1:
            sums = weighted_sums(work.gene, z[block.columns[0]], work.weight, state.residual)
            block.score[0], block.gram[0, 0] = sums
        elif not equal_weights:
            multiply(work.gene, work.weight, work.weighted_gene)
            project(
                work.weighted_gene, state.residual, z, block.columns, m, block.score, design.strata
            )
            fill_gram(work.weighted_gene, work.gene, z, block.columns, m, block.gram, design.strata)
        else:
            project(work.gene, state.residual, z, block.columns, m, block.score, design.strata)
            for a in range(m):
                block.score[a] *= state.hyper[PRECISION]
            fill_known_gram(c, j, state.hyper[PRECISION], m)
        factorise(block, m)
        draw_change(rng, block, m, RELAXATION)
        subtract(state.residual, work.gene, z, block.columns, m, block.change, design.strata)
        for a in range(m):
            state.beta[j, block.columns[a]] += block.change[a]


def update_coefficients(rng: Generator, c: Chain, iteration: int) -> None:
    """Redraw the fixed and the included effects, in the weighted regression of y - shift."""
    add_scaled(c.state.residual, -1.0, c.work.shift)
    update_fixed_effects(rng, c)
    update_included_genes(rng, c, iteration)
    add_scaled(c.state.residual, 1.0, c.work.shift)


def recompute_residual(_rng: Generator, c: Chain, iteration: int) -> None:
    """Now and then compute the residual afresh, which clears the rounding error of its updates."""
    if iteration % RECOMPUTE_EVERY:
        return
    genes, design, state, work, block = c.genes, c.design, c.state, c.work, c.block
    copy(design.y, state.residual)
    subtract(
        state.residual,
        work.ones,
        design.fixed,
        work.in_order,
        len(state.fixed),
        state.fixed,
        design.fixed_strata,
    )
    for j in range(len(state.size)):
        if state.size[j] > 0:
            load_gene(genes, j, work.gene)
            m = gather_included(state, j, 1.0, block)
            subtract(
                state.residual, work.gene, design.z, block.columns, m, block.current, design.strata
            )
