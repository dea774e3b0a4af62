"""The curvature adjustment follows shapes that are not squares, for any kind of E."""

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from examples.traps import trap

from ...cases import QUICK

ONE = QUICK | {"chains": 1, "warmup": 300, "draws": 300, "adjust": "curvature"}


@pytest.fixture
def without_knots(monkeypatch):
    """Fit as the releases did that stored no knots."""

    def fit(data, **options):
        with monkeypatch.context() as patch:
            patch.setattr("gxe_xr.model.resolving.KNOTS", 0)
            return gx.sample(data, **options)

    return fit


def along(env, y=None):
    return gx.make_data(y, np.cos(np.arange(len(env)))[:, None] * (y is not None), env)


def test_levelling_off_traps_a_square_and_not_a_spline(without_knots):
    false, found = np.zeros((2, 2), int)
    for seed in range(6):
        data = trap("levelling", seed)[0]
        for i, fit in enumerate([without_knots, gx.sample]):
            post = fit(data, **ONE | {"adjust": "auto"})
            accuracy = gx.selection_accuracy(gx.select(post), data)
            false[i], found[i] = false[i] + accuracy.fp, found[i] + accuracy.tp
            if fit is without_knots:
                assert gx.check_model(post, data).flagged.sel(check="curvature")
    # About 19 and 1 are expected.
    assert false[1] <= 5 < false[0] and found[1] >= 28


def test_predictions_level_off_and_the_square_keeps_its_meaning(without_knots):
    rng = np.random.default_rng(0)
    env = 50 + 10 * rng.uniform(-2, 2, 2000)
    data = along(env, np.tanh((env - 45) / 5) + rng.normal(0, 0.1, 2000))
    square, spline = without_knots(data, **ONE), gx.sample(data, **ONE)
    grid = np.linspace(28, 72, 45)  # a little beyond the training range
    errors = [gx.predict(post, along(grid)) - np.tanh((grid - 45) / 5) for post in (square, spline)]
    assert np.abs(errors[1]).max() < 0.1 and np.abs(errors[0]).max() > 0.3
    least_squares = np.polyfit(env, data.y, 2)[0]
    assert float(spline.curvature_effect.mean()) == pytest.approx(least_squares, rel=0.05)


@pytest.mark.parametrize(
    ("values", "knots"),
    [
        (np.arange(120) % 2, 0),
        (np.arange(120) % 3, 0),
        (np.arange(120) % 5, 3),
        (np.array(list("abcde"))[np.arange(120) % 5], 0),
        (np.maximum(np.arange(120) - 80, 0), 6),
        (np.exp(np.arange(120) / 10), 6),
        (1e9 + np.arange(120), 6),
        (np.r_[np.arange(119), 1e5], 6),
        (np.arange(12), 2),
        (np.arange(6), 0),
    ],
    ids="two three five factor unexposed skewed offset outlier few fewer".split(),  # noqa: SIM905
)
def test_knots_suit_the_values(values, knots):
    data = along(pd.DataFrame({"e": values}), np.random.default_rng(0).normal(size=len(values)))
    post = gx.sample(data, **ONE)
    assert post.sizes.get("knot", 0) == knots
    assert np.abs(gx.predict(post, data)).max() < 4
    if len(values) > 40:
        assert 0 <= gx.check_model(post, data).p_value.fillna(1).min() <= 1


def test_labels_tie_the_spline_to_its_columns(trial, adjusted):
    assert set(adjusted.knot_env.values) == {"rain"} and "spline(rain)" in adjusted.term
    expected, backwards = gx.predict(adjusted, trial), slice(None, None, -1)
    for changed in [
        adjusted.isel(knot=backwards, env=backwards),
        adjusted.transpose("knot", "env", ...),
        adjusted.assign_coords(knot=np.arange(6)),
    ]:
        np.testing.assert_allclose(gx.predict(changed, trial), expected, atol=1e-6)
    with pytest.raises(ValueError, match="sliced along 'knot'"):
        gx.predict(adjusted.isel(knot=2), trial)
    with pytest.raises(ValueError, match="lost 'spline_effect'"):
        gx.predict(adjusted.drop_dims("knot"), trial)
    with pytest.raises(ValueError, match="sliced along knot"):
        gx.extend(adjusted.isel(knot=[0, 1]), trial)
