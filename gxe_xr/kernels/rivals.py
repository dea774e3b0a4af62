"""Jumps among the rival explanations of a strong locus, while the background makes way.

Group and kinship effects take up part of whatever the present explanation misses, and so hold it in
place against one that is as good. Here each gene's column has a fixed direction along which they, and the
fixed effects, compensate, as a lead's has.
"""

from numpy.random import Generator

from .compiler import step
from .jumps import ascend, choose_leaving, descend, is_accepted, land
from .leads import compensate, fill_pull, prior_precision
from .likelihoods.interface import linearise
from .patterns import tabulate_patterns
from .structs import Chain, Floats
from .vectors import add_scaled, copy, dot

TRIES = 4


@step
def fill_curvature(c: Chain, locus: int, size: int) -> None:
    """Write the precision of the region's genes, and keep the compensating priors' part of it.

    `rivals.score` gets those priors' gradient at the state.
    """
    rivals, region, place = c.rivals, c.region, c.region.place
    weight = linearise(c.errors, c.work.first[:0], c.work.slope)
    for a in range(size):
        place[a] = 0
        while rivals.gene[locus, place[a]] != region.genes[a]:
            place[a] += 1
        rivals.score[a] = dot(rivals.compensation[locus, place[a]], rivals.pull)
        for b in range(a + 1):
            prior = prior_precision(c, rivals.grams[locus], place[a], place[b])
            rivals.precision[a, b] = rivals.precision[b, a] = prior
            region.curvature[a, b] = prior + weight * rivals.grams[locus, 0, place[a], place[b]]


@step
def fill_trial(c: Chain, locus: int, e: int, size: int, trial: Floats) -> float:
    """Write the residual at the region's values, and return what the compensating log priors gain.

    `rivals.gradient` gets their gradient there.
    """
    rivals, region, change, gain = c.rivals, c.region, c.rivals.trial[0], 0.0
    copy(c.state.residual, trial)
    for a in range(size):
        change[a] = region.values[a] - c.state.beta[region.genes[a], e]
    for a in range(size):
        rivals.gradient[a] = rivals.score[a] - dot(rivals.precision[a], change)
        if change[a] != 0.0:
            gain += 0.5 * change[a] * (rivals.score[a] + rivals.gradient[a])
            add_scaled(trial, -change[a], rivals.columns[locus, region.place[a]])
    return gain


@step
def jump(rng: Generator, c: Chain, locus: int) -> None:
    """Try one jump among a locus's rivals."""
    rivals, region, trial, slope = c.rivals, c.region, c.work.second, c.work.slope
    e, size = rivals.effect[locus], rivals.gene.shape[1]
    for a in range(size):
        region.genes[a] = rivals.gene[locus, a]
    staying, included = choose_leaving(rng, c.state, e, size, region)
    fill_curvature(c, locus, size)
    log_ratio = -descend(c, e, (staying, included, size))
    fill_trial(c, locus, e, size, trial)
    linearise(c.errors, trial, slope)
    for a in range(size):
        region.gradient[a] = rivals.gradient[a] + dot(rivals.columns[locus, region.place[a]], slope)
    log_ratio += ascend(rng, c, e, (staying, included, size))
    log_ratio += fill_trial(c, locus, e, size, trial)
    if is_accepted(rng, c, trial, log_ratio):
        land(c.state, region, e, size, trial)
        for a in range(size):
            if rivals.trial[0, a] != 0.0:
                compensate(c, rivals.compensation[locus, region.place[a]], rivals.trial[0, a])
        fill_pull(c, rivals.pull)


def jump_between_rivals(rng: Generator, c: Chain, _iteration: int) -> None:
    """Try a few jumps, each at a random locus."""
    tabulate_patterns(c.state.hyper, c.work)
    fill_pull(c, c.rivals.pull)
    for _ in range(TRIES):
        jump(rng, c, int(rng.random() * len(c.rivals.effect)))
