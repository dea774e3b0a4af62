"""Rare terms, such as dominance and curves: bundles of effects that few genes have.

A candidate has its term with odds of `rate` × its own `odds`, and each term's rate is Exponential(1). A
bundle's slab is Student's t, so it is normal given one variance. In the weighted regression the effects are
integrated out, and each choice is between exact marginal likelihoods.
"""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import inlined, step, vectorised
from ..numerics.normal import draw_change, factorise, log_bayes_factor
from ..numerics.strata import fill_gram, project, subtract
from ..numerics.variates import draw_gamma
from ..numerics.vectors import add_scaled, copy, is_filled, load_gene, multiply
from ..structs import Chain, Rare
from .coefficients import RECOMPUTE_EVERY

DF = 4.0
# Warm-up keeps the terms that a chain starts with for so long, until the noise has found its scale.
SETTLING = 32
VISITS, LEAST_PERIOD = 6, 4  # candidates an iteration, and iterations between one's visits


@inlined
def places(rare: Rare, a: int) -> slice:
    """Return where a candidate's effects lie."""
    size = rare.first_row[rare.term[a] + 1] - rare.first_row[rare.term[a]]
    return slice(rare.first[a], rare.first[a] + size)


@vectorised
def recode(gene: Floats, constant: float, slope: float, square: float) -> None:
    """Replace a gene by a polynomial of it."""
    for i in range(len(gene)):
        gene[i] = constant + gene[i] * (slope + square * gene[i])


@step
def load_candidate(c: Chain, a: int) -> None:
    """Write its coded gene to `work.gene`."""
    genes, j = c.genes, c.rare.gene[a]
    load_gene(genes, j, c.work.gene)
    recode(c.work.gene, c.rare.coding[a, 0], c.rare.coding[a, 1], c.rare.coding[a, 2])
    if is_filled(genes, j):
        for i in genes.fill_sample[genes.fill_start[j] : genes.fill_start[j + 1]]:
            c.work.gene[i] += c.rare.coding[a, 3]


@step
def add_to_fit(c: Chain, a: int, sign: float) -> None:
    """Take a loaded candidate's part of the fit out of the residual, or with -1 put it back."""
    rare, effects = c.rare, c.rare.effects[places(c.rare, a)]
    rows, m = rare.rows[rare.first_row[rare.term[a]] :], len(effects)
    copy(effects, c.block.change[:m], sign)
    subtract(c.state.residual, c.work.gene, rare.z, rows, m, c.block.change, c.design.strata)


@step
def take_out(rng: Generator, c: Chain, a: int) -> float:
    """Exclude a candidate, and return a draw of its variance given the effects that it had, if any."""
    effects, shape, rate = (
        c.rare.effects[places(c.rare, a)],
        0.5 * DF,
        0.5 * DF * c.rare.slab[c.rare.term[a]],
    )
    if effects[0] != 0.0:
        load_candidate(c, a)
        add_to_fit(c, a, -1.0)
        for e in range(len(effects)):
            shape, rate, effects[e] = shape + 0.5, rate + 0.5 * effects[e] ** 2, 0.0
    return 1.0 / draw_gamma(rng, shape, rate)


@step
def log_odds(c: Chain, a: int, variance: float) -> float:
    """Return the posterior log odds of an excluded candidate, and leave its conditional in the block."""
    rare, work, block, strata = c.rare, c.work, c.block, c.design.strata
    rows, m = rare.rows[rare.first_row[rare.term[a]] :], len(rare.effects[places(rare, a)])
    load_candidate(c, a)
    multiply(work.gene, work.weight, work.weighted_gene)
    project(work.weighted_gene, c.state.residual, rare.z, rows, m, block.score, strata)
    fill_gram(work.weighted_gene, work.gene, rare.z, rows, m, block.gram, strata)
    for e in range(m):
        block.prior[e], block.current[e] = 1.0 / variance, 0.0
    factorise(block, m)
    return log_bayes_factor(block, m) + math.log(rare.rate[rare.term[a]] * rare.odds[a])


@step
def put_in(rng: Generator, c: Chain, a: int) -> None:
    """Draw the effects of the candidate that `log_odds` saw last."""
    effects = c.rare.effects[places(c.rare, a)]
    draw_change(rng, c.block, len(effects), 0.0)
    copy(c.block.change, effects)
    add_to_fit(c, a, 1.0)


@step
def toggle(rng: Generator, c: Chain, a: int) -> None:
    """Draw whether a candidate has its term."""
    chance = rng.random()
    if log_odds(c, a, take_out(rng, c, a)) > math.log(chance / (1.0 - chance) + 1e-300):
        put_in(rng, c, a)


@step
def redraw_or_hand_over(rng: Generator, c: Chain, a: int, may_move: bool) -> int:
    """Redraw an included term, at its own gene or at a linked one, and return the candidate that has it."""
    partners, variance = c.rare.partners, take_out(rng, c, a)
    b = partners[a, 1 + int(rng.random() * partners[a, 0])] if may_move and partners[a, 0] else a
    if b != a and c.rare.effects[c.rare.first[b]] == 0.0:
        gain = log_odds(c, b, variance) + math.log(partners[a, 0] / partners[b, 0])
        if rng.standard_exponential() > log_odds(c, a, variance) - gain:
            a = b
            log_odds(c, a, variance)
    else:
        log_odds(c, a, variance)
    put_in(rng, c, a)
    return a


@step
def update_rate(rng: Generator, rare: Rare, t: int) -> None:
    """Take a Metropolis step in the log of a term's rate."""
    old, change = rare.rate[t], rng.standard_normal()
    new = old * math.exp(change)
    gain = change - (1.0 + rare.rest[t]) * (new - old)
    for a in range(len(rare.gene)):
        if rare.term[a] == t:
            gain += change * (rare.effects[rare.first[a]] != 0.0)
            gain -= math.log((1.0 + new * rare.odds[a]) / (1.0 + old * rare.odds[a]))
    if rng.standard_exponential() > -gain:
        rare.rate[t] = new


def subtract_rare_terms(_rng: Generator, c: Chain, iteration: int) -> None:
    """Complete the residual, whenever it has been computed afresh."""
    for a in range(len(c.rare.gene) if iteration % RECOMPUTE_EVERY == 0 else 0):
        if c.rare.effects[c.rare.first[a]] != 0.0:
            load_candidate(c, a)
            add_to_fit(c, a, 1.0)


def update_rare_terms(rng: Generator, c: Chain, iteration: int) -> None:
    """Redraw the included ones, visit the candidates that are due, and draw the rates."""
    rare, count = c.rare, 0
    may_move = not rare.is_fixed and iteration >= min(SETTLING, c.setup.warmup // 2)
    add_scaled(c.state.residual, -1.0, c.work.shift)
    for a in range(len(rare.gene)):
        rare.included[count] = a
        count += rare.effects[rare.first[a]] != 0.0
    for _ in range(count):  # at random, since a handover changes their order
        slot = int(rng.random() * count)
        rare.included[slot] = redraw_or_hand_over(rng, c, rare.included[slot], may_move)
    period = max(len(rare.gene) // VISITS, LEAST_PERIOD)
    for a in range(iteration % period, len(rare.gene) if may_move else 0, period):
        toggle(rng, c, a)
    for t in range(len(rare.rate)):
        update_rate(rng, rare, t)
    add_scaled(c.state.residual, 1.0, c.work.shift)
