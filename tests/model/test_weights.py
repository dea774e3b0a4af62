"""Outcomes of unequal precision."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gxe_xr as gx

from ..cases import QUICK, told
from ..kernels.whole_model import N, check, with_factors


@pytest.mark.parametrize(
    ("method", "likelihood", "adjust"),
    [("BSG-SS", "gaussian", []), ("RBSG-SS", "student", ["noise"]), ("RBL-SS", "laplace", [])],
)
def test_the_posterior_is_exact(method, likelihood, adjust):
    data = with_factors().isel(env=[2])
    data = data.assign_coords(weights=("sample", 1.0 + 4 * (np.arange(N) % 3 == 0)))
    check(data, method, likelihood, adjust, 0.5)


@pytest.fixture(scope="module")
def means():
    """Means of 1 to 16 plots, with the most where the site is wet. A plot's noise has an sd of 2."""
    rng = np.random.default_rng(0)
    genes, wet = rng.binomial(2, 0.3, (1000, 300)), rng.random(1000) < 0.3
    plots = rng.integers(1, 5, 1000) * np.where(wet, 4, 1)
    y = 0.5 * genes[:, 0] + 2 * rng.normal(size=1000) / np.sqrt(plots)
    return gx.make_data(y, genes, {"wet": wet}, weights=plots)


def test_screening_is_weighted_least_squares(means):
    root, g, e = np.sqrt(means["weights"].values), means.G.values[:, 1], means.E.values[:, 0]
    x = np.column_stack([e**0, e, g, g * (e - e.mean())]) * root[:, None]
    slopes, squares = np.linalg.lstsq(x, means.y.values * root)[:2]
    t = slopes / np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * squares / 996)
    np.testing.assert_allclose(
        gx.marginal_p_values(means, robust=False)[1], 2 * stats.t.sf(abs(t[2:]), 996)
    )


@pytest.mark.parametrize("robust", [False, True])
def test_screening_a_censored_trait_is_nearly_the_same(means, robust):
    limits = float(means.y.quantile(0.02)), None
    cut = gx.make_data(means.y, means.G, means.E, detection_limits=limits)
    found, whole = (
        stats.norm.isf(gx.marginal_p_values(d, robust=robust) / 2) for d in (cut, means)
    )
    assert np.abs(found - whole)[1:].max() < 0.6 and found[0, 0] > 6


def test_checks_intervals_and_likelihoods_follow_them(means, tmp_path):
    post = gx.sample(means, "BSG-SS", adjust=None, **QUICK)
    assert not gx.check_model(post, means).flagged.sel(check="noise")
    plain = means.drop_vars("weights")
    with pytest.warns(gx.ModelWarning, match="noise"):
        unweighted = gx.sample(plain, "BSG-SS", adjust=None, **QUICK)
    with pytest.raises(ValueError, match="the fit had none"):
        gx.predict(unweighted, means, prob=0.9)

    gx.save(post, tmp_path / "run.nc")
    post, some = gx.load(tmp_path / "run.nc"), means.isel(sample=range(20))
    for data, weights in [
        (some, some["weights"]),
        (some.drop_vars("weights"), means["weights"].mean()),
    ]:
        found = gx.predict(post, data, prob=0.6827)
        np.testing.assert_allclose((found.upper - found.lower) / 2, 2 / np.sqrt(weights), rtol=0.1)
    expected = stats.norm.logpdf(means.y, gx.predict(post, means), 2 / np.sqrt(means["weights"]))
    assert gx.log_likelihood(post, means).mean() == pytest.approx(expected.mean(), abs=0.02)
    with pytest.raises(ValueError, match="differs in weights"):
        gx.extend(post, plain)


def test_only_their_ratios_matter(means):
    options = QUICK | {"adjust": "auto", "draws": 20, "warmup": 20}
    larger = means.assign_coords(weights=4 * means["weights"])
    first, second = (gx.sample(data, **options) for data in (means, larger))
    np.testing.assert_array_equal(first.beta, second.beta)
    xr.testing.assert_identical(
        gx.extend(first, means, draws=5, progress=False),
        gx.sample(means, **options | {"draws": 25}),
    )


@pytest.mark.parametrize("odd", [-1, np.nan, np.inf])
def test_an_impossible_weight_is_refused_by_row(tables, odd):
    weights = pd.Series(1.0, tables["y"].index).mask(lambda w: w.index == "s007", odd)
    with pytest.raises(ValueError, match="at the samples 's007'"):
        gx.make_data(**tables, weights=weights[::-1])


def test_a_binary_trait_has_none(means):
    for function in (gx.screen, lambda data: gx.sample(data, adjust="auto")):
        with pytest.raises(ValueError, match="not sampling weights"):
            function(means.assign(y=1.0 * (means.y > 0)))


def test_each_environments_weights_are_stacked_with_its_trait(tmp_path):
    (genes := tmp_path / "g.csv").write_text("id,m1,m2\na,0,1\nb,2,1\nc,1,0\n")
    (plots := tmp_path / "p.csv").write_text("id,y1,y2,n1,n2\na,1,2,3,4\nb,5,,6,\nc,7,8,0,9\n")
    with told() as said:
        data = gx.read_data(genes, plots, outcome=["y1", "y2"], weights=["n1", "n2"])
    assert "1 samples whose `weights` are 0" in said[-1]
    assert [data.y.values.tolist(), data["weights"].values.tolist()] == [[1, 2, 5, 8], [3, 4, 6, 9]]
