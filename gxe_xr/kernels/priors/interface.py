"""All that the moves know of a prior on beta.

An effect is zero, or normal with a latent variance. A gene's row of those variances, with 0 for an
excluded effect, is its *pattern*. All genes have the same prior, and an effect's slab does not depend
on the rest of the pattern.

A prior's file has the step `update`, which draws its parameters and the included effects' variances,
given beta. One with a spike also has `log_pattern`, as below; `draw_pattern` if it toggles whole genes;
`draw_variance`, `log_slab` and `slab_variance` if any effect enters alone; and `draw_bundle` if any do not.

When `update` begins, a variance only marks its effect as included: jumps and the start leave 1 there. So
it must write every one of them before it reads any. `log_pattern` must be finite for all patterns that
keep bundles whole, since a chain can start in any, and must count only positive variances. Latent
variances lack the factor `slab_unit`, and `log_slab` and `slab_variance`, which describe beta, have it.
"""

import math

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints
from ..compiler.decorators import inlined, step
from ..compiler.pointers import call_float, call_int, call_step
from ..numerics.variates import bounded
from ..structs import ALONE, PRECISION, Prior


@inlined
def log_pattern(prior: Prior, pattern: Floats, size: int) -> float:
    """Return the log probability that a gene has just these effects, which are `size` in number."""
    return float(call_float(prior.log_pattern, (prior, pattern, np.int64(size))))


@inlined
def draw_pattern(rng: Generator, prior: Prior, columns: Ints) -> int:
    """Draw a gene's effects, given that it has any. List them in order, and return their number."""
    return int(call_int(prior.draw_pattern, (rng, prior, columns)))


@inlined
def draw_variance(rng: Generator, prior: Prior, e: int) -> float:
    """Draw a latent variance for effect e. An excluded effect has none until a move needs it."""
    return float(call_float(prior.draw_variance, (rng, prior, e)))


@inlined
def draw_bundle(rng: Generator, prior: Prior, e: int, out: Floats) -> None:
    """Draw the latent variances of the bundle that effect e begins, which is as long as `out`."""
    call_step(prior.draw_bundle, (rng, prior, e, out))


@inlined
def log_slab(prior: Prior, e: int, beta: float) -> float:
    """Return the log density of effect e if it is included, with its latent variance integrated out."""
    return float(call_float(prior.log_slab, (prior, e, beta)))


@inlined
def slab_variance(prior: Prior, e: int) -> float:
    """Return roughly the variance of that density. Only proposals rest on this."""
    return float(call_float(prior.slab_variance, (prior, e)))


@step
def slab_unit(prior: Prior) -> float:
    """Return v, the factor between a latent variance and beta's prior variance."""
    return 1.0 / prior.hyper[PRECISION] if prior.scales else 1.0


@inlined
def shares_bundle(prior: Prior, e: int) -> bool:
    """Tell whether an effect is in a bundle with the one before it."""
    return prior.bundle[e] != ALONE and e > 0 and prior.bundle[e] == prior.bundle[e - 1]


@inlined
def bundle_end(prior: Prior, e: int) -> int:
    """Return the effect after the last that enters with effect e."""
    end = e + 1
    while end < len(prior.bundle) and shares_bundle(prior, end):
        end += 1
    return end


@inlined
def log_toggled(prior: Prior, pattern: Floats, size: int, e: int) -> float:
    """Return `log_pattern` as it would be if effect e, or the bundle that it begins, came or went."""
    is_in, end = pattern[e] > 0.0, bundle_end(prior, e)
    for a in range(e, end):  # a change of sign keeps each effect's own variance
        pattern[a] = -pattern[a] if is_in else 1.0
    toggled = log_pattern(prior, pattern, size + (e - end if is_in else end - e))
    for a in range(e, end):
        pattern[a] = -pattern[a] if is_in else 0.0
    return toggled


@step
def entry_odds(prior: Prior, pattern: Floats, size: int, e: int) -> float:
    """Return the log odds of having effect e, given the rest of a pattern."""
    gain = log_toggled(prior, pattern, size, e) - log_pattern(prior, pattern, size)
    return -gain if pattern[e] > 0.0 else gain


@step
def tabulate_first_odds(prior: Prior, empty: Floats, out: Floats) -> float:
    """Write an empty gene's log odds of each effect, and return those of any. `empty` is scratch."""
    for e in range(len(empty)):
        empty[e] = 0.0
    log_empty = log_pattern(prior, empty, 0)
    for e in range(len(empty)):
        out[e] = 0.0 if shares_bundle(prior, e) else log_toggled(prior, empty, 0, e) - log_empty
    return math.log(bounded(-math.expm1(log_empty))) - log_empty
