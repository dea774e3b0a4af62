"""The hierarchical prior, its factor moves and amplification, against importance sampling.

The data have two linked genes, a factor of three levels and a continuous E. Such small data cannot tell
which level stands out, so the last test has more, with normal errors and the effects integrated out.
"""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.kernels import sweep
from gxe_xr.sampling.chain import wiring

from .oracle import assert_agree, draw_fixed, integrate_effects, stored, weighted_means
from .whole_model import (
    N,
    background_terms,
    log_density,
    observed,
    of_beta,
    unit_rows,
    with_factors,
)

SIZE, FLOOR, TRIED = 50_000, np.array([0.4, 0.5, 0.3]), 5
PATTERN = np.array([-0.5, 0.0, 2.0])
PRIORS = gx.Priors.hierarchical(
    fixed_variance=0.25, noise=(5, 5), gene_inclusion=(3, 2), effect_inclusion=(1.5, 2)
)


def draw_prior(rng, tried):
    """Return beta of two genes, whether the other tried genes are empty, and the hyperparameters."""
    against, size = 2 + 0.1 * tried, (SIZE, 1)
    share, raised = rng.beta(1.5, against, size), rng.beta(1, 6, size)
    main_rate = rng.beta(3, 2 + tried, size)
    elsewhere, at_main = rng.beta(1.5, against, (2, *size)), rng.beta(1.5, 2, (2, *size))
    responsive = rng.random((SIZE, 2)) < share
    main = rng.random((SIZE, 2)) < np.where(responsive, raised, main_rate)
    usual = np.where(main, at_main, elsewhere)
    site, age = rng.random((2, SIZE, 2)) < np.where(responsive, raised, usual)
    empty = share * (1 - raised) ** 3 + (1 - share) * (1 - main_rate) * (1 - elsewhere).prod(0)
    any_main = share * raised + (1 - share) * main_rate
    both = share * raised**2 + (1 - share) * main_rate * at_main
    only = share * raised * (1 - raised) + (1 - share) * (1 - main_rate) * elsewhere

    scale = FLOOR / rng.random((SIZE, 1, 3))
    sd = scale / np.sqrt(rng.chisquare(4, (SIZE, 2, 3)) / 4)
    kind = rng.integers(6, size=(SIZE, 2, 1))
    by_level = np.where(kind >= 3, 3**-0.5, np.where(kind == np.arange(3), 1, 0.02))
    levels = (site * sd[..., 1])[..., None] * np.sqrt(by_level) * rng.normal(size=(SIZE, 2, 3))
    lone = np.stack([main, age], -1) * sd[..., [0, 2]] * rng.normal(size=(SIZE, 2, 2))
    beta = np.concatenate([lone[..., :1], levels[..., 1:] - levels[..., :1], lone[..., 1:]], -1)
    hyper = [any_main, *only / (1 - any_main), *both / any_main, FLOOR / scale[:, 0], 1 - empty]
    return beta, empty[:, 0] ** (tried - 2), hyper


def trial():
    """Four lines at the three sites."""
    data, line = with_factors(), np.arange(N) // 3
    genes = pd.DataFrame(data.G.values[[0, 4, 7, 9]][line], index=[f"line{i}" for i in line])
    env = pd.DataFrame({"site": list("abc") * 4, "age": data.E.values[:, 2]}, genes.index)
    return gx.make_data(pd.Series(data.y.values, genes.index), genes, env, repeated_ids=True)


def trial_terms(data):
    """The lines' terms and then kinship's, if the sites have the pattern PATTERN."""
    g, age = (v - v.mean(axis=0) for v in (data.G.values, data.E.values[:, 2:]))
    lines, sites = np.eye(4)[np.arange(N) // 3], np.arange(N) % 3
    pattern, rest = (unit_rows(v[sites, None]) for v in (PATTERN, np.cross(PATTERN, np.ones(3))))
    kinship = unit_rows(g / g.std(axis=0))
    of_lines = [lines, lines * age / age.std(ddof=1), lines * pattern]
    return of_lines + [kinship * by for by in (1, pattern, rest, unit_rows(age))]


def one_batch(rng, data, adjust, tried):
    e, g = (values - values.mean(axis=0) for values in (data.E.values, data.G.values))
    z, y = np.column_stack([np.ones(N), e]), data.y.values
    precision, df = rng.gamma(5, 1 / 5, (SIZE, 1)), rng.gamma(2, 10, (SIZE, 1))
    beta, others_empty, hyper = draw_prior(rng, tried)
    fitted = np.einsum("sge,ig,ie->si", beta, g, z, optimize=True)
    log_weight = np.log(others_empty) + np.where(df[:, 0] >= 1, 0, -np.inf)
    found = [*of_beta(beta), np.log(precision), np.log(df)]
    if "amplification" in adjust:
        levels = rng.normal(0, 0.3 / np.sqrt(2 / 9), (SIZE, 3))
        slope = rng.normal(0, 0.3 / e[:, 2].std(), (SIZE, 1))
        a = np.hstack([levels[:, 1:] - levels[:, :1], slope])
        fitted += (beta[..., 0] @ g.T) * (a @ e.T)
        hyper += [a, np.tanh(a) ** 2]
    for term in trial_terms(data) if "subject" in data.coords else background_terms(data, adjust):
        log_v = np.log(0.001 / rng.gamma(0.5, size=(SIZE, 1)))
        fitted += np.exp(log_v / 2) * rng.normal(size=(SIZE, term.shape[1])) @ term.T
        found.append(np.tanh(log_v / 4))
    fixed, log_ratio = draw_fixed(rng, z, y - fitted, 0.25, 0.5)
    fitted += fixed @ z.T
    log_weight += log_ratio + log_density("student", y - fitted, precision, df, 0.5).sum(axis=1)
    return log_weight, np.hstack([*found, fixed, np.tanh(fitted), *hyper])


def hyperparameters(post):
    one = post.isel(chain=0, env=[0, 2])
    s2 = np.column_stack([one.main_s2, one.interaction_s2])
    found = [
        one.main_rate,
        one.interaction_rate,
        one.interaction_rate_at_main,
        FLOOR / s2**0.5,
        one.gene_rate,
    ]
    if "amplification" in post:
        found += [a := post.amplification.values[0], np.tanh(a) ** 2]
    return np.column_stack(found)


def stress(monkeypatch, move):
    """Repeat one move just before each draw, or the others would make up for a fault in it."""
    again = [sweep.list_members, getattr(sweep, move)] * 4
    monkeypatch.setattr(wiring, "plan", lambda *arguments: sweep.plan(*arguments) + again)


@pytest.mark.filterwarnings("ignore:Amplification may take")
@pytest.mark.parametrize(
    ("adjust", "stressed", "tried"),
    [
        (["amplification"], "move_pairs", TRIED),
        (["groups", "amplification"], "jump_in_compensated_loci", 2),
        (["groups", "kinship", "amplification"], "move_pairs", 2),
    ],
    ids=str,
)
def test_it_is_exact(adjust, stressed, tried, monkeypatch):
    stress(monkeypatch, stressed)
    monkeypatch.setattr("gxe_xr.sampling.proposals.compensation.STRONG_CHI_SQUARE", (0, 0))
    errors = FLOOR[[0, 1, 1, 1, 2]] / gx.model.priors.HIERARCHICAL.least_scale
    monkeypatch.setattr("gxe_xr.model.resolving.standard_errors", lambda *_: errors)
    monkeypatch.setattr("gxe_xr.model.adjustments.patterns.INDIVIDUALS_PER_LEVEL", 1)
    common = np.outer(PATTERN, PATTERN), 1.0
    monkeypatch.setattr("gxe_xr.model.adjustments.patterns._common", lambda _: common)
    data = (trial() if "kinship" in adjust else with_factors()).assign_coords(
        genes_tried=("gene", [tried] * 2)
    )
    post = gx.sample(
        data, likelihood="student", adjust=adjust, priors=PRIORS, chains=1, draws=50_000,
        warmup=2000, thin=2, seed=1, standardize=False, progress=False,
    )  # fmt: skip
    rng = np.random.default_rng(0)
    expected = stored(
        lambda: weighted_means(one_batch(rng, data, adjust, tried) for _ in range(50))
    )
    assert_agree(np.hstack([observed(post, data), hyperparameters(post)]), *expected)


LINES, SITES, SITE_FLOOR = 16, 8, 0.8


def one_site_stands_out():
    rng, (line, site) = np.random.default_rng(1), np.divmod(np.arange(LINES * SITES), SITES)
    genes = pd.DataFrame(rng.normal(size=(LINES, 2)) @ [[1, 0.9], [0, 0.4]]).rename(index=str)
    y = genes.values[line, 0] * (0.2 + 1.0 * (site == 0)) + rng.normal(size=len(line))
    y, ids = y + rng.normal(0, 0.2, LINES)[line], genes.index[line]
    env = pd.DataFrame({"site": [f"s{s}" for s in site]}, ids)
    return gx.make_data(pd.Series(y, ids), genes, env, repeated_ids=True)


def integrated_batch(rng, data, size=4000):
    """Draw the patterns and variances from the prior, and weigh them by the marginal likelihood."""
    share, raised = rng.beta(1.5, 2.2, (size, 1)), rng.beta(1, 4, (size, 1))
    responsive = rng.random((size, 2)) < share
    main = rng.random((size, 2)) < np.where(responsive, raised, rng.beta(3, 4, (size, 1)))
    usual = np.where(main, rng.beta(1.5, 2, (size, 1)), rng.beta(1.5, 2.2, (size, 1)))
    site = rng.random((size, 2)) < np.where(responsive, raised, usual)
    scale = [FLOOR[0], SITE_FLOOR] / rng.random((size, 1, 2))
    v = np.stack([main, site], -1) * scale**2 * 4 / rng.chisquare(4, (size, 2, 2))
    kind = rng.integers(2 * SITES, size=(size, 2, 1))
    by_level = np.where(kind >= SITES, SITES**-0.5, np.where(kind == np.arange(SITES), 1, 0.02))
    of_genes = np.concatenate([v[..., :1], v[..., 1:] * by_level], -1).reshape(size, -1)
    of_lines = np.repeat(0.001 / rng.gamma(0.5, size=(size, 1)), LINES, 1)
    sd = np.sqrt(np.hstack([of_genes, of_lines, np.full((size, SITES), 0.25)]))

    (line, level), y = np.divmod(np.arange(LINES * SITES), SITES), data.y.values
    z = np.column_stack([np.ones(len(y)), np.eye(SITES)[level] - 1 / SITES])
    g = data.G.values - data.G.values.mean(axis=0)
    x = np.hstack([g[:, :1] * z, g[:, 1:] * z, np.eye(LINES)[line], np.delete(z, 1, 1)])
    log_weight, mean = integrate_effects(rng, x, y, sd)
    beta = mean[:, : 2 + 2 * SITES].reshape(size, 2, -1)
    contrasts = (beta[..., 2:] - beta[..., 1:2]).reshape(size, -1)
    return log_weight, np.hstack([main, site, beta[..., 0], contrasts])


@pytest.fixture(scope="module")
def integrated():
    data, rng = one_site_stands_out(), np.random.default_rng(0)
    return data, stored(
        lambda: weighted_means(integrated_batch(rng, data) for _ in range(50)), "one_site"
    )


@pytest.mark.parametrize(
    ("stressed", "is_large"),
    [("visit_scheduled_genes", False), ("swap_genes", False), ("move_pairs", True)],
)
def test_it_is_exact_when_one_level_stands_out(integrated, stressed, is_large, monkeypatch):
    stress(monkeypatch, stressed)
    if is_large:  # as a large trial is run: by strata, and with slower moves
        monkeypatch.setattr("gxe_xr.model.strata.LEAST_SAMPLES", 1)
        monkeypatch.setattr("gxe_xr.kernels.allocation.LARGE_TRIAL", 0)
        monkeypatch.setattr("gxe_xr.kernels.allocation.SAMPLES_PER_THRIFT", 8)
    errors = np.r_[FLOOR[0], [SITE_FLOOR] * SITES] / gx.model.priors.HIERARCHICAL.least_scale
    monkeypatch.setattr("gxe_xr.model.resolving.standard_errors", lambda *_: errors)
    data, expected = integrated
    post = gx.sample(
        data, "BSG-SS", adjust="groups", priors=dataclasses.replace(PRIORS, noise=(200, 200)),
        chains=1, draws=20_000, warmup=1000, thin=1, seed=1, standardize=False, progress=False,
    )  # fmt: skip
    main, site = post.beta.values[0, ..., 0], post.beta.values[0, ..., 1:]
    found = [main != 0, site[..., 0] != 0, main, site.reshape(len(site), -1)]
    assert_agree(np.hstack(found), *expected)
