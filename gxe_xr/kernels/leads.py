"""Changing a gene's whole pattern while the fixed and background effects make way for it.

When those can stand in for a gene, as with three carriers in a level of E or with kinship, no effect
can enter or leave on its own. So each promising gene, a *lead*, has fixed directions along which they
compensate. From the state without the gene, a short chain over patterns runs on a normal approximation,
and the exact posterior then accepts or rejects where it ends.
"""

from numpy.random import Generator

from .compiler import inlined, step
from .likelihoods.interface import approximate, linearise, loss
from .normal import draw_change, factorise, log_bayes_factor
from .slabs import draw_prior_variance, slab_unit
from .structs import (
    EFFECTS,
    GROUP,
    Block,
    Chain,
    Floats,
    Leads,
    Model,
    State,
    Work,
)
from .vectors import add_scaled, copy, dot

LEADS_PER_TRY = 16


@step
def fill_pull(c: Chain, pull: Floats) -> None:
    """Write each compensating effect over its prior variance."""
    terms, fixed = c.background, c.state.fixed
    copy(fixed, pull[: len(fixed)], 1.0 / c.model.fixed_variance)
    for t in range(len(terms.variance)):
        first, last = terms.bounds[t, EFFECTS], terms.bounds[t + 1, EFFECTS]
        part = pull[len(fixed) + first : len(fixed) + last]
        copy(terms.effects[first:last], part, 1.0 / terms.variance[t])


@step
def prior_precision(c: Chain, grams: Floats, a: int, b: int) -> float:
    """Return the precision that the compensating effects' priors give to two columns."""
    variance, total = c.background.variance, grams[1, a, b] / c.model.fixed_variance
    for t in range(len(variance)):
        total += grams[2 + t, a, b] / variance[t]
    return total


@step
def compensate(c: Chain, along: Floats, change: float) -> None:
    """Let the fixed and background effects make way for a change in one effect."""
    add_scaled(c.state.fixed, -change, along)
    add_scaled(c.background.effects, -change, along[len(c.state.fixed) :])


@step
def fill_quadratic(c: Chain, lead: int, curvature: float, beta: Floats) -> None:
    """Write the log posterior's gradient and precision at the base, apart from the gene's own prior."""
    leads = c.leads
    for a in range(len(beta)):
        leads.score[a] = dot(leads.columns[lead, a], c.work.slope)
        leads.gradient[a] = leads.score[a] + dot(leads.compensation[lead, a], leads.pull)
        for b in range(len(beta)):
            prior = prior_precision(c, leads.grams[lead], a, b)
            leads.gradient[a] += prior * beta[b]
            leads.precision[a, b] = prior + curvature * leads.grams[lead, 0, a, b]


@step
def evidence(
    leads: Leads, variance: Floats, unit: float, work: Work, block: Block
) -> tuple[float, int]:
    """Factorise a pattern's block, and return its approximate log posterior and its size."""
    m = 0
    for e in range(len(variance)):
        if variance[e] > 0.0:
            block.columns[m], block.score[m] = e, leads.gradient[e]
            block.prior[m], block.current[m] = 1.0 / (unit * variance[e]), 0.0
            for b in range(m + 1):
                block.gram[m, b] = leads.precision[e, block.columns[b]]
            m += 1
    factorise(block, m)
    return work.log_pattern[m] + log_bayes_factor(block, m), m


@inlined
def flip(rng: Generator, structure: int, hyper: Floats, variance: Floats) -> None:
    """Flip one effect, one with the main effect, or a random share. New variances are the prior's."""
    n_effects, kind, share = len(variance), int(3.0 * rng.random()), rng.random()
    one, new = int(share * n_effects), 0.0
    for e in range(n_effects):
        chosen = rng.random() < share if kind == 2 else e == one or (kind == 1 and e == 0)
        if chosen or structure == GROUP:
            if structure != GROUP or e == 0:
                new = draw_prior_variance(rng, structure, hyper, n_effects)
            variance[e] = 0.0 if variance[e] > 0.0 else new


@step
def approximate_gain(leads: Leads, lead: int, curvature: float, beta: Floats) -> float:
    """Return the log likelihood that the approximation expects these values to gain over the base."""
    total = 0.0
    for a in range(len(beta)):
        total += beta[a] * (leads.score[a] - 0.5 * curvature * dot(leads.grams[lead, 0, a], beta))
    return total


@step
def propose(
    rng: Generator, model: Model, leads: Leads, j: int, state: State, work: Work, block: Block
) -> int:
    """Write a proposal's variances and values to `leads.trial`, and return its size."""
    held, other, values, unit = (
        leads.trial[0],
        leads.trial[1],
        leads.trial[2],
        slab_unit(model, state),
    )
    copy(state.variance[j], held)
    level = evidence(leads, held, unit, work, block)[0]
    for _ in range(2 + len(held)):
        copy(held, other)
        flip(rng, model.structure, state.hyper, other)
        new = evidence(leads, other, unit, work, block)[0]
        if rng.standard_exponential() > level - new:
            level = new
            copy(other, held)
    m = evidence(leads, held, unit, work, block)[1]
    draw_change(rng, block, m, 0.0)
    copy(held, values, 0.0)
    for a in range(m):
        values[block.columns[a]] = block.change[a]
    return m


@step
def try_lead(rng: Generator, c: Chain) -> None:
    """Try one move of a random lead."""
    model, errors, leads, state, work, block = c.model, c.errors, c.leads, c.state, c.work, c.block
    lead = int(rng.random() * len(leads.gene))
    j, trial = leads.gene[lead, 0], work.first
    beta, values = state.beta[j], leads.trial[2]
    copy(state.residual, trial)
    for e in range(len(beta)):
        if beta[e] != 0.0:
            add_scaled(trial, beta[e], leads.columns[lead, e])
    if rng.random() < 0.5:
        curvature = approximate(errors, trial, work.slope)
    else:
        curvature = linearise(errors, trial, work.slope)
    fill_quadratic(c, lead, curvature, beta)
    m = propose(rng, model, leads, j, state, work, block)
    if m == 0 and state.size[j] == 0:
        return

    for e in range(len(beta)):
        if values[e] != 0.0:
            add_scaled(trial, -values[e], leads.columns[lead, e])
    expected = approximate_gain(leads, lead, curvature, values)
    expected -= approximate_gain(leads, lead, curvature, beta)
    if (
        not rng.standard_exponential()
        > loss(errors, trial) - loss(errors, state.residual) + expected
    ):
        return
    for e in range(len(beta)):
        compensate(c, leads.compensation[lead, e], values[e] - beta[e])
        beta[e], state.variance[j, e] = values[e], leads.trial[0, e]
    state.size[j] = m
    copy(trial, state.residual)
    fill_pull(c, leads.pull)


def move_leads(rng: Generator, c: Chain, _iteration: int) -> None:
    """Try a few of the leads."""
    fill_pull(c, c.leads.pull)
    for _ in range(1 + (len(c.leads.gene) - 1) // LEADS_PER_TRY):
        try_lead(rng, c)
