"""The prior on which of a gene's effects are included, and the updates of π0 and π1.

One formula serves all spike-and-slab methods. A given pattern of m > 0 effects has probability
π0 π1^m (1 - π1)^(L - m), and the empty one has 1 - π0 + π0 (1 - π1)^L. Group methods have π1 = 1 and
lasso methods π0 = 1. A gene that is "in" with every ω zero is thus simply empty, and costs nothing.
"""

import math

from numpy.random import Generator

from .compiler import step
from .structs import GROUP, INDIVIDUAL, LOGIT_PI0, LOGIT_PI1, Floats, Ints, Model, State, Work
from .variates import draw_gamma

# The logit of a probability that a method fixes at 1. It is finite, so that 0 × log(1 - π) is 0.
CERTAIN = 1e4
SLICE_WIDTH = 6.0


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
def log_rates_posterior(
    model: Model, logit0: float, logit1: float, counts: tuple[int, int, int, int]
) -> float:
    """Return the log density of both logits, given (genes, L, included genes, included effects)."""
    p, n_effects, genes, effects = counts
    in0, out0 = log_pair(logit0)
    in1, out1 = log_pair(logit1)
    return (
        (model.gene_inclusion[0] + genes) * in0
        + model.gene_inclusion[1] * out0
        + (model.effect_inclusion[0] + effects) * in1
        + (model.effect_inclusion[1] + genes * n_effects - effects) * out1
        + (p - genes) * log_add(out0, in0 + n_effects * out1)
    )


@step
def slice_rates(
    rng: Generator, model: Model, hyper: Floats, counts: tuple[int, int, int, int], turn: int
) -> None:
    """Slice-sample the logits along π0, along π1, or along the ridge where π0 π1 is constant."""
    along0, along1 = (1.0, 0.0) if turn == 0 else (0.0, 1.0) if turn == 1 else (1.0, -1.0)
    start0, start1 = hyper[LOGIT_PI0], hyper[LOGIT_PI1]
    level = log_rates_posterior(model, start0, start1, counts) - rng.standard_exponential()
    low = -SLICE_WIDTH * rng.random()
    high = low + SLICE_WIDTH
    while True:
        t = low + (high - low) * rng.random()
        logit0, logit1 = start0 + t * along0, start1 + t * along1
        if log_rates_posterior(model, logit0, logit1, counts) >= level:
            hyper[LOGIT_PI0], hyper[LOGIT_PI1] = logit0, logit1
            return
        low, high = (t, high) if t < 0.0 else (low, t)


@step
def draw_logit(rng: Generator, prior: tuple[float, float], included: int, total: int) -> float:
    """Draw the logit of an inclusion probability from its Beta conditional."""
    inside = draw_gamma(rng, prior[0] + included, 1.0)
    return math.log(inside / draw_gamma(rng, prior[1] + total - included, 1.0))


@step
def update_rates(rng: Generator, model: Model, state: State, members: Ints) -> None:
    """Draw π0 and π1 given the patterns."""
    p, n_effects = state.beta.shape
    hyper, effects = state.hyper, 0
    for j in members:
        effects += state.size[j]
    if model.structure == GROUP:
        hyper[LOGIT_PI0] = draw_logit(rng, model.gene_inclusion, len(members), p)
        hyper[LOGIT_PI1] = CERTAIN
    elif model.structure == INDIVIDUAL:
        hyper[LOGIT_PI0] = CERTAIN
        hyper[LOGIT_PI1] = draw_logit(rng, model.effect_inclusion, effects, p * n_effects)
    else:
        for turn in range(3):
            slice_rates(rng, model, hyper, (p, n_effects, len(members), effects), turn)


@step
def tabulate_patterns(hyper: Floats, work: Work) -> None:
    """Fill `log_pattern` and `entry_odds` for the current π0 and π1."""
    n_effects = len(work.entry_odds)
    in0, out0 = log_pair(hyper[LOGIT_PI0])
    in1, out1 = log_pair(hyper[LOGIT_PI1])
    work.log_pattern[0] = log_add(out0, in0 + n_effects * out1)
    for m in range(1, n_effects + 1):
        work.log_pattern[m] = in0 + m * in1 + (n_effects - m) * out1
        work.entry_odds[m - 1] = work.log_pattern[m] - work.log_pattern[m - 1]


@step
def log_nonempty(hyper: Floats, n_effects: int) -> float:
    """Return the log prior probability that a gene has any effect."""
    none = n_effects * log_pair(hyper[LOGIT_PI1])[1]
    return log_pair(hyper[LOGIT_PI0])[0] + math.log(-math.expm1(none))


@step
def draw_nonempty_pattern(rng: Generator, hyper: Floats, n_effects: int, columns: Ints) -> int:
    """Draw a pattern from the prior, given that it is not empty, and return its size."""
    in1, out1 = log_pair(hyper[LOGIT_PI1])
    pi1, m = math.exp(in1), 0
    for e in range(n_effects):
        left = n_effects - e
        chance = pi1 if m > 0 else 1.0 if left == 1 else pi1 / -math.expm1(left * out1)
        if rng.random() < chance:
            columns[m] = e
            m += 1
    return m
