"""A jump between explanations of one region: up to two effects leave, and up to two enter.

In linkage, one pair of SNPs can fit as well as another pair, or as one SNP, while every state between
them fits badly. Swaps cannot cross such a valley. This move scores all sets of at most two of a
region's genes under a normal approximation, proposes one with its values, and lets the region's other
effects make up for the change. The exact posterior, with all latent variables integrated out,
then accepts or rejects it, so the approximation affects only the acceptance rate.

The proposal is built at the *base*: the state without the leaving effects. A jump and its reverse
share that base, and so one table serves both.
"""

import math

from numpy.random import Generator

from .compiler import step, vectorised
from .likelihoods.interface import linearise, loss
from .patterns import tabulate_patterns
from .slabs import log_slab_density, slab_unit, typical_slab_variance
from .structs import (
    JUMPS,
    REGION_GENES,
    Chain,
    Errors,
    Floats,
    Neighbours,
    Region,
    State,
    Work,
)
from .swaps import list_cells, need_of_moves
from .vectors import copy, fill_products, load_gene, load_product, single_dot, subtract

EFFECTS_PER_JUMP = 3
MOST_JUMPS = 24
# Flattens the proposal, so that it still offers the sets that the approximation underrates.
TEMPERING = 0.7
# A set is two places in the region, and this place stands for no gene.
NONE = REGION_GENES


def learn_anchors(rng: Generator, c: Chain, iteration: int) -> None:
    """In warm-up, remember where large effects have been. Jumps are tried there, whatever the state."""
    if iteration >= c.model.warmup:
        return
    state, cells = c.state, c.work.cells[: list_cells(c.state, c.work, c.work.n_members[0])]
    total, needy, curvature = 0.0, 0.0, linearise(c.errors, c.work.first[:0], c.work.slope)
    for cell in cells:
        j, e = divmod(cell, state.beta.shape[1])
        squares = curvature * c.design.grams[j, e, e] * state.beta[j, e] ** 2
        total, needy = total + squares, needy + need_of_moves(squares)
        if rng.random() * total < squares:
            state.anchors[iteration % len(state.anchors)] = cell
    state.hyper[JUMPS] += 0.02 * (min(needy / EFFECTS_PER_JUMP, MOST_JUMPS) - state.hyper[JUMPS])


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


@step
def count_sets(m: int) -> int:
    """Return the number of sets of at most two out of m."""
    return 1 + m * (m + 1) // 2


@step
def choose_leaving(
    rng: Generator, state: State, e: int, size: int, region: Region
) -> tuple[int, int]:
    """Pick at most two included effects, uniformly. Order the genes: staying, leaving, excluded.

    Returns the numbers that stay and that are included.
    """
    genes, included = region.genes, 0
    for a in range(size):
        if state.variance[genes[a], e] > 0.0:
            genes[a], genes[included] = genes[included], genes[a]
            included += 1
    pick = int(rng.random() * count_sets(included))
    staying = included - (0 if pick == 0 else 1 if pick <= included else 2)
    for last in range(included - 1, staying - 1, -1):
        a = int(rng.random() * (last + 1))
        genes[a], genes[last] = genes[last], genes[a]
    return staying, included


@vectorised
def fill_curvature(c: Chain, e: int, size: int, weight: float, ridge: float) -> None:
    """Load the region's columns, and write the approximate posterior precision of all of them."""
    region, column, root, rooted = c.region, c.design.z[e], c.region.root, c.region.slope
    curvature = region.curvature
    for i in range(len(rooted)):
        rooted[i] = column[i] * root[i]
    for a in range(size):
        load_product(c.genes, region.genes[a], rooted, region.columns[a])
    fill_products(region.columns, size, curvature)
    for a in range(size):
        for b in range(a + 1):
            curvature[a, b] = curvature[b, a] = weight * curvature[a, b]
        curvature[a, a] += ridge


@step
def eliminate(curvature: Floats, staying: int, size: int, ridge: float) -> None:
    """Eliminate the staying effects, by Gauss-Jordan steps.

    Entry (c, a) becomes what staying effect c gives up per unit of effect a, and the block of the
    others becomes their precision along those compensated directions.
    """
    for c in range(staying):
        per_pivot = 1.0 / max(curvature[c, c], ridge)
        for b in range(c + 1, size):
            curvature[c, b] *= per_pivot
        for a in range(size):
            if a != c:
                for b in range(c + 1, size):
                    curvature[a, b] -= curvature[a, c] * curvature[c, b]


@step
def shift_effect(region: Region, staying: int, a: int, by: float) -> None:
    """Add to effect a's proposed value, and take the compensation from the staying effects."""
    if a != NONE:
        region.values[a] += by
        for c in range(staying):
            region.values[c] -= by * region.curvature[c, a]


@step
def fill_trial(c: Chain, e: int, size: int, trial: Floats) -> None:
    """Write the residual at the proposed values."""
    region, block = c.region, c.block
    copy(c.state.residual, trial)
    for a in range(size):
        block.columns[0], block.change[0] = e, region.values[a] - c.state.beta[region.genes[a], e]
        if block.change[0] != 0.0:
            load_gene(c.genes, region.genes[a], c.work.gene)
            subtract(trial, c.work.gene, c.design.z, block.columns, 1, block.change)


@step
def fill_gradient(
    errors: Errors, staying: int, size: int, ridge: float, work: Work, region: Region
) -> None:
    """Write the approximate gradient at the base, whose residual is in `work.second`."""
    gradient, slope, root, rooted = region.gradient, work.slope, region.root, region.slope
    linearise(errors, work.second, slope)
    for i in range(errors.n):
        rooted[i] = slope[i] / root[i]
    for a in range(size):
        gradient[a] = single_dot(region.columns[a], rooted) - ridge * region.values[a]
    for a in range(staying, size):
        for c in range(staying):
            gradient[a] -= region.curvature[c, a] * gradient[c]
    # Place NONE acts as a gene with no data, whose evidence is exactly 1.
    gradient[NONE] = 0.0
    region.curvature[NONE, NONE] = ridge


@step
def whiten(region: Region, a: int, b: int) -> tuple[float, float, float, float, float]:
    """Return the Cholesky factor (aa, ba, bb) of a set's precision, and its gradient solved by it."""
    curvature, ridge = region.curvature, region.curvature[NONE, NONE]
    aa = math.sqrt(max(curvature[a, a], ridge))
    ba = 0.0 if b == NONE else curvature[a, b] / aa
    bb = math.sqrt(max(curvature[b, b] - ba * ba, ridge))
    first = region.gradient[a] / aa
    return aa, ba, bb, first, (region.gradient[b] - ba * first) / bb


@step
def log_set_weight(region: Region, a: int, b: int) -> float:
    """Return the log of a set's unnormalised proposal probability."""
    aa, _, bb, first, second = whiten(region, a, b)
    occam = math.log(region.curvature[NONE, NONE] / (aa * bb))
    return (
        region.log_odds[a] + region.log_odds[b] + occam + TEMPERING * 0.5 * (first**2 + second**2)
    )


@step
def draw_set(rng: Generator, staying: int, size: int, region: Region) -> tuple[int, int]:
    """Draw a set in proportion to its weight, by keeping the winner of a running lottery."""
    chosen, top, total = (NONE, NONE), 0.0, 1.0
    for a in range(staying, size):
        for other in range(a, size):
            b = NONE if other == a else other
            log_weight = log_set_weight(region, a, b)
            if log_weight > top:
                total, top = total * math.exp(top - log_weight), log_weight
            weight = math.exp(log_weight - top)
            total += weight
            if rng.random() * total < weight:
                chosen = (a, b)
    return chosen


@step
def log_proposal(region: Region, a: int, b: int, value_a: float, value_b: float) -> float:
    """Return the log density, up to a constant, of proposing a set with these values."""
    aa, ba, bb, first, second = whiten(region, a, b)
    total = log_set_weight(region, a, b)
    if a != NONE:
        normal = aa * value_a + ba * value_b - first
        total += math.log(aa / math.sqrt(2.0 * math.pi)) - 0.5 * normal * normal
    if b != NONE:
        normal = bb * value_b - second
        total += math.log(bb / math.sqrt(2.0 * math.pi)) - 0.5 * normal * normal
    return total


@step
def log_prior(structure: int, hyper: Floats, unit: float, size: int, region: Region) -> float:
    """Return the log prior of the proposed values, against an empty region."""
    total = 0.0
    for a in range(size):
        if region.values[a] != 0.0:
            total += region.log_odds[a] + log_slab_density(structure, hyper, unit, region.values[a])
    return total


@step
def jump(rng: Generator, c: Chain, e: int, size: int) -> None:
    """Try one jump of effect e within the listed region."""
    model, errors, state, work, region = c.model, c.errors, c.state, c.work, c.region
    unit, weight = slab_unit(model, state), linearise(errors, state.residual[:0], work.slope)
    ridge = 1.0 / typical_slab_variance(model.structure, state.hyper, unit)
    staying, included = choose_leaving(rng, state, e, size, region)
    fill_curvature(c, e, size, weight, ridge)
    eliminate(region.curvature, staying, size, ridge)
    for a in range(size):
        others = state.size[region.genes[a]] - (a < included)
        region.log_odds[a] = work.log_pattern[others + 1] - work.log_pattern[others]
        region.values[a] = state.beta[region.genes[a], e]
    log_ratio = -log_prior(model.structure, state.hyper, unit, size, region)

    # Down to the base.
    old_a, old_b = (
        staying if included > staying else NONE,
        staying + 1 if included > staying + 1 else NONE,
    )
    value_a, value_b = region.values[old_a], region.values[old_b]
    shift_effect(region, staying, old_a, -value_a)
    shift_effect(region, staying, old_b, -value_b)
    fill_trial(c, e, size, work.second)
    fill_gradient(errors, staying, size, ridge, work, region)
    log_ratio += log_proposal(region, old_a, old_b, value_a, value_b)

    # Up to the proposal.
    new_a, new_b = draw_set(rng, staying, size, region)
    aa, ba, bb, first, second = whiten(region, new_a, new_b)
    value_b = (second + rng.standard_normal()) / bb
    value_a = (first + rng.standard_normal() - ba * value_b) / aa
    shift_effect(region, staying, new_a, value_a)
    shift_effect(region, staying, new_b, value_b)
    log_ratio -= log_proposal(region, new_a, new_b, value_a, value_b)
    log_ratio += log_prior(model.structure, state.hyper, unit, size, region)
    now_included = staying + int(new_a != NONE) + int(new_b != NONE)
    log_ratio += math.log(count_sets(included) / count_sets(now_included))

    fill_trial(c, e, size, work.second)
    worse = loss(errors, work.second) - loss(errors, state.residual)
    if rng.standard_exponential() > worse - log_ratio:
        copy(work.second, state.residual)
        for a in range(size):
            j, is_in = region.genes[a], region.values[a] != 0.0
            state.size[j] += int(is_in) - int(a < included)
            # The variance only marks the effect, until the next step redraws it.
            state.beta[j, e], state.variance[j, e] = region.values[a], 1.0 if is_in else 0.0


def jump_in_regions(rng: Generator, c: Chain, iteration: int) -> None:
    """Try the number of jumps that warm-up settled on, each at a remembered anchor."""
    state, known = c.state, min(iteration, c.model.warmup, len(c.state.anchors))
    if iteration == 0:
        return
    tabulate_patterns(state.hyper, c.work)
    for _ in range(int(state.hyper[JUMPS] + rng.random())):
        j, e = divmod(state.anchors[int(rng.random() * known)], len(c.design.z))
        size = choose_region(rng, c.graph, j, c.region)
        if size > 1:
            jump(rng, c, e, size)
