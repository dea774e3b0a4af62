"""The hierarchical prior: main effects and each factor's interactions have their own rates and slabs.

A gene's *terms* are its main effect and its interaction with each factor. It has a main effect at one
rate. It then interacts with each factor at that factor's rate, which is one for genes with a main effect
and another for the rest. But a share of the genes is *responsive*, and has each term at one common rate,
as in the paper. That is how the prior learns that few genes have several effects each.

A slab is Student's t. Its scale is learnt but has a floor, since a slab that could shrink onto its spike
would leave the rate unidentified. A factor has an effect for each level. They are either all of one
size, or small but for one level's.

An index is a function of the trial. Among genes that differ between trials it has a third rate, which is
fixed: loci often share one pattern over the trials, and an index that resembles it by chance must not count
that once for each. Its slab's floor rises with the trial's slab, beside which a smaller slope is not seen.
"""

import math

from numpy.random import Generator

from ...arrays import Floats, Ints
from ..compiler.decorators import inlined, step
from ..numerics.variates import bounded, draw_beta, draw_binomial, draw_gamma
from ..structs import RAISED, RATE, RATE_AT_MAIN, RATE_AT_TRIAL, RESPONSIVE, SLAB, Chain, Prior
from .interface import bundle_end, shares_bundle

DF = 4.0
SCALE_STEPS = 4
# With no main effect, a rate's Beta prior counts this share of the genes as having no interaction. So it
# expects a few, however many genes there are.
ELSEWHERE = 0.1
EVEN = -1  # no level stands out
QUIET = 0.02  # the others' variance beside that of a level that does


@inlined
def at(prior: Prior, row: int, e: int) -> int:
    """Return a parameter's place in `own`. A factor's are under its first effect."""
    return row * len(prior.bundle) + e


@inlined
def index_row(prior: Prior, pattern: Floats) -> int:
    """Return the row of the rate at which a gene interacts with an index."""
    if pattern[prior.trial] > 0.0:
        return RATE_AT_TRIAL
    return RATE_AT_MAIN if pattern[0] > 0.0 else RATE


@step
def chances(prior: Prior, pattern: Floats) -> tuple[float, float]:
    """Return the probabilities that a gene has just these terms and is responsive, or is not."""
    responsive, raised = prior.own[at(prior, RESPONSIVE, 0)], prior.own[at(prior, RAISED, 0)]
    ordinary, row = 1.0 - responsive, RATE
    for e in range(len(prior.bundle)):
        if not shares_bundle(prior, e):
            usual, other = prior.own[at(prior, row, e)], raised
            if prior.index_floor[e] > 0.0:
                usual = other = prior.own[at(prior, index_row(prior, pattern), e)]
            ordinary *= usual if pattern[e] > 0.0 else 1.0 - usual
            responsive *= other if pattern[e] > 0.0 else 1.0 - other
            row = RATE_AT_MAIN if pattern[0] > 0.0 else RATE
    return responsive, ordinary


def log_pattern(prior: Prior, pattern: Floats, _size: int) -> float:
    """Sum over whether the gene is responsive."""
    responsive, ordinary = chances(prior, pattern)
    return math.log(max(responsive + ordinary, 1e-300))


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


@inlined
def floor_of(prior: Prior, e: int, trial_s2: float) -> float:
    """Return the least s² of a term's slab."""
    return max(prior.least_scale[e] ** 2, prior.index_floor[e] * trial_s2)


@step
def log_index_priors(prior: Prior, trial_s2: float) -> float:
    """Return the part of the log prior of the indices' scales that depends on the trial's."""
    total = 0.0
    for e in range(len(prior.bundle)):
        if prior.index_floor[e] > 0.0 and not shares_bundle(prior, e):
            least = floor_of(prior, e, trial_s2)
            total += 0.5 * math.log(least) if prior.own[at(prior, SLAB, e)] >= least else -math.inf
    return total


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
    least = floor_of(prior, e, prior.own[at(prior, SLAB, prior.trial)])
    for _ in range(SCALE_STEPS):
        change = stride * rng.standard_normal()
        new = bounded(s2 * math.exp(change))
        gain = 0.5 * (DF * count - 1.0) * change - 0.5 * DF * total * (new - s2)
        if e == prior.trial > 0:
            gain += log_index_priors(prior, new) - log_index_priors(prior, s2)
        if new >= least and rng.standard_exponential() > -gain:
            s2 = new
    prior.own[at(prior, SLAB, e)] = s2


@step
def draw_responsive(rng: Generator, c: Chain, members: Ints) -> int:
    """Write to `work.cells` whether each member is responsive, and count all the genes that are."""
    prior, count = c.prior, 0
    for a in range(len(members)):
        responsive, ordinary = chances(prior, c.state.variance[members[a]])
        c.work.cells[a] = rng.random() * (responsive + ordinary) < responsive
        count += c.work.cells[a]
    for e in range(len(prior.bundle)):
        prior.table[e] = 0.0
    responsive, ordinary = chances(prior, prior.table)
    empty = len(c.state.size) + prior.dropped - len(members)
    return count + draw_binomial(rng, empty, responsive / (responsive + ordinary))


@step
def count_term(c: Chain, members: Ints, e: int) -> tuple[int, int, int]:
    """Count the genes with a term: the responsive, and the others without a main effect and with one."""
    responsive = elsewhere = at_main = 0
    for a in range(len(members)):
        pattern = c.state.variance[members[a]]
        if pattern[e] > 0.0 and c.work.cells[a]:
            responsive += 1
        elif pattern[e] > 0.0:
            elsewhere, at_main = elsewhere + (pattern[0] == 0.0), at_main + (pattern[0] > 0.0)
    return responsive, elsewhere, at_main


@step
def update_index_rates(rng: Generator, c: Chain, members: Ints, e: int) -> None:
    """Draw an index's rates among the genes that do not differ between trials, responsive or not."""
    prior, p = c.prior, len(c.state.size) + c.prior.dropped
    for row in (RATE, RATE_AT_MAIN):
        a, b = prior.effect_inclusion
        if row == RATE:
            b += ELSEWHERE * p + p - len(members)
        for j in members:
            if index_row(prior, c.state.variance[j]) == row:
                a, b = a + (c.state.variance[j, e] > 0.0), b + (c.state.variance[j, e] == 0.0)
        prior.own[at(prior, row, e)] = draw_beta(rng, a, b)


@step
def update_rates(rng: Generator, c: Chain, members: Ints) -> None:
    """Draw which genes are responsive, and then every rate from its Beta conditional."""
    prior, own, p = c.prior, c.prior.own, len(c.state.size) + c.prior.dropped
    count, (a, b) = draw_responsive(rng, c, members), prior.effect_inclusion
    own[at(prior, RESPONSIVE, 0)] = draw_beta(rng, a + count, b + ELSEWHERE * p + p - count)
    (raised, _, mains), terms = count_term(c, members, 0), 1
    others = p - count - mains
    # Adding p keeps the rate from drifting where weak effects cannot be told from the background.
    against = prior.gene_inclusion[1] + p
    own[at(prior, RATE, 0)] = draw_beta(rng, prior.gene_inclusion[0] + mains, against + others)
    for e in range(1, len(prior.bundle)):
        if shares_bundle(prior, e):
            continue
        if prior.index_floor[e] > 0.0:
            update_index_rates(rng, c, members, e)
        else:
            found, elsewhere, at_main = count_term(c, members, e)
            against = b + ELSEWHERE * p
            own[at(prior, RATE, e)] = draw_beta(rng, a + elsewhere, against + others - elsewhere)
            own[at(prior, RATE_AT_MAIN, e)] = draw_beta(rng, a + at_main, b + mains - at_main)
            raised, terms = raised + found, terms + 1
    own[at(prior, RAISED, 0)] = draw_beta(rng, 1.0 + raised, (2.0 + count) * terms - raised)


def update(rng: Generator, c: Chain, _iteration: int) -> None:
    """Draw the rates, and then each term's slab."""
    members = c.work.members[: c.work.n_members[0]]
    update_rates(rng, c, members)
    for e in range(len(c.prior.bundle)):
        if not shares_bundle(c.prior, e):
            update_slab(rng, c, members, e)
