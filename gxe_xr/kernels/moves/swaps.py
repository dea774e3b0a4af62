"""Metropolis moves that hand effects from a gene to a correlated one.

They use the likelihood with latent weights integrated out. Those favour the current residuals so
strongly that a proxy would seldom be accepted.

An included gene j picks its neighbour k with the edge's weight over `reach(j)`. The effects then change
places, with the sign of the correlation, which is its own inverse and has a Jacobian of 1. So the ratio
is the likelihood's, times the patterns' prior's, times reach(j) / reach(k) if only k can propose the
way back.
"""

import math

from numpy.random import Generator

from ..compiler.decorators import inlined, step
from ..likelihoods.interface import loss, usual_curvature
from ..numerics.strata import subtract
from ..numerics.vectors import add_scaled, copy, load_gene
from ..priors.interface import entry_odds
from ..structs import ALONE, USUAL, Chain, Neighbours, State
from ..updates.coefficients import known_gram
from .schedule import is_skipped

TRIES = 3  # per included gene, and again per included effect
MOST_TRIES = 1000
# A move that stands to lose more log likelihood than this is tried less often, but not below a share.
HOPELESS, LEAST_SHARE = 4.0, 0.05
STRONG = 20.0  # χ²


@inlined
def reach(graph: Neighbours, j: int) -> float:
    """Return the divisor of gene j's edge weights. Weak edges leave most tries unspent."""
    end = graph.start[j + 1]
    return max(graph.cumulative[end - 1], 1.0) if end > graph.start[j] else 1.0


@inlined
def draw_edge(rng: Generator, graph: Neighbours, j: int) -> int:
    """Pick an edge of gene j with probability weight / reach, or -1 with what is left."""
    target = rng.random() * reach(graph, j)
    for edge in range(graph.start[j], graph.start[j + 1]):
        if target < graph.cumulative[edge]:
            return edge
    return -1


@step
def need_of_moves(squares: float) -> float:
    """Return how much an effect with this χ² needs them. Births and deaths mix weak ones well enough."""
    return max(min(squares / STRONG, 1.0) ** 2, LEAST_SHARE)


@inlined
def is_tried(rng: Generator, c: Chain, j: int, k: int, r: float, m: int) -> bool:
    """Skip most moves of a weak effect, or of a strong one to a poor proxy; and as many on the way back."""
    block, squares, schedule = c.block, 0.0, c.schedule
    if m == 1 and block.columns[0] == 0 and schedule.is_pooled[j] and schedule.is_pooled[k]:
        return False
    if is_skipped(rng, schedule, min(c.state.period[j], c.state.period[k])):
        return False
    for a in range(m):
        e = block.columns[a]
        squares += 0.5 * block.change[a] ** 2 * (known_gram(c, j, e, e) + known_gram(c, k, e, e))
    squares *= c.work.curvature[USUAL]
    hope = (HOPELESS / max(squares * (1.0 - abs(r)), HOPELESS)) ** 2
    return rng.random() < max(need_of_moves(squares) * hope, LEAST_SHARE)


@inlined
def try_transfer(
    rng: Generator, c: Chain, pair: tuple[int, int, float], m: int, log_ratio: float
) -> bool:
    """Accept or reject taking the block's change from gene j and giving it, signed, to gene k.

    `log_ratio` holds the prior and proposal terms. Acceptance updates the residual only.
    """
    (j, k, sign), state, work, block = pair, c.state, c.work, c.block
    difference, trial = work.gene, work.trial
    load_gene(c.genes, k, difference)
    load_gene(c.genes, j, work.donor)
    add_scaled(difference, -sign, work.donor)
    for a in range(m):
        block.score[a] = sign * block.change[a]
    copy(state.residual, trial)
    subtract(trial, difference, c.design.z, block.columns, m, block.score, c.design.strata)
    trial_loss = loss(c.errors, trial)
    if not rng.standard_exponential() > trial_loss - work.loss[0] - log_ratio:
        return False
    work.loss[0] = trial_loss
    copy(trial, state.residual)
    return True


@inlined
def exchange(state: State, j: int, k: int, e: int, sign: float) -> None:
    """Exchange effect e, with its latent variance, between genes j and k."""
    beta, variance = state.beta, state.variance
    moved = int(variance[j, e] > 0.0) - int(variance[k, e] > 0.0)
    state.size[j] -= moved
    state.size[k] += moved
    beta[j, e], beta[k, e] = sign * beta[k, e], sign * beta[j, e]
    variance[j, e], variance[k, e] = variance[k, e], variance[j, e]


def swap_genes(rng: Generator, c: Chain, _iteration: int) -> None:
    """Try to exchange all effects of included genes with a neighbour's. The prior is unchanged."""
    errors, graph, z = c.errors, c.graph, c.design.z
    state, work, block, n_members = c.state, c.work, c.block, c.work.n_members[0]
    work.loss[0] = loss(errors, state.residual)
    work.curvature[USUAL] = usual_curvature(errors)
    for _ in range(min(TRIES * n_members, MOST_TRIES)):
        slot = int(rng.random() * n_members)
        j = work.members[slot]
        edge = draw_edge(rng, graph, j)
        if edge < 0:
            continue
        k, r, m = int(graph.gene[edge]), float(graph.correlation[edge]), 0
        sign = math.copysign(1.0, r)
        for e in range(len(z)):
            if state.variance[j, e] > 0.0 or state.variance[k, e] > 0.0:
                block.columns[m] = e
                block.change[m] = state.beta[j, e] - sign * state.beta[k, e]
                m += 1
        is_single = m == 1 and c.prior.bundle[block.columns[0]] == ALONE  # left to `move_effects`
        if is_single or not is_tried(rng, c, j, k, r, m):
            continue
        # When both are included, either end proposes the move, there and back.
        vacant = state.size[k] == 0
        log_ratio = math.log(reach(graph, j) / reach(graph, k)) if vacant else 0.0
        if try_transfer(rng, c, (j, k, sign), m, log_ratio):
            for a in range(m):
                exchange(state, j, k, block.columns[a], sign)
            if vacant:
                work.members[slot] = k


@step
def list_cells(c: Chain) -> int:
    """List in `cells` the included effects that enter alone, and return how many they are."""
    state, work, n_effects, count = c.state, c.work, len(c.prior.bundle), 0
    for j in work.members[: work.n_members[0]]:
        for e in range(n_effects):
            if state.variance[j, e] > 0.0 and c.prior.bundle[e] == ALONE:
                work.cells[count] = j * n_effects + e
                count += 1
    return count


def move_effects(rng: Generator, c: Chain, _iteration: int) -> None:
    """Try to move single effects to a neighbour that lacks them."""
    errors, graph, z = c.errors, c.graph, c.design.z
    state, work, block, n_cells = c.state, c.work, c.block, list_cells(c)
    work.loss[0] = loss(errors, state.residual)
    work.curvature[USUAL] = usual_curvature(errors)
    for _ in range(min(TRIES * n_cells, MOST_TRIES)):
        slot = int(rng.random() * n_cells)
        j, e = work.cells[slot] // len(z), work.cells[slot] % len(z)
        edge = draw_edge(rng, graph, j)
        if edge < 0 or state.variance[graph.gene[edge], e] > 0.0:
            continue
        k, r = int(graph.gene[edge]), float(graph.correlation[edge])
        block.columns[0], block.change[0], sign = e, state.beta[j, e], math.copysign(1.0, r)
        if not is_tried(rng, c, j, k, r, 1):
            continue
        log_ratio = math.log(reach(graph, j) / reach(graph, k))
        log_ratio -= entry_odds(c.prior, state.variance[j], state.size[j], e)
        log_ratio += entry_odds(c.prior, state.variance[k], state.size[k], e)
        if try_transfer(rng, c, (j, k, sign), 1, log_ratio):
            exchange(state, j, k, e, sign)
            work.cells[slot] = k * len(z) + e
