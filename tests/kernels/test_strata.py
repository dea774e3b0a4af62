"""Sums by stratum, against the plain ones."""

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.model import Model, checked_call, settings_of
from gxe_xr.sampling.fit import prepare

from ..cases import QUICK, assert_draws_give_the_residual

ADJUST = ["noise", "groups", "amplification"]


def trial(*, covariate=False, by_site=True):
    """An unbalanced trial with replicates, missing calls and linked SNPs."""
    rng = np.random.default_rng(0)
    genes = np.repeat(rng.binomial(2, 0.4, (90, 10)), 3, axis=1).astype(float)
    genes = np.where(rng.random(genes.shape) < 0.15, rng.binomial(2, 0.4, genes.shape), genes)
    line, site = rng.integers(90, size=500), rng.integers(5, size=500)
    site = np.sort(site)[::-1] if by_site else site
    y = (
        genes[line, 3] * (site == 1) * 2
        + genes[line, 20]
        + rng.normal(size=(2, 90))[site % 2, line]
    )
    genes[::7, 4], ids = np.nan, [f"line{i}" for i in line]
    y = pd.Series(y + rng.normal(size=500), ids)
    env = pd.DataFrame({"site": [f"s{s}" for s in site]}, ids)
    plots = pd.DataFrame({"slope": rng.normal(size=500)}, ids) if covariate else None
    with pytest.warns(gx.DataWarning, match="Imputed"):
        return gx.make_data(y, pd.DataFrame(genes[line], ids), env, plots, repeated_ids=True)


@pytest.mark.filterwarnings("ignore:Amplification may take")
@pytest.mark.parametrize("covariate", [False, True])
def test_the_draws_are_those_without_strata(covariate, monkeypatch):
    options = {"adjust": ADJUST, "likelihood": "student", "priors": gx.Priors.hierarchical()}
    data = trial(covariate=covariate)
    design = prepare(data, *checked_call("RBSG-SS", **options)).problem.design
    assert (len(design.strata), len(design.fixed_strata)) == (6, 0 if covariate else 6)
    options |= QUICK | {"warmup": 5, "draws": 15, "thin": 1}
    quick = gx.sample(data, **options)
    monkeypatch.setattr("gxe_xr.sampling.layout.strata_of", lambda _: np.zeros(0, np.int64))
    plain = gx.sample(data, **options)
    assert (plain.beta[..., 1] != 0).any()
    for name in ("beta", "theta", "amplification", "noise_effect", "group_effect"):
        np.testing.assert_allclose(quick[name], plain[name], atol=1e-4)


def test_sorted_samples_give_the_same_fit_and_go_on_alike():
    data, options = trial(by_site=False), QUICK | {"adjust": "auto", "chains": 1, "draws": 60}
    post = gx.sample(data, **options)
    assert prepare(data, Model.of(post).request, settings_of(post)).cohort.order is not None
    assert gx.loci(post).set_index("lead")["interaction[site]"].max() > 0.9
    assert np.corrcoef(gx.predict(post, data), data.y)[0, 1] > 0.7
    assert_draws_give_the_residual(post, data)
    longer = gx.extend(gx.sample(data, **options | {"draws": 20}), data, draws=40, progress=False)
    assert longer.beta.equals(post.beta)
