"""Jumps among the genes around a place where warm-up has seen a strong effect.

The region does not depend on the state, so the proposal and its ratio are those of `jumps`.
"""

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step, vectorised
from ..likelihoods.interface import linearise, usual_curvature
from ..numerics.strata import subtract
from ..numerics.vectors import copy, fill_products, load_gene, load_product, single_dot
from ..structs import ALONE, JUMPS, REGION_GENES, Chain, Neighbours, Region
from ..updates.coefficients import known_gram
from .jumps import ascend, descend, is_accepted, land
from .sets import choose_leaving
from .swaps import list_cells, need_of_moves

EFFECTS_PER_JUMP = 6
MOST_JUMPS = 24
POOLED = 0.01  # what such an effect counts for


def learn_anchors(rng: Generator, c: Chain, iteration: int) -> None:
    """In warm-up, remember where large effects have been. Jumps are tried there, whatever the state."""
    if iteration >= c.setup.warmup:
        return
    state, cells = c.state, c.work.cells[: list_cells(c)]
    total, needy, curvature = 0.0, 0.0, usual_curvature(c.errors)
    for cell in cells:
        j, e = divmod(cell, state.beta.shape[1])
        squares = curvature * known_gram(c, j, e, e) * state.beta[j, e] ** 2
        need = need_of_moves(squares)
        if len(c.pool.gene) > 0:  # they are for the effects that the pool's moves do not serve
            squares = need = need * (POOLED if e == 0 and c.schedule.is_pooled[j] else 1.0)
        total, needy = total + squares, needy + need
        if rng.random() * total < squares:
            state.anchors[iteration % len(state.anchors)] = cell
    wanted = min(
        needy / EFFECTS_PER_JUMP, MOST_JUMPS if c.schedule.thrift == 1 else 2 / c.schedule.thrift
    )
    state.hyper[JUMPS] += 0.02 * (wanted - state.hyper[JUMPS])


@step
def choose_region(rng: Generator, graph: Neighbours, anchor: int, region: Region) -> int:
    """List genes around the anchor or one of its neighbours: those correlated, or those adjacent.

    Adjacent SNPs can tag one haplotype together while no two of them are strongly correlated.
    """
    centre, degree = anchor, graph.start[anchor + 1] - graph.start[anchor]
    if degree > 0 and rng.random() < 0.5:
        centre = graph.gene[graph.start[anchor] + int(rng.random() * degree)]
    degree, p = graph.start[centre + 1] - graph.start[centre], len(graph.start) - 1
    if rng.random() < 0.5:
        size = min(1 + 3 * degree, REGION_GENES, p)
        first = min(max(centre - size // 2, 0), p - size)
        for a in range(size):
            region.genes[a] = first + a
        return size
    size = min(1 + degree, REGION_GENES)
    region.genes[0] = centre
    for a in range(1, size):
        region.genes[a] = graph.gene[graph.start[centre] + a - 1]
    return size


@vectorised
def fill_curvature(c: Chain, e: int, size: int) -> None:
    """Load the region's columns, and write the approximate precision of all of them."""
    region, column, root, rooted = c.region, c.design.z[e], c.region.root, c.region.slope
    curvature, weight = region.curvature, usual_curvature(c.errors)
    for i in range(len(rooted)):
        rooted[i] = column[i] * root[i]
    for a in range(size):
        load_product(c.genes, region.genes[a], rooted, region.columns[a])
    fill_products(region.columns, size, curvature)
    for a in range(size):
        copy(curvature[a, : a + 1], curvature[a, : a + 1], weight)


@step
def fill_trial(c: Chain, e: int, size: int, trial: Floats) -> None:
    """Write the residual at the proposed values."""
    region, block = c.region, c.block
    copy(c.state.residual, trial)
    for a in range(size):
        block.columns[0], block.change[0] = e, region.values[a] - c.state.beta[region.genes[a], e]
        if block.change[0] != 0.0:
            load_gene(c.genes, region.genes[a], c.work.gene)
            subtract(
                trial, c.work.gene, c.design.z, block.columns, 1, block.change, c.design.strata
            )


@step
def fill_gradient(c: Chain, size: int, base: Floats) -> None:
    """Write the log likelihood's approximate gradient at a residual."""
    region, slope, root, rooted = c.region, c.work.slope, c.region.root, c.region.slope
    linearise(c.errors, base, slope)
    for i in range(c.errors.n):
        rooted[i] = slope[i] / root[i]
    for a in range(size):
        region.gradient[a] = single_dot(region.columns[a], rooted)


@step
def jump(rng: Generator, c: Chain, e: int, size: int) -> None:
    """Try one jump of effect e within the listed region."""
    staying, included = choose_leaving(rng, c.state.variance[:, e], c.region.genes[:size])
    counts, trial = (staying, included, size), c.work.trial
    fill_curvature(c, e, size)
    log_ratio = -descend(c, e, counts)
    fill_trial(c, e, size, trial)
    fill_gradient(c, size, trial)
    log_ratio += ascend(rng, c, e, counts)
    fill_trial(c, e, size, trial)
    if is_accepted(rng, c, trial, log_ratio):
        land(c.state, c.region, e, size, trial)


def jump_in_regions(rng: Generator, c: Chain, iteration: int) -> None:
    """Try the number of jumps that warm-up settled on, each at a remembered anchor."""
    state, known = c.state, min(iteration, c.setup.warmup, len(c.state.anchors))
    if iteration == 0:
        return
    for _ in range(int(state.hyper[JUMPS] + rng.random())):
        j, e = divmod(state.anchors[int(rng.random() * known)], len(c.design.z))
        size = choose_region(rng, c.graph, j, c.region)
        if size > 1 and c.prior.bundle[e] == ALONE:
            jump(rng, c, e, size)
