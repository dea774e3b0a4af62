"""Births and deaths of weak interactions, in turn with their rates and slabs.

Their number and their rate hold each other in place, and the schedule seldom reaches any one gene. So this
move goes where an interaction is likely: a birth picks a gene by a rough Bayes factor, half of the time
among those with a main effect, and a death picks any gene that has the term. The ratio of those two chances
joins the prior odds, and `toggle_block` then decides exactly.
"""

import math

from numpy.random import Generator

from ...arrays import Floats, Ints
from ..compiler.decorators import inlined, step
from ..numerics.vectors import list_nonzero
from ..priors.interface import (
    entry_odds,
    shares_bundle,
)
from ..structs import Chain
from .births import expand_likelihood, gather_term, toggle_block

TURNS, TRIES = 2, 12  # with the rates in an iteration, and of each term in a turn


@inlined
def promise(totals: Floats, j: int) -> float:
    """Return a gene's weight, from their running totals."""
    return totals[j + 1] - totals[j]


@step
def draw_gene(rng: Generator, c: Chain, totals: Floats, members: Ints, at_main: float) -> int:
    """Draw by weight among all the genes, or half of the time among those with a main effect."""
    if at_main > 0.0 and rng.random() < 0.5:
        left = at_main * rng.random()
        for j in members:
            left -= promise(totals, j) * (c.state.variance[j, 0] > 0.0)
            if left < 0.0:
                return j
    low, high, wanted = 0, len(totals) - 1, rng.random()
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if totals[middle] <= wanted else (low, middle)
    return low


@inlined
def chance_of(c: Chain, totals: Floats, at_main: float, j: int) -> float:
    """Return the probability that `draw_gene` gives j."""
    if at_main == 0.0:
        return promise(totals, j)
    return 0.5 * promise(totals, j) * (1.0 + (c.state.variance[j, 0] > 0.0) / at_main)


@step
def toggle_term(rng: Generator, c: Chain, j: int, e: int, tilt: float) -> bool:
    """Try the birth or death of gene j's term that begins at effect e, with its log odds raised."""
    log_odds = entry_odds(c.prior, c.state.variance[j], c.state.size[j], e) + tilt
    return toggle_block(rng, c, j, gather_term(rng, c, j, e), False, log_odds)


@step
def move_term(rng: Generator, c: Chain, e: int, members: Ints) -> None:
    """Try some births and deaths of one term. `members` has all the genes with it or a main effect."""
    totals, holders, count, at_main = c.pool.promise[e], c.work.cells, 0, 0.0
    for j in members:
        at_main += promise(totals, j) * (c.state.variance[j, 0] > 0.0)
        holders[count] = j
        count += c.state.variance[j, e] > 0.0
    for _ in range(TRIES):
        if rng.random() < 0.5:
            j = draw_gene(rng, c, totals, members, at_main)
            tilt = -math.log((count + 1) * chance_of(c, totals, at_main, j))
            if c.state.variance[j, e] == 0.0 and toggle_term(rng, c, j, e, tilt):
                holders[count], count = j, count + 1
        elif count > 0:
            a = int(rng.random() * count)
            j = holders[a]
            if toggle_term(rng, c, j, e, -math.log(count * chance_of(c, totals, at_main, j))):
                holders[a], count = holders[count - 1], count - 1


def move_weak_interactions(rng: Generator, c: Chain, _iteration: int) -> None:
    """Move each factor's, and list the genes that then have any effect, for the prior's update."""
    expand_likelihood(c)
    members = c.work.members[: list_nonzero(c.state.size, c.work.members)]
    for e in range(1, len(c.prior.bundle)):
        if not shares_bundle(c.prior, e):
            move_term(rng, c, e, members)
    c.work.n_members[0] = list_nonzero(c.state.size, c.work.members)
