"""Censored outcomes are drawn afresh whenever the residual is. That is too seldom for a posterior to test."""

import numpy as np
import pytest
from scipy import stats

import gxe_xr as gx
from gxe_xr.kernels import structs, sweep
from gxe_xr.model import checked_call
from gxe_xr.sampling.chain import wiring
from gxe_xr.sampling.fit import prepare
from gxe_xr.system.encoding import unpack

from ..cases import run_to

LAWS = {
    "gaussian": lambda precision: stats.norm(scale=precision**-0.5),
    "student": lambda precision: stats.t(5, scale=precision**-0.5),
    "laplace": lambda nu: stats.laplace_asymmetric((0.3 / 0.7) ** 0.5, scale=1 / (nu * 0.21**0.5)),
}


@pytest.mark.parametrize("likelihood", LAWS)
def test_they_follow_the_errors_beyond_their_limits(likelihood, monkeypatch):
    rng, n = np.random.default_rng(0), 20_000
    data = gx.make_data(rng.normal(size=n), rng.normal(size=n), weights=rng.uniform(0.2, 3, n))
    data = data.assign_coords(censored=("sample", side := np.append(0, rng.choice([-1, 1], n - 1))))
    quantile = 0.3 if likelihood == "laplace" else 0.5
    request, settings = checked_call(
        "RBL", adjust=None, likelihood=likelihood, quantile=quantile, seed=1, warmup=1, thin=1
    )
    steps = [sweep.forget_censored, sweep.recompute_residual, sweep.restore_censored]
    monkeypatch.setattr(wiring, "plan", lambda *_: steps)
    fit = prepare(data, request, settings, is_part=True)
    state = unpack(run_to(fit, None, 1)[0])

    root, residual = fit.problem.scale.root_weight[1:n], state["residual"][1:n]
    beyond = state["extra"][fit.problem.places()["y"]][1:n] - fit.problem.limits.limit
    law = LAWS[likelihood](state["hyper"][structs.PRECISION])
    side = side[1:]
    drawn, limit = residual * root, (residual - beyond) * root
    shares = np.where(side > 0, law.sf(drawn) / law.sf(limit), law.cdf(drawn) / law.cdf(limit))
    for own in (side > 0, side < 0, side * limit > 0, side * limit < 0):
        assert stats.kstest(shares[own], "uniform").pvalue > 1e-4
