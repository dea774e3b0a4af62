"""The hierarchical prior: main effects and each factor's interactions have their own rates and slabs.

A gene has a main effect at one rate. It then interacts with each factor at that factor's rate, which is
one for genes with a main effect and another for the rest. But a share of either kind is *responsive*,
and has a third rate: that is how the prior learns that few genes have several interactions each.

A slab is Student's t. Its scale is learnt but has a floor, since a slab that could shrink onto its spike
would leave the rate unidentified. A factor has an effect for each level. They are either all of one
size, or small but for one level's.
"""

import math

from numpy.random import Generator

from ...arrays import Floats, Ints
from ..compiler.decorators import inlined, step
from ..numerics.variates import bounded, draw_beta, draw_binomial, draw_gamma
from ..structs import IF_RESPONSIVE, RATE, RESPONSIVE, SLAB, Chain, Prior
from .interface import bundle_end, shares_bundle

DF = 4.0
SCALE_STEPS = 4
# With no main effect, a rate's Beta prior counts this share of the genes as having no interaction. So it
# expects a few, however many genes there are.
ELSEWHERE = 0.1
WHEN_RESPONSIVE = (1.0, 2.0)  # the Beta prior of that third rate
EVEN = -1  # no level stands out
QUIET = 0.02  # the others' variance beside that of a level that does


@inlined
def at(prior: Prior, row: int, e: int) -> int:
    """Return a parameter's place in `own`. A factor's are under its first effect."""
    return row * len(prior.bundle) + e


@step
def chances(prior: Prior, pattern: Floats, has_main: int) -> tuple[float, float]:
    """Return the probabilities that a gene has just these interactions and is responsive, or is not."""
    responsive = prior.own[at(prior, RESPONSIVE, has_main)]
    ordinary = 1.0 - responsive
    for e in range(1, len(prior.bundle)):
        if not shares_bundle(prior, e):
            usual = prior.own[at(prior, RATE + has_main, e)]
            raised = prior.own[at(prior, IF_RESPONSIVE, e)]
            ordinary *= usual if pattern[e] > 0.0 else 1.0 - usual
            responsive *= raised if pattern[e] > 0.0 else 1.0 - raised
    return responsive, ordinary


def log_pattern(prior: Prior, pattern: Floats, _size: int) -> float:
    """Sum over whether the gene is responsive."""
    has_main, rate = int(pattern[0] > 0.0), prior.own[at(prior, RATE, 0)]
    responsive, ordinary = chances(prior, pattern, has_main)
    return math.log(max((rate if has_main else 1.0 - rate) * (responsive + ordinary), 1e-300))


def draw_variance(rng: Generator, prior: Prior, e: int) -> float:
    """Draw from the inverse gamma law that makes the slab a t."""
    return 1.0 / draw_gamma(rng, 0.5 * DF, 0.5 * DF * prior.own[at(prior, SLAB, e)])


@step
def fill_levels(variance: float, outstanding: int, out: Floats) -> None:
    """Write the levels' variances. Even ones are smaller, so that both kinds are as easy to detect."""
    for a in range(len(out)):
        if outstanding == EVEN:
            out[a] = variance / math.sqrt(len(out))
        else:
            out[a] = variance if a == outstanding else QUIET * variance


def draw_bundle(rng: Generator, prior: Prior, e: int, out: Floats) -> None:
    """Draw a variance, and half of the time a level that stands out."""
    variance = 1.0 / draw_gamma(rng, 0.5 * DF, 0.5 * DF * prior.own[at(prior, SLAB, e)])
    fill_levels(variance, max(int(2.0 * len(out) * rng.random()) - len(out), EVEN), out)


def slab_variance(prior: Prior, e: int) -> float:
    """Return the t law's variance."""
    return prior.own[at(prior, SLAB, e)] * DF / (DF - 2.0)


def log_slab(prior: Prior, e: int, beta: float) -> float:
    """Return its log density."""
    spread = DF * prior.own[at(prior, SLAB, e)]
    peak = math.lgamma(0.5 * (DF + 1.0)) - math.lgamma(0.5 * DF) - 0.5 * math.log(math.pi * spread)
    return peak - 0.5 * (DF + 1.0) * math.log1p(beta * beta / spread)


@step
def draw_outstanding(rng: Generator, beta: Floats, spread: float, scratch: Floats) -> int:
    """Draw the level that stands out, if any, with the variance integrated out."""
    m, chosen, best = len(beta), EVEN, -math.inf
    for level in range(EVEN, m):
        fill_levels(1.0, level, scratch)
        squares, log_weight = spread, math.log(m if level == EVEN else 1)
        for a in range(m):
            squares += beta[a] ** 2 / scratch[a]
        log_weight += 0.25 * m * math.log(m) if level == EVEN else -0.5 * (m - 1) * math.log(QUIET)
        log_weight -= 0.5 * (DF + m) * math.log(squares)
        log_weight -= math.log(rng.standard_exponential())  # Gumbel noise: the largest is a draw
        if log_weight > best:
            chosen, best = level, log_weight
    return chosen


@step
def redraw_variances(rng: Generator, beta: Floats, spread: float, out: Floats) -> float:
    """Draw the variances of one effect or of a factor's, and return the precision that they share."""
    outstanding = EVEN if len(beta) == 1 else draw_outstanding(rng, beta, spread, out)
    fill_levels(1.0, outstanding, out)
    squares = spread
    for a in range(len(beta)):
        squares += beta[a] ** 2 / out[a]
    precision = draw_gamma(rng, 0.5 * (DF + len(beta)), 0.5 * squares)
    fill_levels(1.0 / precision, outstanding, out)
    return precision


@step
def update_slab(rng: Generator, c: Chain, members: Ints, e: int) -> None:
    """Draw one term's latent variances, then its scale s, whose prior is ∝ 1/s² above the floor."""
    state, prior, end = c.state, c.prior, bundle_end(c.prior, e)
    s2, count, total = prior.own[at(prior, SLAB, e)], 0, 0.0
    for j in members:
        if state.variance[j, e] > 0.0:
            total += redraw_variances(rng, state.beta[j, e:end], DF * s2, state.variance[j, e:end])
            count += 1
    stride = 2.4 / math.sqrt(0.5 * DF * count + 0.5)
    for _ in range(SCALE_STEPS):
        change = stride * rng.standard_normal()
        new = bounded(s2 * math.exp(change))
        gain = 0.5 * (DF * count - 1.0) * change - 0.5 * DF * total * (new - s2)
        if new >= prior.least_scale[e] ** 2 and rng.standard_exponential() > -gain:
            s2 = new
    prior.own[at(prior, SLAB, e)] = s2


@step
def update_rates(rng: Generator, c: Chain, members: Ints, has_main: int, genes: int) -> int:
    """Draw the rates of the `genes` with a main effect, or without. Return how many are responsive.

    `work.cells` gets whether each of them that is a member is.
    """
    prior, variance, is_responsive = c.prior, c.state.variance, c.work.cells
    count, empty, n_effects = 0, genes, len(prior.bundle)
    for a in range(len(members)):
        if (variance[members[a], 0] > 0.0) == has_main:
            responsive, ordinary = chances(prior, variance[members[a]], has_main)
            is_responsive[a] = rng.random() * (responsive + ordinary) < responsive
            count, empty = count + is_responsive[a], empty - 1
    for e in range(n_effects):
        prior.table[e] = 0.0
    responsive, ordinary = chances(prior, prior.table, has_main)
    count += draw_binomial(rng, empty, responsive / (responsive + ordinary))

    towards, against = prior.effect_inclusion
    against += 0.0 if has_main else ELSEWHERE * (len(variance) + prior.dropped)
    if bundle_end(prior, 1) < n_effects:  # with one factor, no gene is responsive
        share = draw_beta(rng, 0.5 * towards + count, against + genes - count)
        prior.own[at(prior, RESPONSIVE, has_main)] = share
    for e in range(1, n_effects):
        if not shares_bundle(prior, e):
            found = 0
            for a in range(len(members)):
                pattern = variance[members[a]]
                found += (
                    (pattern[0] > 0.0) == has_main and pattern[e] > 0.0 and not is_responsive[a]
                )
            rate = draw_beta(rng, towards + found, against + genes - count - found)
            prior.own[at(prior, RATE + has_main, e)] = rate
    return count


def update(rng: Generator, c: Chain, _iteration: int) -> None:
    """Draw which genes are responsive, then all the rates, then each slab."""
    prior, variance, members = c.prior, c.state.variance, c.work.members[: c.work.n_members[0]]
    mains, p = 0, len(variance) + prior.dropped
    for j in members:
        mains += variance[j, 0] > 0.0
    a, b = prior.gene_inclusion
    b += p  # or the rate would drift wherever weak effects cannot be told from the background
    prior.own[at(prior, RATE, 0)] = draw_beta(rng, a + mains, b + p - mains)
    responsive = update_rates(rng, c, members, 0, p - mains)
    responsive += update_rates(rng, c, members, 1, mains)
    for e in range(len(prior.bundle)):
        if shares_bundle(prior, e):
            continue
        update_slab(rng, c, members, e)
        if e > 0:
            found = 0
            for a in range(len(members)):
                found += c.work.cells[a] and variance[members[a], e] > 0.0
            rate = draw_beta(
                rng, WHEN_RESPONSIVE[0] + found, WHEN_RESPONSIVE[1] + responsive - found
            )
            prior.own[at(prior, IF_RESPONSIVE, e)] = rate
