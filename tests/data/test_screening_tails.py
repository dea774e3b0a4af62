"""Screening's p-values where cases, events or carriers are few."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import gxe_xr as gx
from gxe_xr.data.screening import likelihood_ratio
from gxe_xr.data.screening.saddlepoint import short_tail_p_value
from gxe_xr.data.traits import trait_in

dataset = runpy.run_path(Path(__file__).parents[2] / "examples" / "screening.py")["dataset"]


def two_by_two(cases, carriers, both, n=1000):
    y, g = np.arange(n) < cases, np.zeros(n)
    g[cases - both : cases - both + carriers] = 1
    return gx.make_data(y, g)


def assert_at_most(below, level):
    """A true level fails this once in 100,000 times."""
    assert below.sum() <= stats.binom.isf(1e-5, below.size, level)


@pytest.mark.parametrize("robust", [False, True])
def test_one_case_in_two_carriers_is_weak_evidence(robust):
    p = gx.marginal_p_values(two_by_two(10, 2, 1), robust=robust).item()
    exact = stats.hypergeom(1000, 10, 2)
    assert p > 0.001
    assert robust or p == pytest.approx(2 * exact.sf(0) - exact.pmf(1), rel=0.3)  # the mid-p


@pytest.mark.parametrize("robust", [False, True])
def test_no_case_among_carriers_where_one_is_expected(robust):
    assert gx.marginal_p_values(two_by_two(20, 60, 0), robust=robust).item() > 0.05


@pytest.mark.parametrize("robust", [False, True])
def test_few_events_agree_with_the_log_rank_test(robust):
    time, g = np.r_[2:100:5, np.full(1980, 100)], np.arange(2000) % 2
    g[:20] = np.arange(20) % 3 != 1
    arms = (stats.CensoredData.right_censored(time[g == k], time[g == k] == 100) for k in (0, 1))
    p = gx.marginal_p_values(gx.make_data(time, g, event=time < 100), robust=robust).item()
    assert p == pytest.approx(stats.logrank(*arms).pvalue, rel=0.2)


@pytest.mark.parametrize(("cases", "carriers", "both"), [(20, 30, 5), (40, 60, 12), (400, 25, 1)])
def test_small_p_values_are_near_the_exact_mid_p(cases, carriers, both):
    exact = stats.hypergeom(1000, cases, carriers)
    mid = 2 * min(exact.sf(both - 1), exact.cdf(both)) - exact.pmf(both)
    assert gx.marginal_p_values(two_by_two(cases, carriers, both)).item() == pytest.approx(
        mid, rel=0.3
    )


@pytest.mark.parametrize("maf", [0.25, 0.015])
@pytest.mark.parametrize(
    ("trait", "robust"),
    [(trait, robust) for trait in ("2% cases", "3% events", "3% detected") for robust in (0, 1)]
    + [("lognormal", 1)],
)
@pytest.mark.study
def test_null_genes_hold_the_level(trait, robust, maf):
    p = gx.marginal_p_values(dataset(np.random.default_rng(0), trait, maf, 2000), robust=robust)
    for effect in p.values.T:
        assert_at_most(effect < 0.002, 0.002)
        assert_at_most(effect < 0.05, 0.05 * 1.25)  # the genes share one outcome, whose rate varies
    assert maf < 0.1 or (p < 0.05).mean() > 0.02


@pytest.mark.parametrize("trait", ["2% cases", "3% events", "3% detected"])
def test_interactions_hold_beside_a_main_effect_that_is_found(trait):
    rng = np.random.default_rng(0)
    p = np.vstack([gx.marginal_p_values(dataset(rng, trait, 0.015, 15, main=2)) for _ in range(20)])
    assert_at_most(p[:, 1:] < 0.01, 0.01)
    assert (p[:, 0] < 0.001).mean() > 0.6


def test_robust_tests_hold_for_a_skewed_trait_of_repeated_lines():
    rng, line = np.random.default_rng(0), np.arange(2000) // 4
    y = rng.exponential(size=500)[line] ** 2 + 0.3 * rng.normal(size=2000)
    data = gx.make_data(y, rng.binomial(2, 0.03, (500, 3000))[line], groups=line)
    assert_at_most(gx.marginal_p_values(data, robust=True).values < 0.002, 0.002)


def test_robust_tests_keep_the_precision_of_contrasts_within_lines():
    rng, line = np.random.default_rng(0), np.arange(2400) // 6
    g, env = rng.binomial(2, 0.3, 400)[line], np.tile(np.linspace(-1.5, 1.5, 6), 400)
    y = 3 * rng.normal(size=400)[line] + 0.3 * (g - 0.6) * env + rng.normal(size=2400)
    data = gx.make_data(y, g, env, groups=line, detection_limits=(-2, None))
    plain, robust = (gx.marginal_p_values(data, robust=r)[0, 1] for r in (False, True))
    assert robust < 1e-4 * plain


def test_the_saddlepoint_agrees_with_redrawing():
    rng = np.random.default_rng(0)
    g, scores = 1.0 * (np.arange(300) < 30), rng.exponential(size=300)
    g, scores = g - g.mean(), scores - scores.mean()
    total = np.quantile((rng.random((40_000, 300)) < 0.1) @ scores, 0.01)  # its se is 5% in p
    assert short_tail_p_value(total, g, scores, np.arange(300)) == pytest.approx(0.02, rel=0.25)
    assert short_tail_p_value(-total, g, scores, np.arange(300)) == 0


@pytest.mark.parametrize("trait", ["2% cases", "3% events"])
def test_the_shortcut_for_few_carriers_changes_little(trait, monkeypatch):
    data = dataset(np.random.default_rng(0), trait, 0.015, 30, main=1.5)
    quick = gx.marginal_p_values(data)
    monkeypatch.setattr(likelihood_ratio, "FEW_CARRIERS", 0)
    np.testing.assert_allclose(
        stats.norm.isf(quick / 2), stats.norm.isf(gx.marginal_p_values(data) / 2), atol=0.1
    )


def test_the_null_model_is_the_maximum_under_heavy_censoring():
    y = np.maximum(np.random.default_rng(0).normal(size=2000), 2.2)
    data = gx.make_data(y, np.arange(2000) % 3, detection_limits=(2.2, None))
    trait = trait_in(data)
    score, _ = trait.null_scores(trait.modelled(data), np.full((2000, 1), 2000**-0.5))
    mean, _ = stats.norm.fit(
        stats.CensoredData.left_censored(y, y == 2.2), optimizer=optimize.fmin_powell
    )
    np.testing.assert_allclose(score[y > 2.2], y[y > 2.2] - mean, rtol=0.02)


@pytest.mark.parametrize("robust", [False, True])
def test_separation_single_carriers_and_constant_genes(robust):
    rng, first = np.random.default_rng(0), np.arange(200)
    genes = np.column_stack([first < 20, first == 0, first < 2, first % 3]) * 1.0
    env, time = rng.normal(size=(200, 2)), rng.exponential(size=200)
    for y, event in [(first < 20, None), (first < 2, None), (time, first < 20), (time, first < 2)]:
        data = gx.make_data(y, genes, env, event=event).copy(deep=True)
        data.G[:, 3] = 1
        p = gx.marginal_p_values(data, robust=robust).values
        assert ((p[0] >= 0) & (p[0] <= 1)).all() and p[1, 0] > 0.001
        assert np.isnan(p[1, 1:]).all() and np.isnan(p[3]).all()
        assert robust or (y is time or y.sum() < 20) or p[0, 0] < 1e-10


@pytest.mark.parametrize(
    ("cases", "survival", "grouped", "robust"),
    [
        (100, False, False, False),
        (5, False, False, True),
        (100, False, True, True),
        (100, True, False, True),
    ],
)
def test_the_default_is_robust_unless_that_only_loses_power(cases, survival, grouped, robust):
    rng, seen = np.random.default_rng(0), np.arange(300) < cases
    y, event = (rng.exponential(size=300), seen) if survival else (seen, None)
    groups = {"family": rng.integers(60, size=300)} if grouped else None
    data = gx.make_data(
        y, rng.binomial(2, 0.3, (300, 4)), rng.normal(size=300), event=event, groups=groups
    )
    assert gx.marginal_p_values(data).equals(gx.marginal_p_values(data, robust=robust))
    assert not gx.marginal_p_values(data).equals(gx.marginal_p_values(data, robust=not robust))
