"""The paper's prior on patterns, which its three spike-and-slab priors share.

A given pattern of m > 0 effects has probability
π0 π1^m (1 - π1)^(L - m), and the empty one has 1 - π0 + π0 (1 - π1)^L. Group methods have π1 = 1 and
lasso methods π0 = 1. A gene that is "in" with every ω zero is thus simply empty, and costs nothing.
"""

import math

from numpy.random import Generator

from ...arrays import Floats, Ints
from ..compiler.decorators import step
from ..numerics.variates import draw_gamma
from ..structs import LOGIT_PI0, LOGIT_PI1, Prior

# The logit of a probability that a method fixes at 1. It is finite, so that 0 × log(1 - π) is 0.
CERTAIN = 1e4


@step
def log_add(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b))."""
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@step
def log_pair(logit: float) -> tuple[float, float]:
    """Return log π and log(1 - π)."""
    tail = math.log1p(math.exp(-abs(logit)))
    return min(logit, 0.0) - tail, min(-logit, 0.0) - tail


@step
def draw_logit(rng: Generator, prior: tuple[float, float], included: int, total: int) -> float:
    """Draw the logit of an inclusion probability from its Beta conditional."""
    inside = draw_gamma(rng, prior[0] + included, 1.0)
    return math.log(inside / draw_gamma(rng, prior[1] + total - included, 1.0))


def log_pattern(prior: Prior, _pattern: Floats, size: int) -> float:
    """Look the size up in a table, which ends with the two logits that it was made for."""
    table, logit0, logit1 = prior.table, prior.hyper[LOGIT_PI0], prior.hyper[LOGIT_PI1]
    n_effects = len(prior.bundle)
    if table[n_effects + 1] != logit0 or table[n_effects + 2] != logit1:
        (in0, out0), (in1, out1) = log_pair(logit0), log_pair(logit1)
        table[0] = log_add(out0, in0 + n_effects * out1)
        for m in range(1, n_effects + 1):
            table[m] = in0 + m * in1 + (n_effects - m) * out1
        table[n_effects + 1], table[n_effects + 2] = logit0, logit1
    return table[size]


def draw_pattern(rng: Generator, prior: Prior, columns: Ints) -> int:
    """Draw each effect in turn. Until one is in, condition on there being one among the rest."""
    in1, out1 = log_pair(prior.hyper[LOGIT_PI1])
    pi1, m, n_effects = math.exp(in1), 0, len(prior.bundle)
    for e in range(n_effects):
        left = n_effects - e
        chance = pi1 if m > 0 else 1.0 if left == 1 else pi1 / -math.expm1(left * out1)
        if rng.random() < chance:
            columns[m] = e
            m += 1
    return m
