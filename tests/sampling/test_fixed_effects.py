"""The prior of the fixed effects reaches a far level, and holds one that has only cases."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_expit, softmax

import gxe_xr as gx
from gxe_xr.output.answer import recorded_shares

from ..cases import QUICK
from ..kernels.oracle import assert_agree
from ..readers.test_misreads import CASES


@pytest.mark.parametrize("role", ["env", "covariates", "groups", "trial"])
@pytest.mark.parametrize("method", ["RBSG-SS", "BL"])
def test_a_far_level_is_fitted_and_named(role, method):
    rng, arm = np.random.default_rng(0), np.array(list("abcd"))[np.arange(400) % 4]
    genes = rng.binomial(2, 0.3, (400, 10))
    y = np.where(arm == "c", 5000, 5) + 0.5 * genes[:, 0] + 0.3 * rng.normal(size=400)
    named = {role: {"arm": arm}}
    if role == "trial":
        named = {
            "env": {"rain": np.array([3, 1, 4, 2])[np.arange(400) % 4]},
            "groups": {"arm": arm},
        }
    data = gx.make_data(y, genes, **named)
    with pytest.warns(gx.ModelWarning, match="arm 'c' are about (900|1,000) times the others"):
        post = gx.sample(data, method, **QUICK | {"warmup": 300})
    # A mean's standard error is 0.03.
    assert pd.Series(y - gx.predict(post, data).values).groupby(arm).mean().abs().max() < 0.2
    assert float(post.beta[..., 0, 0].mean()) == pytest.approx(0.5, abs=0.12)


def test_a_number_that_explains_nearly_all_is_fitted():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=200)
    data = gx.make_data(1e5 * x + rng.normal(size=200), rng.normal(size=(200, 3)), covariates=x)
    assert float(gx.sample(data, **QUICK).alpha.mean()) == pytest.approx(1e5, abs=0.3)


def test_one_trial_in_other_units():
    files = (CASES / "one-trial-in-other-units" / name for name in ("g.csv", "p.csv"))
    data = gx.read_data(*files, outcome="y", env="site", repeated_ids=True)
    with pytest.warns(gx.ModelWarning, match="site 'D' are about 1,000 times"):
        post = gx.sample(data, **QUICK | {"warmup": 300})
    far = data.y.values > 100  # whose mean has a standard error of 50
    assert gx.predict(post, data).values[far].mean() == pytest.approx(7053, abs=200)
    assert gx.check_model(post, data).flagged.sel(check="units")


def test_the_prior_of_log_odds_is_as_stated():
    """Against a grid. All 15 exposed samples are cases, so the prior decides their effect."""
    rng, exposed = np.random.default_rng(0), np.arange(60) < 15
    age, y = rng.normal(50, 10, 60), exposed | (rng.random(60) < 0.3)
    data = gx.make_data(y, age, {"exposed": exposed}, {"age": age}).isel(gene=[])
    post = gx.sample(
        data, adjust=None, likelihood="logistic", **QUICK | {"chains": 1, "draws": 50_000}
    )
    axes = np.linspace(-3, 4, 60), np.linspace(-2, 16, 70), np.linspace(-0.25, 0.25, 50)
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    x = np.column_stack([np.ones(60), exposed - exposed.mean(), age - age.mean()])
    log_prior = -0.5 * ((grid / [10, 2.5, 2.5 / age.std(ddof=1)]) ** 2).sum(axis=1)
    weight = softmax(log_expit(grid @ x.T * (2 * y - 1)).sum(axis=1) + log_prior)
    draws = np.hstack([post.theta[0], post.alpha[0]])
    mean = weight @ grid[:, 1:]
    standard = (draws - mean) / np.sqrt(weight @ (grid[:, 1:] - mean) ** 2)
    assert_agree(np.hstack([standard, standard**2]), np.array([0, 0, 1, 1]), 0)


@pytest.mark.parametrize("kind", ["cases", "censored"])
def test_a_level_of_one_class_is_named_and_leaves_the_shares_alone(kind):
    rng, centre = np.random.default_rng(0), np.array(list("abcde"))[np.arange(3000) % 5]
    genes, is_odd = rng.binomial(2, 0.5, (3000, 10)), centre == "d"
    latent = 0.76 * (genes[:, 0] - 1) + rng.logistic(size=3000)  # the gene explains 8%
    y, event = (latent > 0) | is_odd, None
    if kind == "censored":
        y, event = np.exp(np.where(is_odd, -3, latent)), ~is_odd
    data = gx.make_data(y, genes, covariates={"centre": centre}, event=event)
    with pytest.warns(gx.ModelWarning, match=f"all 600 samples at centre 'd' are {kind}"):
        post = gx.sample(data, **QUICK)
    shares = gx.variance_explained(post, data)["median"].to_series()
    # The share's standard error is at most 0.013.
    assert shares["main"] == pytest.approx(0.08, abs=0.05) and shares["covariates"] < 0.02
    assert recorded_shares(post)["median"]["main"] == pytest.approx(shares["main"], abs=0.01)
    assert kind == "censored" or 4 < post.alpha.sel(covariate="centre[d]").mean() < 10
