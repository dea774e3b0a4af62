"""How often each gene's inclusion is revisited.

The schedule is learnt in warm-up and then frozen. Kept draws come from a fixed cycle of exact
steps, in which every gene is visited.
"""

from .compiler import step
from .structs import Ints, State

FIRST_REVISION = 32
# A gene that is included this often, or more, is visited on every iteration.
FREQUENT = 0.05


@step
def longest_period(n_genes: int) -> int:
    """Return the period of the rarest genes: short while visiting all of them is cheap."""
    return 8 if n_genes <= 1024 else 16 if n_genes <= 4096 else 32


@step
def learn_schedule(state: State, members: Ints, iteration: int) -> None:
    """Count inclusions, and revise the periods each time the chain has doubled in length."""
    for j in members:
        state.inclusions[j] += 1
    done = iteration + 1
    if done < FIRST_REVISION or done & (done - 1):
        return
    longest = min(longest_period(len(state.size)), done // 4)
    for j in range(len(state.size)):
        period = 1
        while period < longest and period * state.inclusions[j] < FREQUENT * done:
            period *= 2
        state.period[j] = period
