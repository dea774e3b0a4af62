"""A prior that the library lacks, in this one file. Every move serves it as it is.

A main effect is in with probability 0.4. Each factor then interacts with a learnt probability, and without
one with 0.15. A factor's columns enter together. Main effects, bundles and other interactions
each have their own slab.
"""

import math

import numpy as np
import pytest

import gxe_xr as gx
from gxe_xr.kernels import sweep
from gxe_xr.kernels.compiler.decorators import step
from gxe_xr.kernels.numerics.vectors import norm
from gxe_xr.kernels.priors.interface import bundle_end, shares_bundle
from gxe_xr.kernels.structs import ALONE
from gxe_xr.model.priors import PRIORS, PriorFamily
from gxe_xr.sampling.chain import wiring

from ..cases import QUICK
from .whole_model import check, with_factors

MAIN_RATE, BASE_RATE = 0.4, 0.15
MAIN_VARIANCE, LONE_VARIANCE = 0.02, 2.0
SHAPE, SCALE = 3.0, 1.5  # of the inverse gamma law of a bundle's variance

DECLARED = PriorFamily(
    __name__,
    variables=lambda _, own, *_more: {"pi1": own[0]},
    any_effect=lambda draws, _: (
        1 - (1 - MAIN_RATE) * (1 - BASE_RATE) ** len(set(draws.env_factor.values))
    ),
    bundle=lambda factor: np.where(np.bincount(factor)[factor] > 1, factor, ALONE),
    whole_gene_every=2,
    start=lambda _: [0.5],
    scales=False,
)


def log_pattern(prior, pattern, _size):
    rate, total = (prior.own[0], MAIN_RATE) if pattern[0] > 0 else (BASE_RATE, 1 - MAIN_RATE)
    for e in range(1, len(pattern)):
        if not shares_bundle(prior, e):
            total *= rate if pattern[e] > 0 else 1 - rate
    return math.log(total)


def draw_pattern(rng, prior, columns):
    m = 0
    while m == 0:
        is_in = rng.random() < MAIN_RATE
        rate = prior.own[0] if is_in else BASE_RATE
        for e in range(len(prior.bundle)):
            if e > 0 and not shares_bundle(prior, e):
                is_in = rng.random() < rate
            if is_in:
                columns[m] = e
                m += 1
    return m


@step
def lone_variance(e):
    return LONE_VARIANCE if e else MAIN_VARIANCE


def draw_variance(_rng, _prior, e):
    return lone_variance(e)


def draw_bundle(rng, _prior, _e, out):
    out[:] = SCALE / rng.standard_gamma(SHAPE)


def slab_variance(_prior, e):
    return lone_variance(e)


def log_slab(_prior, e, beta):
    return -0.5 * (math.log(2 * math.pi * lone_variance(e)) + beta**2 / lone_variance(e))


def update(rng, c, _iteration):
    taken = missed = 0
    for j in c.work.members[: c.work.n_members[0]]:
        pattern, e = c.state.variance[j], 0
        while e < len(pattern):
            end, is_in = bundle_end(c.prior, e), pattern[e] > 0
            if e > 0 and pattern[0] > 0:
                taken, missed = taken + is_in, missed + (not is_in)
            if is_in and c.prior.bundle[e] == ALONE:
                pattern[e] = lone_variance(e)
            elif is_in:
                scale = SCALE + norm(c.state.beta[j, e:end]) ** 2 / 2
                pattern[e:end] = scale / rng.standard_gamma(SHAPE + (end - e) / 2)
            e = end
    inside = rng.standard_gamma(3.0 + taken)
    c.prior.own[0] = inside / (inside + rng.standard_gamma(2.0 + missed))


def draw_beta(rng, _method, _priors, size, p, _n_effects, _v):
    """The same prior for E = (site[b], site[c], age), as the oracle takes it."""
    main = rng.random((size, p)) < MAIN_RATE
    site, age = rng.random((2, size, p)) < np.where(main, rng.beta(3, 2, (size, 1)), BASE_RATE)
    sites = site * SCALE / rng.gamma(SHAPE, size=(size, p))
    variance = np.stack([main * MAIN_VARIANCE, sites, sites, age * LONE_VARIANCE], axis=-1)
    return np.sqrt(variance) * rng.standard_normal(variance.shape)


@pytest.mark.parametrize(
    ("adjust", "stressed", "repeats"),
    [([], "move_effects", 50), (["groups"], "jump_in_compensated_loci", 12)],
    ids=str,
)
@pytest.mark.slow
def test_it_is_exact(adjust, stressed, repeats, monkeypatch):
    """One move is repeated just before each draw, or the others would make up for a fault in it."""
    used = set()

    def plan(*arguments):
        used.update(steps := sweep.plan(*arguments))
        return steps + [sweep.list_members, getattr(sweep, stressed)] * repeats

    monkeypatch.setitem(PRIORS, "SG-SS", DECLARED)
    monkeypatch.setattr("gxe_xr.sampling.proposals.compensation.STRONG_CHI_SQUARE", (0, 0))
    monkeypatch.setattr(wiring, "plan", plan)
    check(with_factors(), "RBSG-SS", "student", adjust, 0.5, draw_beta)
    assert used >= {*sweep.MOVES} - {
        sweep.move_pairs,
        sweep.move_pool,
        sweep.move_weak_interactions,
    } - (set() if adjust else {sweep.move_compensated_genes})


def test_a_bundle_comes_and_goes_beside_a_strong_main_effect(monkeypatch):
    monkeypatch.setitem(PRIORS, "SG-SS", DECLARED)
    rng = np.random.default_rng(0)
    genes, site = rng.binomial(2, 0.3, (600, 3)), rng.choice(list("abc"), 600)
    y = genes[:, 0] + genes[:, 1] * (1 + (site == "b")) + rng.normal(size=600)
    env = {"age": rng.normal(size=600), "site": site}
    post = gx.sample(
        gx.make_data(y, genes, env), **QUICK | {"adjust": None, "chains": 8, "draws": 500}
    )
    held = (post.beta.sel(effect=["site[b]", "site[c]"]) != 0).mean("draw")
    assert (
        (held[:, 0] < 0.3).all() and (held[:, 1] > 0.95).all() and (held.diff("effect") == 0).all()
    )
    assert gx.loci(post).set_index("lead").loc["G2", "interaction[site]"] > 0.95
