import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

import gxe_xr as gx

from ..cases import QUICK, posterior_with


@pytest.fixture
def beta():
    """A certain effect, a doubtful one, one brief visit in one chain, and one never included."""
    rng = np.random.default_rng(0)
    draws = np.zeros((4, 1000, 2, 2))
    draws[:, :, 0, 0] = rng.normal(1, 0.1, (4, 1000))
    draws[:, :, 0, 1] = rng.normal(size=(4, 1000)) * (rng.random((4, 1000)) < 0.4)
    draws[0, 100:120, 1, 0] = 0.3
    return draws


def test_healthy_sparse_draws_pass(beta):
    found = gx.diagnose(posterior_with(beta))
    assert found.converged.item() is True and found.verdict.item().startswith("Converged")
    assert found.rhat[0, 0] == array_stats.rhat(beta[:, :, 0, 0])
    assert found.ess[0, 1] == array_stats.ess(beta[:, :, 0, 1], method="bulk")
    assert found.rhat[1].isnull().all() and found.inclusion_spread[1, 0] == 0.02
    assert gx.diagnose(posterior_with(beta[:1])).converged


def test_chains_stuck_on_different_proxies_fail(beta):
    beta[0, :, :, 0] = beta[0, :, ::-1, 0].copy()
    found = gx.diagnose(posterior_with(beta))
    assert not found.converged and "g1 × main (1.00)" in found.verdict.item()


@pytest.mark.parametrize("chains", [1, 4])
def test_drift_fails(beta, chains):
    beta[:, :, 0, 0] += np.linspace(0, 1, 1000)
    assert (
        "R-hat exceeds 1.1 for g0 × main"
        in gx.diagnose(posterior_with(beta[:chains])).verdict.item()
    )


def test_disagreement_in_a_fixed_effect_or_too_few_draws_fails(beta):
    post = posterior_with(beta)
    assert "theta[e1]" in gx.diagnose(post.assign(theta=post.theta + post.chain)).verdict.item()
    assert not any(gx.diagnose(post.isel(draw=slice(n))).converged for n in (1, 5, 12))


@pytest.mark.parametrize("method", gx.METHODS)
@pytest.mark.slow
def test_default_runs_pass_in_silence(data, method):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert gx.diagnose(gx.sample(data, method, adjust=None, seed=1, progress=False)).converged


def test_sample_warns_without_warm_up():
    with pytest.warns(gx.ConvergenceWarning, match="The chains disagree"):
        gx.sample(gx.simulate(seed=1), **QUICK | {"warmup": 0, "draws": 10})


@pytest.mark.parametrize("chains", [1, 3])
@pytest.mark.parametrize("draws", [5, 40, 150, 2000])
@pytest.mark.slow
def test_sample_and_diagnose_give_one_short_verdict(data, chains, draws):
    with warnings.catch_warnings(record=True, action="always") as caught:
        post = gx.sample(data, **QUICK | {"chains": chains, "draws": draws})
    said = [str(w.message) for w in caught if w.category is gx.ConvergenceWarning]
    found = gx.diagnose(post)
    assert said == ([] if found.converged else [found.verdict.item()])
    assert len(found.verdict.item()) < 400


@pytest.mark.parametrize("chains", [1, 4])
def test_the_verdict_follows_the_figures(chains):
    """The verdict skips series that clearly pass, and must never skip one that fails."""
    rng, verdicts = np.random.default_rng(0), set()
    for rho in np.repeat(1 - np.geomspace(0.003, 0.7, 12), 4):
        slow = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(chains, 1000)))
        noise = rng.standard_t(1, (chains, 1000))
        series = [slow, (slow > 0) * noise, slow + noise**3 * (rng.random(1000) < 0.02)]
        found = gx.diagnose(posterior_with(series[rng.integers(3)][..., None, None]))
        fails = (found.rhat > 1.1) | (found.ess < 100) | (found.inclusion_spread > 0.3)
        fails |= ((found.parameter_rhat > 1.1) | (found.parameter_ess < 100)).any()
        assert found.converged != fails.any()
        verdicts.add(found.converged.item())
    assert verdicts == {True, False}


def test_psrf_is_gelman_and_rubin(beta):
    beta[:, :, 0, 0] += 1e6
    found = gx.psrf(posterior_with(beta), points=4)
    assert found.iteration.values.tolist() == [600, 1100, 1600, 2100]
    first = beta[:, :500, 0]
    within, between = (
        first.var(axis=1, ddof=1).mean(axis=0),
        500 * first.mean(axis=1).var(axis=0, ddof=1),
    )
    np.testing.assert_allclose(found[1, 0], np.sqrt((499 / 500 * within + between / 500) / within))
    assert found[:, 1, 1].isnull().all()
    with pytest.raises(ValueError, match="at least two"):
        gx.psrf(posterior_with(beta[:1]))
