"""Which two genes a pair move takes, and how likely that choice is in any state.

The first is an included gene that needs the move, or one that warm-up often included, or one with
evidence in the working model. The second is one of its neighbours, if it has any.
"""

import numpy as np
from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import step
from ..numerics.vectors import list_nonzero
from ..structs import ALONE, Chain, Schedule

INCLUDED, LEARNT, PROMISING = 0.4, 0.4, 0.2
GENES_PER_TRY, FEWEST_TRIES, MOST_TRIES = 1.0, 0.1, 12.0
SEARCH = (
    200  # the first iterations all try one, since the background can hide a locus from other moves
)


@step
def is_needy(c: Chain, pattern: Floats) -> bool:
    """Tell whether a gene has a bundle, or any effect that the background holds in place."""
    for e in range(len(pattern)):
        if pattern[e] > 0.0 and (c.prior.bundle[e] != ALONE or c.links.holds_all):
            return True
    return False


@step
def list_needy(c: Chain) -> int:
    """List those genes in `cells`, and count them."""
    count = 0
    for j in c.work.members[: list_nonzero(c.state.size, c.work.members)]:
        if is_needy(c, c.state.variance[j]):
            c.work.cells[count] = j
            count += 1
    return count


@step
def draw_tries(rng: Generator, c: Chain, iteration: int) -> int:
    """Return the number of tries, which warm-up fits to the number of needy genes."""
    tries = c.pair.tries
    if iteration < c.setup.warmup:
        wanted = min(FEWEST_TRIES + list_needy(c) / GENES_PER_TRY, MOST_TRIES)
        tries[0] += 0.02 * (wanted - tries[0])
    if iteration < min(SEARCH, c.setup.warmup):
        return max(int(tries[0] + rng.random()), 1)
    return int(tries[0] + rng.random())


@step
def learnt_total(schedule: Schedule) -> tuple[float, int]:
    """Sum 1 / period over the genes whose period is not the longest, and return that period too."""
    total, start, power = 0.0, 0, 0
    while schedule.ends[power] < len(schedule.genes):
        total += (schedule.ends[power] - start) / (1 << power)
        start, power = schedule.ends[power], power + 1
    return total, 1 << power


@step
def draw_first(rng: Generator, c: Chain, needy: int) -> int:
    """Draw the first gene, or -1 if the kind that was drawn has none."""
    kind, schedule = rng.random(), c.schedule
    if kind < INCLUDED:
        return c.work.cells[int(rng.random() * needy)] if needy else -1
    if kind >= INCLUDED + LEARNT:
        return np.searchsorted(c.links.promise, rng.random() * c.links.promise[-1])
    total, longest = learnt_total(schedule)
    target, start, power = rng.random() * total, 0, 0
    while 1 << power < longest:
        place = start + int(target * (1 << power))
        if place < schedule.ends[power]:
            return schedule.genes[place]
        target = max(target - (schedule.ends[power] - start) / (1 << power), 0.0)
        start, power = schedule.ends[power], power + 1
    return -1


@step
def standing_chance(c: Chain, j: int) -> float:
    """Return the part of gene j's chance of being drawn first that does not depend on the state."""
    (total, longest), promise, period = learnt_total(c.schedule), c.links.promise, c.state.period[j]
    share = (promise[j] - (promise[j - 1] if j else 0.0)) / promise[-1]
    return PROMISING * share + (LEARNT / (period * total) if period < longest else 0.0)
