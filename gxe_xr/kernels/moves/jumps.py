"""A jump between explanations of one region: up to two effects leave, and up to two enter.

In linkage, one pair of SNPs can fit as well as another pair, or as one SNP, while every state between
them fits badly. Swaps cannot cross such a valley. This move scores all sets of at most two of a
region's genes under a normal approximation, proposes one with its values, and lets the region's other
effects make up for the change. The exact posterior, with all latent variables integrated out,
then accepts or rejects it, so the approximation affects only the acceptance rate.

The proposal is built at the *base*: the state without the leaving effects. A jump and its reverse
share that base, and so one table serves both. With q its density and N the number of sets that could
leave, the ratio is p(new) q(old) N(old) / (p(old) q(new) N(new)). `regions` and `compensated_loci` supply
the genes and their columns.
"""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step
from ..likelihoods.interface import loss
from ..numerics.vectors import copy
from ..priors.interface import entry_odds, log_slab, slab_variance
from ..structs import LOCUS_GENES, Chain, Region, State

# Flattens the proposal, so that it still offers the sets that the approximation underrates.
TEMPERING = 0.7
# A set is two places in the region, and this place stands for no gene.
NONE = LOCUS_GENES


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
def log_prior(c: Chain, e: int, size: int) -> float:
    """Return the log prior of the proposed values, against an empty region."""
    region, total = c.region, 0.0
    for a in range(size):
        if region.values[a] != 0.0:
            total += region.log_odds[a] + log_slab(c.prior, e, region.values[a])
    return total


@step
def descend(c: Chain, e: int, counts: tuple[int, int, int]) -> float:
    """Put the base's values into the region, and return the log prior of those that they replace.

    `counts` are of the genes that stay, that are included, and of all. `region.curvature` must have the
    lower triangle of their approximate precision, without their own prior's.
    """
    (staying, included, size), state, region = counts, c.state, c.region
    curvature, ridge = region.curvature, 1.0 / slab_variance(c.prior, e)
    # Place NONE acts as a gene with no data, whose evidence is exactly 1.
    curvature[NONE, NONE] = ridge
    for a in range(size):
        for b in range(a):
            curvature[b, a] = curvature[a, b]
        curvature[a, a] += ridge + 1e-5 * curvature[a, a]  # positive definite despite rounding
        j = region.genes[a]
        region.log_odds[a] = entry_odds(c.prior, state.variance[j], state.size[j], e)
        region.values[a] = state.beta[j, e]
    eliminate(curvature, staying, size, ridge)
    before = log_prior(c, e, size)
    for a in range(staying, included):
        shift_effect(region, staying, a, -region.values[a])
    return before


@step
def ascend(rng: Generator, c: Chain, e: int, counts: tuple[int, int, int]) -> float:
    """Put a proposal into the region, and return its log prior plus the log ratio of the proposals.

    `region.gradient` must have the gradient at the base, without the genes' own prior's.
    """
    (staying, included, size), region = counts, c.region
    gradient, curvature = region.gradient, region.curvature
    for a in range(size):
        gradient[a] -= curvature[NONE, NONE] * region.values[a]
        for b in range(staying if a >= staying else 0):
            gradient[a] -= curvature[b, a] * gradient[b]
    old_a = staying if included > staying else NONE
    old_b = staying + 1 if included > staying + 1 else NONE
    value_a = 0.0 if old_a == NONE else c.state.beta[region.genes[old_a], e]
    value_b = 0.0 if old_b == NONE else c.state.beta[region.genes[old_b], e]
    log_ratio = log_proposal(region, old_a, old_b, value_a, value_b)

    new_a, new_b = draw_set(rng, staying, size, region)
    aa, ba, bb, first, second = whiten(region, new_a, new_b)
    value_b = (second + rng.standard_normal()) / bb
    value_a = (first + rng.standard_normal() - ba * value_b) / aa
    shift_effect(region, staying, new_a, value_a)
    shift_effect(region, staying, new_b, value_b)
    log_ratio += log_prior(c, e, size) - log_proposal(region, new_a, new_b, value_a, value_b)
    now_included = staying + int(new_a != NONE) + int(new_b != NONE)
    return log_ratio + math.log(count_sets(included) / count_sets(now_included))


@step
def is_accepted(rng: Generator, c: Chain, trial: Floats, log_ratio: float) -> bool:
    """Decide on a proposal with this residual. `log_ratio` has all but the likelihood."""
    worse = loss(c.errors, trial) - loss(c.errors, c.state.residual)
    return rng.standard_exponential() > worse - log_ratio


@step
def land(state: State, region: Region, e: int, size: int, trial: Floats) -> None:
    """Make the proposal the state."""
    copy(trial, state.residual)
    for a in range(size):
        j, is_in = region.genes[a], region.values[a] != 0.0
        state.size[j] += int(is_in) - int(state.variance[j, e] > 0.0)
        # The variance only marks the effect, until it is redrawn.
        state.beta[j, e], state.variance[j, e] = region.values[a], 1.0 if is_in else 0.0
