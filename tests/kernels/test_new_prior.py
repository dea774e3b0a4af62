"""A prior that the library lacks, in this one file. Every move serves it as it is.

A main effect is in with probability 0.4. Each factor then interacts with a learnt probability, and without
one with 0.15. A factor's columns enter together, and each factor has its own slab.
"""

import math

import numpy as np
import pytest

from gxe_xr.chain import wiring
from gxe_xr.kernels import sweep
from gxe_xr.kernels.structs import ALONE
from gxe_xr.model.priors import PRIORS, Prior

from .whole_model import check, with_factors

MAIN, SITE_B, SITE_C, AGE = range(4)
MAIN_RATE, BASE_RATE = 0.4, 0.15
MAIN_VARIANCE, AGE_VARIANCE = 0.1, 0.6
SHAPE, SCALE = 3.0, 1.5  # of the inverse gamma law of the sites' variance

DECLARED = Prior(
    __name__,
    variables=lambda _, own: {"pi1": own[0]},
    any_effect=lambda _draws, _: 1 - (1 - MAIN_RATE) * (1 - BASE_RATE) ** 2,
    bundle=lambda _: np.array([ALONE, 0, 0, ALONE]),
    whole_gene_every=2,
    start=lambda _: [0.5],
    scales=False,
)


def log_pattern(prior, pattern, _size):
    rate, total = (prior.own[0], MAIN_RATE) if pattern[MAIN] > 0 else (BASE_RATE, 1 - MAIN_RATE)
    for e in (SITE_B, AGE):
        total *= rate if pattern[e] > 0 else 1 - rate
    return math.log(total)


def draw_pattern(rng, prior, columns):
    m = 0
    while m == 0:
        main = rng.random() < MAIN_RATE
        rate = prior.own[0] if main else BASE_RATE
        site, age = rng.random() < rate, rng.random() < rate
        for e, is_in in enumerate((main, site, site, age)):
            if is_in:
                columns[m] = e
                m += 1
    return m


def draw_variance(rng, _prior, e):
    if e in (MAIN, AGE):
        return MAIN_VARIANCE if e == MAIN else AGE_VARIANCE
    return SCALE / rng.standard_gamma(SHAPE)


def slab_variance(_prior, e):
    return MAIN_VARIANCE if e == MAIN else AGE_VARIANCE


def log_slab(_prior, e, beta):
    variance = MAIN_VARIANCE if e == MAIN else AGE_VARIANCE
    return -0.5 * (math.log(2 * math.pi * variance) + beta**2 / variance)


def update(rng, c, _iteration):
    chances = taken = 0
    for j in c.work.members[: c.work.n_members[0]]:
        beta, pattern = c.state.beta[j], c.state.variance[j]
        if pattern[MAIN] > 0:
            pattern[MAIN] = MAIN_VARIANCE
            chances, taken = chances + 2, taken + int(pattern[SITE_B] > 0) + int(pattern[AGE] > 0)
        if pattern[AGE] > 0:
            pattern[AGE] = AGE_VARIANCE
        if pattern[SITE_B] > 0:
            scale = SCALE + (beta[SITE_B] ** 2 + beta[SITE_C] ** 2) / 2
            pattern[SITE_B] = pattern[SITE_C] = scale / rng.standard_gamma(SHAPE + 1)
    inside = rng.standard_gamma(3.0 + taken)
    c.prior.own[0] = inside / (inside + rng.standard_gamma(2.0 + chances - taken))


def draw_beta(rng, _method, _priors, size, p, _n_effects, _v):
    """The same prior, as the oracle takes it."""
    main = rng.random((size, p)) < MAIN_RATE
    site, age = rng.random((2, size, p)) < np.where(main, rng.beta(3, 2, (size, 1)), BASE_RATE)
    sites = site * SCALE / rng.gamma(SHAPE, size=(size, p))
    variance = np.stack([main * MAIN_VARIANCE, sites, sites, age * AGE_VARIANCE], axis=-1)
    return np.sqrt(variance) * rng.standard_normal(variance.shape)


@pytest.mark.parametrize("adjust", [[], ["groups"]], ids=str)
def test_it_is_exact(adjust, monkeypatch):
    used = set()
    monkeypatch.setitem(PRIORS, "SG-SS", DECLARED)
    monkeypatch.setattr("gxe_xr.sampling.compensation.STRONG_CHI_SQUARE", (0, 0))
    monkeypatch.setattr(wiring, "plan", lambda *a: used.update(sweep.plan(*a)) or sweep.plan(*a))
    check(with_factors(), "RBSG-SS", "laplace", adjust, 0.5, draw_beta)
    assert (
        not adjust or {*sweep.MOVES, sweep.jump_in_regions, sweep.jump_in_compensated_loci} <= used
    )
