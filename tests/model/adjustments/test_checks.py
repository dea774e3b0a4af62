"""Each trap is named with its cure, and sound data are left in peace."""

import warnings

import numpy as np
import pytest
from scipy import stats

import gxe_xr as gx
from examples.traps import trap
from gxe_xr.model.adjustments.relatedness import SURE, relatedness
from gxe_xr.model.cohort import Cohort
from gxe_xr.studies.shuffling import shuffled

from ...cases import QUICK

ONE = QUICK | {"chains": 1, "warmup": 400, "draws": 400}


def flagged(post, data):
    found = gx.check_model(post, data)
    assert found.passed == (not found.flagged.any())
    return set(found.check.values[found.flagged.values])


@pytest.mark.parametrize(
    ("name", "check", "cause"),
    [
        ("noisy", "noise", "most with E3"),
        ("curved", "curvature", "follows E1²"),
        ("levelling", "curvature", "follows a (curve|bend) in E1"),
        ("confounded", "curvature", "follows E1 × W1"),
        ("tail", "calibration", "quantile 0.1"),
    ],
)
def test_traps_warn_in_the_papers_model_and_are_cured_by_default(name, check, cause):
    data, options = trap(name, 0)
    with pytest.warns(gx.ModelWarning, match=f'{cause}.*adjust=.*"{check}"'):
        plain = gx.sample(data, adjust=None, **ONE | options)
    assert check in flagged(plain, data)
    cured = gx.sample(data, **ONE | options)
    assert not flagged(cured, data)
    false = [int(gx.selection_accuracy(gx.select(post), data).fp) for post in (plain, cured)]
    assert false[1] <= 2 < false[0]


def sound(seed):
    """Three effects and nothing amiss, with normal or heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    genes, w = rng.binomial(2, 0.3, (300, 12)), rng.normal(size=300)
    env = np.column_stack([rng.gamma(4, 0.5, 300), rng.random(300) < 0.3])
    y = genes[:, 0] + genes[:, 1] * (env[:, 0] - 1) + env.sum(axis=1) + w
    y += rng.standard_t([4, 1000][seed % 2], 300)
    return gx.make_data(y, genes, env, w, groups={"cage": np.arange(300) // 5})


@pytest.mark.study
def test_sound_data_seldom_warn():
    """The claim is one in forty, adjusted or not. Four times that rate fails nineteen times in twenty."""
    fits, brief = 240, ONE | {"warmup": 150, "draws": 100, "scheduler": "synchronous"}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(fits):
            adjust = ["noise", "curvature", "groups"] if seed % 4 < 2 else None
            gx.sample(sound(seed), adjust=adjust, **brief)
    assert sum(w.category is gx.ModelWarning for w in caught) <= stats.binom.isf(2e-4, fits, 1 / 40)


def test_what_needs_no_fit_is_said_first(trial):
    def stop(done, total):
        raise KeyboardInterrupt

    with (
        pytest.warns(gx.ModelWarning, match="one subject.*relatives"),
        pytest.raises(KeyboardInterrupt),
    ):
        gx.sample(trial, adjust=None, progress=stop)


def test_relatives_are_found_and_linkage_is_not_taken_for_them(trial):
    assert relatedness(Cohort(trial)).related > SURE
    assert relatedness(Cohort(gx.simulate(3, n=300, p=400, seed=1))).related < SURE
    assert relatedness(Cohort(gx.simulate(1, p=200, seed=1))) is None


def test_floors_grids_and_scales():
    data = trap("clean", 0)[0]
    floor = data.assign(y=np.maximum(data.y, data.y.quantile(0.4).item()))
    for changed, words in [
        (floor, "40% of the outcomes lie on a floor"),
        (data.assign(y=data.y.round()), "distinct"),
    ]:
        with pytest.warns(gx.ModelWarning, match=words):
            assert "ties" in flagged(gx.sample(changed, adjust=None, **ONE), changed)
    rng = np.random.default_rng(0)
    g, e = rng.normal(size=(2, 500))
    for y, expected in [
        (np.exp((g + e + 0.3 * rng.normal(size=500)) / 2), True),
        (g * e + g + rng.normal(size=500), False),
    ]:
        data = gx.make_data(y, g, e)
        post = gx.sample(data, adjust="auto", **ONE)
        assert gx.select(post)[0, 1] and ("scale" in flagged(post, data)) == expected


def test_shuffling_keeps_an_individuals_rows_together(trial):
    mixed = shuffled(trial, 1)
    lines = mixed.G.values.reshape(60, 4, -1)
    assert (lines == lines[:, :1]).all() and not mixed.G.equals(trial.G) and mixed.y.equals(trial.y)
    assert sorted(map(bytes, lines[:, 0])) == sorted(map(bytes, trial.G.values[::4]))


def test_shuffles_expose_unequal_noise():
    data, options = trap("noisy", 0)[0], ONE | {"shuffles": 4}
    plain, cured = (gx.shuffle_test(data, adjust=adjust, **options) for adjust in (None, "auto"))
    assert cured.unshuffled.sel(finding="main") >= 4 and cured.p_value.sel(finding="main") == 0.2
    assert cured.shuffled.sum() < 4 < plain.shuffled.sel(finding="interaction").sum()
    assert "cannot detect confounding" in cured.verdict.item()
    with pytest.raises(ValueError, match="screened"):
        gx.shuffle_test(gx.screen(data))


def test_robust_screening_is_the_sandwich_and_holds_its_level():
    rng, n = np.random.default_rng(0), 600
    exposed, line = 1.0 * (rng.random(n) < 0.15), np.arange(n) // 6
    noisy = gx.make_data(
        rng.normal(size=n) * (1 + 2 * exposed), rng.binomial(2, 0.3, (n, 3000)), exposed
    )
    genes = rng.binomial(2, 0.3, (100, 3000))[line]
    alike = gx.make_data(
        rng.normal(size=100)[line] + rng.normal(size=n), genes, exposed, groups=line
    )
    for data, effect in [(noisy, 1), (alike, 0)]:
        plain, robust = (
            (gx.marginal_p_values(data, robust=r)[:, effect] < 0.05).mean() for r in (False, True)
        )
        assert plain > 0.15 and 0.03 < robust < 0.07  # the standard error is 0.004

    from scipy import stats

    g = noisy.G.values[:, 0]
    x = np.column_stack([np.ones(n), exposed, g, g * exposed])
    weights = np.linalg.pinv(x)
    left = noisy.y.values - x @ weights @ noisy.y.values
    t = (
        weights[3]
        @ noisy.y.values
        / np.sqrt(weights[3] ** 2 @ (left**2 / (1 - np.diag(x @ weights))))
    )
    df = float(gx.effect_support(noisy.isel(gene=[0]))[0, 1])
    assert gx.marginal_p_values(noisy, robust=True)[0, 1] == pytest.approx(
        2 * stats.t.sf(abs(t), df)
    )
    assert gx.screen(noisy).sizes["gene"] < gx.screen(noisy, robust=False).sizes["gene"] / 3


def test_a_score_with_few_values_gets_normal_errors():
    """Student errors collapse onto the four fifths that are tied, and find nothing."""
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.3, (1000, 20))
    data = gx.make_data(np.round((0.6 * genes[:, 0] + rng.normal(size=1000) - 0.36) / 3), genes)
    post = gx.sample(data, **ONE)
    assert "many ties" in post.choice and gx.select(post)[0, 0] and not flagged(post, data)
    with pytest.warns(gx.ModelWarning, match='likelihood="gaussian"'):
        assert not gx.select(gx.sample(data, likelihood="student", **ONE))[0, 0]
