"""Metropolis steps that take effects into and out of the model, with latent weights integrated out.

The weights cling to the current residuals, and a real effect may wait thousands of visits to
enter. So births are proposed from a quadratic approximation of the log likelihood around the state
without the effect. Let A be the posterior odds of inclusion under it, and D the exact gain in
likelihood over the approximate one. A birth is proposed with probability min(1, A), with values from
the approximate posterior, and a death with a probability C that is 1 for all but strong effects. The
Metropolis ratio of a birth is then max(1, A) C D, and that of a death its reciprocal.

Throughout, `work.slope` holds the log likelihood's slope at the current residual, and
`work.curvature[CURRENT]` its curvature.
"""

import math

from numpy.random import Generator

from ...arrays import Floats, Ints
from ..compiler.decorators import inlined, step
from ..likelihoods.interface import approximate, loss, usual_curvature
from ..numerics.normal import draw_change, factorise, log_bayes_factor, quadratic_gain
from ..numerics.strata import project, subtract
from ..numerics.vectors import copy, is_filled, load_gene
from ..priors.interface import (
    bundle_end,
    draw_bundle,
    draw_pattern,
    draw_variance,
    log_pattern,
    log_toggled,
    shares_bundle,
    slab_unit,
    tabulate_first_odds,
)
from ..structs import ALONE, CURRENT, USUAL, Block, Chain, Prior
from ..updates.coefficients import fill_known_gram, gather_included, known_gram
from .scan import error_bound, look_ahead, scan, tabulate_slopes
from .schedule import FIRST_REVISION, draw_due, is_left_to_pool, odds_tilt, own_size

RAREST_DEATH = -4.0  # log C
# The scan's table costs a few exact visits, so it is made once this many have changed nothing.
PATIENCE = 1
TOGGLE_EVERY = 4


@step
def log_death_chance(c: Chain, j: int, m: int, log_odds: float, values: Floats) -> float:
    """Return log C, which falls with the evidence that the death of the block's effects would give up."""
    columns, usual, squares = c.block.columns, c.work.curvature[USUAL], 0.0
    for a in range(m):
        for b in range(a + 1):
            squares += (
                (2 - (a == b)) * values[a] * values[b] * known_gram(c, j, columns[a], columns[b])
            )
    return max(min(1.0 + 3.0 * m - log_odds - 0.35 * usual * squares, 0.0), RAREST_DEATH)


@step
def try_toggle(rng: Generator, c: Chain, j: int, m: int, log_odds: float) -> bool:
    """Accept or reject the birth or death of the block's m effects of gene j, which must be loaded.

    The move must have been proposed already. `log_odds` are the prior's, for having the effects.
    """
    errors, state, work, block = c.errors, c.state, c.work, c.block
    z, trial, slope, curvature = c.design.z, work.trial, work.slope, work.curvature[CURRENT]
    dying = state.variance[j, block.columns[0]] > 0.0
    copy(state.residual, trial)
    if dying:
        for a in range(m):
            block.change[a], block.current[a] = -block.current[a], 0.0
        subtract(trial, work.gene, z, block.columns, m, block.change, c.design.strata)
        slope = work.trial_slope
        curvature = approximate(errors, trial, slope)

    project(work.gene, slope, z, block.columns, m, block.score, c.design.strata)
    fill_known_gram(c, j, curvature, m)
    factorise(block, m)
    log_ratio = max(log_odds + log_bayes_factor(block, m), 0.0)
    if not dying:
        draw_change(rng, block, m, 0.0)
        subtract(trial, work.gene, z, block.columns, m, block.change, c.design.strata)
    log_ratio += log_death_chance(c, j, m, log_odds, block.change)

    sign = -1.0 if dying else 1.0
    trial_loss = loss(errors, trial)
    log_ratio = sign * (log_ratio - quadratic_gain(block, m, sign)) + work.loss[0] - trial_loss
    if not rng.standard_exponential() > -log_ratio:
        return False
    unit = slab_unit(c.prior)
    for a in range(m):
        state.beta[j, block.columns[a]] += block.change[a]
        state.variance[j, block.columns[a]] = 0.0 if dying else 1.0 / (unit * block.prior[a])
    state.size[j] += -m if dying else m
    copy(trial, state.residual)
    work.loss[0] = trial_loss
    work.curvature[CURRENT] = approximate(c.errors, state.residual, work.slope)
    return True


@step
def is_death_tried(rng: Generator, c: Chain, j: int, m: int, log_odds: float) -> bool:
    """Propose the death of the block's effects, with probability C."""
    chance = log_death_chance(c, j, m, log_odds, c.block.current)
    return chance == 0.0 or rng.standard_exponential() > -chance


@inlined
def could_be_enough(score: float, information: float, needed: float) -> bool:
    """Tell whether any variance could make `is_enough` hold. Nearly all visits end at this bound."""
    return score * score >= 2.0 * needed * information


@inlined
def is_enough(score: float, information: float, variance: float, needed: float) -> bool:
    """Tell whether one effect's approximate log Bayes factor exceeds what is needed."""
    shrunk = 1.0 / (1.0 + variance * information)
    return math.log(shrunk) + score * score * variance * shrunk > 2.0 * needed


@step
def evidence(c: Chain, j: int, m: int, curvature: float) -> float:
    """Return the most that a candidate's approximate log Bayes factor can be.

    Its scores are in the block, and `block.change` has bounds on their errors.
    """
    block = c.block
    fill_known_gram(c, j, curvature, m)
    factorise(block, m)
    for a in range(m):
        for b in range(a):
            block.change[a] += abs(block.gram[a, b]) * block.change[b]
        block.change[a] *= block.gram[a, a]
        block.score[a] = abs(block.score[a]) + block.change[a]
    return log_bayes_factor(block, m)


@step
def fill_scores(c: Chain, j: int, columns: Ints, m: int, out: Floats) -> None:
    """Write the exact scores of m effects of gene j. Only a packed or filled gene is loaded for that."""
    if len(c.genes.stored) == 0 and not is_filled(c.genes, j):
        project(c.genes.values[j], c.work.slope, c.design.z, columns, m, out, c.design.strata)
    else:
        load_gene(c.genes, j, c.work.gene)
        project(c.work.gene, c.work.slope, c.design.z, columns, m, out, c.design.strata)


@step
def toggle_block(rng: Generator, c: Chain, j: int, m: int, scanned: bool, log_odds: float) -> bool:
    """Propose and try the birth or death of the block's m effects of gene j, and tell if it changed."""
    work, block = c.work, c.block
    is_birth = c.state.size[j] == 0 or c.state.variance[j, block.columns[0]] == 0.0
    if is_birth:
        curvature, needed = work.curvature[CURRENT], -log_odds - rng.standard_exponential()
        for a in range(m if scanned else 0):
            block.score[a] = work.scores[block.columns[a]]
            block.change[a] = error_bound(c.genes, j, block.columns[a], c.scan)
        if scanned and evidence(c, j, m, curvature) < needed:
            return False
        fill_scores(c, j, block.columns, m, block.score)
        for a in range(m):
            block.change[a] = 0.0
        if not evidence(c, j, m, curvature) > needed:
            return False
    elif not is_death_tried(rng, c, j, m, log_odds):
        return False
    load_gene(c.genes, j, work.gene)
    return try_toggle(rng, c, j, m, log_odds)


@step
def gather_term(rng: Generator, c: Chain, j: int, e: int) -> int:
    """Put gene j's term at e into the block, with new variances if it is out, and return its size."""
    state, block, m = c.state, c.block, bundle_end(c.prior, e) - e
    if state.variance[j, e] > 0.0:
        copy(state.variance[j, e:], block.prior[:m])
    elif c.prior.bundle[e] == ALONE:
        block.prior[0] = draw_variance(rng, c.prior, e)
    else:
        draw_bundle(rng, c.prior, e, block.prior[:m])
    for a in range(m):
        block.columns[a], block.current[a] = e + a, state.beta[j, e + a]
        block.prior[a] = 1.0 / (slab_unit(c.prior) * block.prior[a])
    return m


@inlined
def toggle_effects(
    rng: Generator, c: Chain, j: int, scanned: bool, tilt: float, unit: float, skips_main: bool
) -> bool:
    """Try the birth or death of each effect or bundle of gene j, and tell whether any changed.

    If the gene was `scanned`, it is not loaded until a birth is within reach.
    """
    z, state, work, block = c.design.z, c.state, c.work, c.block
    n_effects, scores, loaded, exact, changed = len(z), work.scores, False, False, False
    now = log_pattern(c.prior, state.variance[j], state.size[j]) if state.size[j] else 0.0
    for e in range(n_effects):
        if shares_bundle(c.prior, e) or (e == 0 and skips_main):
            continue
        size, m = state.size[j], 1 if c.prior.bundle[e] == ALONE else bundle_end(c.prior, e) - e
        own_tilt = 0.0 if e == 0 and c.schedule.is_pooled[j] else tilt  # it did not draw the visit
        was_in, log_odds = False, work.first_odds[e] + own_tilt
        if size > 0:
            now = log_pattern(c.prior, state.variance[j], size) if changed else now
            was_in = state.variance[j, e] > 0.0
            toggled = log_toggled(c.prior, state.variance[j], size, e)
            own = own_size(state, c.schedule, j)
            log_odds = (
                now - toggled + own_tilt * (own == m)
                if was_in
                else toggled - now + own_tilt * (own == 0)
            )
        if c.prior.bundle[e] != ALONE:
            if toggle_block(rng, c, j, gather_term(rng, c, j, e), scanned, log_odds):
                changed, exact, scanned = True, False, False
            continue
        most, information = 0.0, work.curvature[CURRENT] * known_gram(c, j, e, e)
        if was_in:
            variance = unit * state.variance[j, e]
            block.columns[0], block.current[0] = e, state.beta[j, e]
            if not is_death_tried(rng, c, j, 1, log_odds):
                continue
        else:
            needed = -log_odds - rng.standard_exponential()
            if scanned:
                error = error_bound(c.genes, j, e, c.scan)
                most, least = abs(scores[e]) + error, max(abs(scores[e]) - error, 0.0)
                if not could_be_enough(most, information, needed):
                    continue
                # Exact scores must decide whether a variance is drawn, or the scan would change the draws.
                scanned = could_be_enough(least, information, needed)
            if not (exact or scanned):
                fill_scores(c, j, work.in_order, n_effects, scores)
                loaded, exact = loaded or len(c.genes.stored) > 0, True
            if exact and not could_be_enough(scores[e], information, needed):
                continue
            variance = unit * draw_variance(rng, c.prior, e)
            if scanned and is_enough(most, information, variance, needed):
                fill_scores(c, j, work.in_order, n_effects, scores)
                loaded, exact, scanned = True, True, False
            if scanned or not is_enough(scores[e], information, variance, needed):
                continue
        if not loaded:
            load_gene(c.genes, j, work.gene)
            loaded = True
        block.columns[0], block.prior[0], block.current[0] = e, 1.0 / variance, state.beta[j, e]
        if try_toggle(rng, c, j, 1, log_odds):
            changed, exact, scanned = True, False, False
    return changed


@step
def gather_candidate(rng: Generator, prior: Prior, unit: float, block: Block) -> int:
    """Put a pattern and its variances, drawn from the prior, into the block; return its size."""
    m = draw_pattern(rng, prior, block.columns)
    for a in range(m):
        e = block.columns[a]
        if prior.bundle[e] == ALONE:
            block.prior[a] = draw_variance(rng, prior, e)
        elif not shares_bundle(prior, e):
            draw_bundle(rng, prior, e, block.prior[a : a + bundle_end(prior, e) - e])
        block.prior[a], block.current[a] = 1.0 / (unit * block.prior[a]), 0.0
    return m


@step
def expand_likelihood(c: Chain) -> None:
    """Write its value, slope and curvature at the current residual."""
    c.work.curvature[USUAL] = usual_curvature(c.errors)
    c.work.curvature[CURRENT] = approximate(c.errors, c.state.residual, c.work.slope)
    c.work.loss[0] = loss(c.errors, c.state.residual)


def visit_scheduled_genes(rng: Generator, c: Chain, iteration: int) -> None:
    """Update the inclusion of the genes that are due."""
    if len(c.pool.gene) > 0 and iteration < min(FIRST_REVISION, c.setup.warmup) and iteration != 2:
        return  # the pool takes up the many main effects at far less cost; one round finds the large ones
    state, work, every, unit = c.state, c.work, c.prior.whole_gene_every, slab_unit(c.prior)
    expand_likelihood(c)
    gene_odds = tabulate_first_odds(c.prior, work.scores, work.first_odds)
    can_scan, quiet, factor, tilt = len(c.genes.stored) > 0, 0, 1.0, 0.0
    patience = PATIENCE if c.schedule.thrift == 1 else 0  # with thrift, few visits change anything
    count = draw_due(rng, state, c.schedule, work.cells)
    for a in range(count):
        j, scanned = work.cells[a], False
        if odds_tilt(state, c.schedule, j) != factor:  # most have the same
            factor = odds_tilt(state, c.schedule, j)
            tilt = math.log(factor)
        if can_scan and a + 2 < count:
            look_ahead(c.genes, c.design.grams, work.cells[a + 2])
        if can_scan:
            if quiet == patience:
                tabulate_slopes(c.genes, work.slope, c.design.z, c.design.strata, c.scan)
            scanned, quiet = quiet >= patience, quiet + 1
            if scanned:
                scan(c.genes, j, c.design.z, c.design.strata, c.scan, work.scores)
        if every and (iteration + j) & (every - 1) == 0:
            if state.size[j] == 0:
                m = gather_candidate(rng, c.prior, unit, c.block)
            else:
                m = gather_included(state, j, unit, c.block)
            changed = toggle_block(rng, c, j, m, scanned, gene_odds + tilt)
        else:
            skips_main = is_left_to_pool(c.schedule, j, iteration, TOGGLE_EVERY)
            changed = toggle_effects(rng, c, j, scanned, tilt, unit, skips_main)
        quiet = 0 if changed else quiet
