"""Jumps among the explanations of a strong locus, while the background makes way.

Group and kinship effects take up part of whatever the present explanation misses, and so hold it in
place against one that is as good. Here each gene's column has a fixed direction along which they, and the
fixed effects, compensate. That shear has a Jacobian of 1, so the proposal and its ratio are those of
`jumps`, with the compensating effects' prior in p.
"""

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step
from ..likelihoods.interface import linearise, usual_curvature
from ..numerics.vectors import add_scaled, copy, dot
from ..structs import ALONE, Chain
from ..updates.amplification import subtract_amplified
from .compensated_genes import compensate, fill_pull, prior_precision
from .jumps import ascend, choose_leaving, descend, is_accepted, land

TRIES = 4


@step
def fill_curvature(c: Chain, locus: int, size: int) -> None:
    """Write the precision of the region's genes, and keep the compensating priors' part of it.

    `loci.score` gets those priors' gradient at the state.
    """
    loci, region, place = c.compensated_loci, c.region, c.region.place
    weight = usual_curvature(c.errors)
    for a in range(size):
        place[a] = 0
        while loci.gene[locus, place[a]] != region.genes[a]:
            place[a] += 1
        loci.score[a] = dot(loci.compensation[locus, place[a]], loci.pull)
        for b in range(a + 1):
            prior = prior_precision(c, loci.grams[locus], place[a], place[b])
            loci.precision[a, b] = loci.precision[b, a] = prior
            region.curvature[a, b] = prior + weight * loci.grams[locus, 0, place[a], place[b]]


@step
def fill_trial(c: Chain, locus: int, e: int, size: int, trial: Floats) -> float:
    """Write the residual at the region's values, and return what the compensating log priors gain.

    `loci.gradient` gets their gradient there.
    """
    loci, region = c.compensated_loci, c.region
    change, gain = loci.trial[0], 0.0
    copy(c.state.residual, trial)
    for a in range(size):
        change[a] = region.values[a] - c.state.beta[region.genes[a], e]
    for a in range(size):
        loci.gradient[a] = loci.score[a] - dot(loci.precision[a], change)
        if change[a] != 0.0:
            gain += 0.5 * change[a] * (loci.score[a] + loci.gradient[a])
            add_scaled(trial, -change[a], loci.columns[locus, region.place[a]])
            subtract_amplified(c, region.genes[a], change[a] if e == 0 else 0.0, trial)
    return gain


@step
def jump(rng: Generator, c: Chain, locus: int) -> None:
    """Try one jump among a locus's genes."""
    loci, region, trial, slope = c.compensated_loci, c.region, c.work.trial, c.work.slope
    e, size = loci.effect[locus], loci.gene.shape[1]
    if c.prior.bundle[e] != ALONE:
        return
    for a in range(size):
        region.genes[a] = loci.gene[locus, a]
    staying, included = choose_leaving(rng, c.state, e, size, region)
    fill_curvature(c, locus, size)
    log_ratio = -descend(c, e, (staying, included, size))
    fill_trial(c, locus, e, size, trial)
    linearise(c.errors, trial, slope)
    for a in range(size):
        region.gradient[a] = loci.gradient[a] + dot(loci.columns[locus, region.place[a]], slope)
    log_ratio += ascend(rng, c, e, (staying, included, size))
    log_ratio += fill_trial(c, locus, e, size, trial)
    if is_accepted(rng, c, trial, log_ratio):
        land(c.state, region, e, size, trial)
        for a in range(size):
            if loci.trial[0, a] != 0.0:
                compensate(c, loci.compensation[locus, region.place[a]], loci.trial[0, a])
        fill_pull(c, loci.pull)


def jump_in_compensated_loci(rng: Generator, c: Chain, _iteration: int) -> None:
    """Try a few jumps, each at a random locus."""
    fill_pull(c, c.compensated_loci.pull)
    for _ in range(TRIES):
        jump(rng, c, int(rng.random() * len(c.compensated_loci.effect)))
