"""Amplification: every main effect is multiplied by 1 + a·E.

That multiplier is the chain's own first row of `design.z`, so the other steps need not know of it. Only
`design.grams` go without, and under amplification they shape proposals and nothing else.
"""

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step
from ..numerics.normal import RELAXATION, draw_change, factorise
from ..numerics.strata import fill_gram, project, subtract
from ..numerics.vectors import add_scaled, copy, load_gene, multiply
from ..structs import Chain

# Warm-up holds a at 0 for so long. It would cancel the random main effects that a chain starts with, and
# false interactions would then make up for it and keep it there.
SETTLING = 32


@step
def fill_multiplier(c: Chain) -> None:
    """Write 1 + a·E."""
    z = c.design.z
    ones, slope, against = c.design.fixed[0], c.amplification.slope, c.block.change
    copy(ones, z[0])
    copy(slope, against[: len(slope)], -1.0)
    subtract(z[0], ones, z, c.work.in_order[1:], len(slope), against, c.design.strata)


@step
def subtract_amplified(c: Chain, j: int, by: float, residual: Floats) -> None:
    """Subtract what amplification adds to a main effect of gene j, which a stored column lacks."""
    if len(c.amplification.slope) > 0 and by != 0.0:
        gene, multiplier = c.work.gene, c.design.z[0]
        load_gene(c.genes, j, gene)
        for i in range(c.design.n):
            residual[i] -= by * gene[i] * (multiplier[i] - 1.0)


def restore_multiplier(_rng: Generator, c: Chain, _iteration: int) -> None:
    """Write the multiplier, which a saved state does not hold."""
    fill_multiplier(c)


def update_amplification(rng: Generator, c: Chain, iteration: int) -> None:
    """Draw a, in the weighted regression on E times the sum of the main effects. Thrift makes it rarer."""
    thrift = c.schedule.thrift
    every = thrift**2 if len(c.pool.gene) else (thrift + 1) // 2
    if iteration < min(SETTLING, c.setup.warmup // 2) or iteration % every:
        return
    state, work, block, z, slope = c.state, c.work, c.block, c.design.z, c.amplification.slope
    score, m, columns = work.donor, len(slope), work.in_order[1:]
    copy(work.ones, score, 0.0)
    for j in work.members[: work.n_members[0]]:
        if state.variance[j, 0] > 0.0:
            load_gene(c.genes, j, work.gene)
            add_scaled(score, state.beta[j, 0], work.gene)
    multiply(score, work.weight, work.weighted_gene)
    copy(state.residual, work.trial)
    add_scaled(work.trial, -1.0, work.shift)
    project(work.weighted_gene, work.trial, z, columns, m, block.score, c.design.strata)
    fill_gram(work.weighted_gene, score, z, columns, m, block.gram, c.design.strata)
    copy(c.amplification.precision, block.prior[:m])
    copy(slope, block.current[:m])
    factorise(block, m)
    draw_change(rng, block, m, RELAXATION)
    subtract(state.residual, score, z, columns, m, block.change, c.design.strata)
    add_scaled(slope, 1.0, block.change)
    fill_multiplier(c)
