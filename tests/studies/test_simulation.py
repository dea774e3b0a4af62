import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gxe_xr as gx

LAWS = {
    1: stats.norm.cdf,
    2: stats.laplace(0, 2).cdf,
    3: lambda x: 0.1 * stats.laplace.cdf(x) + 0.9 * stats.laplace.cdf(x, 0, np.sqrt(5)),
    4: stats.t(2).cdf,
    5: stats.lognorm(1).cdf,
    6: lambda x: 0.9 * stats.norm.cdf(x) + 0.1 * stats.cauchy.cdf(x),
}


@pytest.mark.parametrize("error", LAWS)
def test_error_laws(error, monkeypatch):
    data = gx.simulate(1, error, n=50_000, p=9, seed=1)
    monkeypatch.setitem(gx.studies.simulation.ERRORS, error, lambda rng, n: np.zeros(n))
    errors = data.y - gx.simulate(1, error, n=50_000, p=9, seed=1).y
    assert stats.kstest(errors, LAWS[error]).pvalue > 1e-4


@pytest.mark.parametrize("example", [1, 2, 3])
def test_least_squares_recovers_the_truth(example):
    data = gx.simulate(example, n=20_000, p=12, seed=1)
    truth = data.true_beta.values
    assert np.count_nonzero(truth) == 25 and truth.any(axis=1).sum() == 9
    assert truth[truth != 0].min() >= 0.3 and truth.max() <= 0.9
    g, e = (data[name].values - data[name].values.mean(axis=0) for name in "GE")
    z = np.column_stack([np.ones(len(e)), e])
    x = np.hstack([z, data.W, (g[:, :, None] * z[:, None]).reshape(len(z), -1)])
    fit = np.linalg.lstsq(x, data.y.values)[0]
    np.testing.assert_allclose(fit[9:], truth.ravel(), atol=0.09)  # 4.5 standard errors at most
    assert (np.abs(fit[1:9] - 1.15) < 0.42).all()
    np.testing.assert_allclose(e.var(axis=0), 1, atol=0.04)


@pytest.mark.parametrize(("example", "variance", "r"), [(1, 1, 0.3), (2, 1, 0.243), (3, 0.42, 0.6)])
def test_genes(example, variance, r):
    g = gx.simulate(example, n=20_000, p=10, seed=1).G.values
    assert g.var(axis=0).mean() == pytest.approx(variance, rel=0.015)
    assert np.diag(np.corrcoef(g.T), 1).mean() == pytest.approx(r, abs=0.01)


def test_real_genotypes_and_repeatability():
    real = np.random.default_rng(0).binomial(2, 0.4, (80, 30))
    data = gx.simulate(4, n=50, p=20, genotypes=real, seed=1)
    assert {tuple(row) for row in data.G.values} <= {tuple(row) for row in real[:, :20]}
    xr.testing.assert_identical(data, gx.simulate(4, n=50, p=20, genotypes=real, seed=1))


@pytest.mark.parametrize(
    "bad", [{"example": 5}, {"error": 7}, {"n": 0}, {"example": 4}, {"effects": 55}]
)
def test_bad_arguments(bad):
    with pytest.raises(ValueError, match=f"`({next(iter(bad))}|genotypes)`"):
        gx.simulate(**bad)
