import numba
import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import cumulative_trapezoid

from gxe_xr.kernels.likelihoods.logistic import draw_polya_gamma
from gxe_xr.kernels.numerics.variates import (
    draw_excess,
    draw_laplace_variance,
    draw_product_variance,
    draw_shrinkage,
    fill_gammas,
)
from gxe_xr.kernels.priors.bilevel import log_bessel_k0

N = 20_000


@numba.njit
def laplace_variances(rng, norm, eta):
    return np.array([draw_laplace_variance(rng, norm, eta) for _ in range(N)])


@numba.njit
def product_variances(rng, beta, s2):
    return np.array([draw_product_variance(rng, beta, s2) for _ in range(N)])


@numba.njit
def shrinkages(rng, prior, count, total):
    return np.array([draw_shrinkage(rng, prior, count, total) for _ in range(N)])


@numba.njit
def gammas(rng, shape):
    out = np.empty(N)
    fill_gammas(rng, shape, out)
    return out


@pytest.mark.parametrize("shape", [1.0, 2.5, 40.0])
def test_gammas(shape):
    assert (
        stats.kstest(gammas(np.random.default_rng(0), shape), stats.gamma(shape).cdf).pvalue > 1e-4
    )


def assert_follows(values, log_density):
    """Compare with the distribution function from integrating the density on a log grid."""
    grid = np.linspace(np.log(values.min()) - 3, np.log(values.max()) + 3, 200_001)
    log_mass = log_density(np.exp(grid)) + grid
    cdf = cumulative_trapezoid(np.exp(log_mass - log_mass.max()), grid, initial=0)
    assert stats.kstest(np.log(values), lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 1e-4


@pytest.mark.parametrize("norm", [0.0, 1e-12, 0.3, 1e4])
def test_laplace_variance(norm):
    values = laplace_variances(np.random.default_rng(0), norm, 2.0)
    assert_follows(values, lambda s: -0.5 * np.log(s) - norm**2 / (2 * s) - s)


@pytest.mark.parametrize("beta", [1e-9, -0.05, 1.0, 300.0])
def test_product_variance(beta):
    values = product_variances(np.random.default_rng(0), beta, 0.7)
    assert_follows(values, lambda v: -np.log(v) - beta**2 / (2 * v) - v / 1.4)


@pytest.mark.parametrize(("count", "total"), [(0, 0.0), (0, 30.0), (4, 0.01), (600, 50.0)])
def test_shrinkage(count, total):
    values = shrinkages(np.random.default_rng(0), (1.5, 0.05), count, total)
    assert_follows(values, lambda e: (0.5 + count / 2) * np.log(e) - 0.05 * e - total * np.sqrt(e))


def test_bessel_function():
    compiled = numba.njit(lambda z: log_bessel_k0(z))
    for z in np.logspace(-90, 12, 200):
        assert compiled(z) == pytest.approx(np.log(special.k0e(z)) - z, rel=1e-13, abs=1e-13)


@numba.njit
def polya_gammas(rng, log_odds):
    return np.array([draw_polya_gamma(rng, log_odds) for _ in range(200_000)])


@numba.njit
def excesses(rng, bound):
    return np.array([draw_excess(rng, bound) for _ in range(20_000)])


@pytest.mark.parametrize("log_odds", [0.0, -1.0, 3.0, 3.3, 8.0, 60.0])
def test_polya_gamma_has_its_laplace_transform(log_odds):
    draws = polya_gammas(np.random.default_rng(0), log_odds)
    for t in np.array([0.3, 1, 4]) / draws.mean():
        expected = np.cosh(log_odds / 2) / np.cosh(np.sqrt(log_odds**2 / 4 + t / 2))
        values = np.exp(-t * draws)
        assert abs(values.mean() - expected) < 4.5 * stats.sem(values)


@pytest.mark.parametrize("bound", [-3.0, 0.1, 0.3, 4.0, 40.0])
def test_excess_is_a_truncated_normal(bound):
    draws = bound + excesses(np.random.default_rng(0), bound)
    assert stats.kstest(draws, stats.truncnorm(bound, np.inf).cdf).pvalue > 1e-4
