"""Which genes have their inclusion revisited in an iteration.

Each is drawn on its own: an empty gene with probability 1 / period, and an included one more often. Given
that a gene was drawn, the posterior is the same but for its prior odds of having any effect, which are
higher by the ratio of the two. So a rare visit is that much likelier to bring a gene in, and a gene that
came in by chance soon leaves again. The periods are learnt in warm-up, and then frozen.

A main effect that is left to the pool does not count here. Beside a pool, all the waits are longer, and a
gene's effects are also redrawn and moved only about as often as it is visited.
"""

import math

from numpy.random import Generator

from ...arrays import Ints
from ..compiler.decorators import inlined, step
from ..numerics.vectors import list_nonzero
from ..structs import Chain, Schedule, State

FIRST_REVISION = 8
# A gene that is included this often, or more, is visited on every iteration.
FREQUENT = 0.25
# Other moves take an included gene with at least 2 / (this × thrift) probability.
SKIPS = 4
# Visits to the rarest genes of a large panel in an iteration, unless they would wait longer than LONGEST.
VISITS = 256
LONGEST = 512


@step
def longest_period(n_genes: int) -> int:
    """Return the period of the rarest genes, a power of two: short while visiting them all is cheap."""
    period = 8 if n_genes <= 1024 else 16 if n_genes <= 4096 else 32
    while period * VISITS < n_genes and period < LONGEST:
        period *= 2
    return period


@inlined
def own_size(state: State, schedule: Schedule, j: int) -> int:
    """Return the number of gene j's effects that are not left to the pool."""
    return int(state.size[j]) - int(schedule.is_pooled[j] and state.variance[j, 0] > 0.0)


@inlined
def is_left_to_pool(schedule: Schedule, j: int, iteration: int, every: int) -> bool:
    """Tell whether a move passes over gene j's main effect. Some do not, in case the surrogate is poor."""
    return bool(schedule.is_pooled[j]) and iteration % every != 0


@inlined
def wait_if_included(state: State, schedule: Schedule, j: int) -> int:
    """Return the mean wait of an included gene. A pooled one's is for its interactions, and shorter."""
    thrift = max(schedule.thrift // 4, 1) if schedule.is_pooled[j] else schedule.thrift
    return min(int(state.period[j]), schedule.stay * thrift)


@inlined
def is_skipped(rng: Generator, schedule: Schedule, period: int) -> bool:
    """Decide whether another move passes over a gene with this period."""
    return schedule.thrift > 1 and rng.random() * min(period, SKIPS * schedule.thrift) > 2.0


@step
def learn_schedule(state: State, members: Ints, iteration: int, schedule: Schedule) -> None:
    """Count inclusions, and revise the periods each time the chain has doubled in length."""
    for j in members:
        state.inclusions[j] += own_size(state, schedule, j) > 0
    done = iteration + 1
    if done < FIRST_REVISION or done & (done - 1):
        return
    longest = min(longest_period(len(state.size)), done // 2 * schedule.thrift)
    for j in range(len(state.size)):
        period = 1
        while period < longest and period * state.inclusions[j] < FREQUENT * schedule.thrift * done:
            period *= 2
        state.period[j] = period
    schedule.ends[-1] = 0


def list_members(_rng: Generator, c: Chain, iteration: int) -> None:
    """List the genes that have any effect, for the later steps. In warm-up, learn from them."""
    count = c.work.n_members[0] = list_nonzero(c.state.size, c.work.members)
    if c.prior.spike and iteration < c.setup.warmup:
        learn_schedule(c.state, c.work.members[:count], iteration, c.schedule)


@step
def sort_by_period(period: Ints, schedule: Schedule) -> None:
    """List the genes of period 1, then those of period 2, and so on."""
    count = 0
    for power in range(len(schedule.ends)):
        for j in range(len(period) if count < len(period) else 0):
            if period[j] == 1 << power:
                schedule.genes[count] = j
                count += 1
        schedule.ends[power] = count


@inlined
def odds_tilt(state: State, schedule: Schedule, j: int) -> float:
    """Return the factor by which gene j's being drawn raises its odds of having any effect."""
    return float(state.period[j]) / wait_if_included(state, schedule, j)


@step
def draw_due(rng: Generator, state: State, schedule: Schedule, due: Ints) -> int:
    """List the genes to visit, in random order so that it tells nothing of the state, and count them."""
    if schedule.ends[-1] == 0:
        sort_by_period(state.period, schedule)
    count = 0
    for a in range(list_nonzero(state.size, due)):
        j = due[a]
        if (
            own_size(state, schedule, j)
            and rng.random() * wait_if_included(state, schedule, j) < 1.0
        ):
            due[count] = j
            count += 1
    start = 0
    for power in range(len(schedule.ends)):
        place, end = start, schedule.ends[power]
        stride = -1.0 / math.log1p(-1.0 / (1 << power)) if place < end else 0.0
        while place < end:
            place += int(stride * rng.standard_exponential())  # geometric
            if place < end and own_size(state, schedule, schedule.genes[place]) == 0:
                due[count] = schedule.genes[place]
                count += 1
            place += 1
        start = end
    for a in range(1, count):
        b = int(rng.random() * (a + 1))
        due[a], due[b] = due[b], due[a]
    return count
