"""Normal updates of the coefficients that are in the model, keeping the residual up to date."""

from numpy.random import Generator

from .compiler import entry_point, inlined, step
from .normal import RELAXATION, draw_change, factorise
from .structs import PRECISION, Block, Design, Floats, Genes, Ints, Model, State, Work
from .vectors import copy, fill_gram, load_gene, multiply, project, subtract


@step
def update_fixed_effects(
    rng: Generator, model: Model, design: Design, state: State, work: Work, block: Block
) -> None:
    """Draw the intercept, θ and α together."""
    m = len(state.fixed)
    for a in range(m):
        block.prior[a] = 1.0 / model.fixed_variance
        block.current[a] = state.fixed[a]
    project(work.weight, state.residual, design.fixed, work.in_order, m, block.score)
    fill_gram(work.weight, work.ones, design.fixed, work.in_order, m, block.gram)
    factorise(block, m)
    draw_change(rng, block, m, RELAXATION)
    subtract(state.residual, work.ones, design.fixed, work.in_order, m, block.change)
    for a in range(m):
        state.fixed[a] += block.change[a]


@inlined
def gather_included(state: State, j: int, unit: float, block: Block) -> int:
    """Put gene j's included effects into the block, and return how many they are."""
    m = 0
    for e in range(state.beta.shape[1]):
        if state.variance[j, e] > 0.0:
            block.columns[m] = e
            block.prior[m] = 1.0 / (unit * state.variance[j, e])
            block.current[m] = state.beta[j, e]
            m += 1
    return m


@entry_point
def fill_gene_grams(genes: Genes, z: Floats, columns: Ints, gene: Floats, grams: Floats) -> None:
    """Write the unweighted Gram matrix of each gene's columns. `gene` is scratch."""
    for j in range(len(grams)):
        load_gene(genes, j, gene)
        fill_gram(gene, gene, z, columns, len(z), grams[j])


@inlined
def fill_known_gram(unweighted: Floats, weight: float, m: int, block: Block) -> None:
    """Write the block's Gram matrix under a constant weight."""
    for a in range(m):
        for b in range(a + 1):
            block.gram[a, b] = weight * unweighted[block.columns[a], block.columns[b]]


@step
def update_included_genes(
    rng: Generator,
    robust: bool,
    genes: Genes,
    design: Design,
    unit: float,
    state: State,
    work: Work,
    block: Block,
) -> None:
    """Redraw each gene's included effects together."""
    z = design.z
    for j in range(len(state.size)):
        if state.size[j] == 0:
            continue
        m = gather_included(state, j, unit, block)
        load_gene(genes, j, work.gene)
        if robust:
            multiply(work.gene, work.weight, work.first)
            project(work.first, state.residual, z, block.columns, m, block.score)
            fill_gram(work.first, work.gene, z, block.columns, m, block.gram)
        else:
            project(work.gene, state.residual, z, block.columns, m, block.score)
            for a in range(m):
                block.score[a] *= state.hyper[PRECISION]
            fill_known_gram(design.grams[j], state.hyper[PRECISION], m, block)
        factorise(block, m)
        draw_change(rng, block, m, RELAXATION)
        subtract(state.residual, work.gene, z, block.columns, m, block.change)
        for a in range(m):
            state.beta[j, block.columns[a]] += block.change[a]


@step
def recompute_residual(
    genes: Genes, design: Design, state: State, work: Work, block: Block
) -> None:
    """Compute the residual afresh, which clears the rounding error of its updates."""
    copy(design.y, state.residual)
    subtract(state.residual, work.ones, design.fixed, work.in_order, len(state.fixed), state.fixed)
    for j in range(len(state.size)):
        if state.size[j] > 0:
            load_gene(genes, j, work.gene)
            m = gather_included(state, j, 1.0, block)
            subtract(state.residual, work.gene, design.z, block.columns, m, block.current)
