"""Posteriors by importance sampling from the prior: no Gibbs step, and no code of the library."""

import json
import os
import re
from pathlib import Path

import numpy as np

STORED = Path(__file__).with_name("oracles")


def stored(compute, name=None):
    """Return a test's means and errors from their file. Delete that to have them worked out again."""
    name = name or os.environ["PYTEST_CURRENT_TEST"].rpartition(" (")[0].rpartition("/")[2]
    path = STORED / (
        re.sub(r"\W+", "_", name.replace(".py", "").replace("test_", "")).strip("_") + ".json"
    )
    if not path.exists():
        path.write_text(json.dumps([part.round(7).tolist() for part in compute()]) + "\n")
    return [np.array(part) for part in json.loads(path.read_text())]


def draw_beta(rng, method, priors, size, p, n_effects, v):
    shape = (size, p, n_effects)
    pi0 = rng.beta(*priors.gene_inclusion, (size, 1, 1))
    pi1 = rng.beta(*priors.effect_inclusion, (size, 1, 1))
    gene, effect = rng.random((size, p, 1)) < pi0, rng.random(shape) < pi1
    if not method.endswith("-SS"):
        gene, effect = 1, 1
    eta = rng.gamma(priors.shrinkage[0], 1 / priors.shrinkage[1], (size, 1, 1))
    normal = rng.standard_normal(shape)
    if "SG" in method:
        s2 = priors.slab_eta / rng.gamma(1, size=(size, 1, 1))
        return gene * effect * normal * np.sqrt(s2) * np.abs(rng.standard_normal(shape))
    if "G" in method:
        return gene * normal * np.sqrt(v * rng.gamma((n_effects + 1) / 2, 2 / eta, (size, p, 1)))
    return effect * normal * np.sqrt(v * rng.exponential(2 / eta, shape))


def draw_fixed(rng, z, residual, variance, precision):
    """Draw them near a ridge fit, which wastes fewer draws. Return their log prior over that law's too."""
    covariance = np.linalg.inv(precision * z.T @ z + np.eye(len(z.T)) / variance)
    normal = rng.standard_normal((len(residual), len(z.T)))
    fixed = precision * residual @ z @ covariance + normal @ np.linalg.cholesky(covariance).T
    return fixed, (normal**2 - fixed**2 / variance).sum(axis=1) / 2


def spike_and_slab_posterior(data, method, priors, quantile=0.5, batches=30, size=100_000):
    """Return estimates and standard errors of E[β ≠ 0], E[β] and E[|β|], as (3, gene, effect)."""
    rng = np.random.default_rng(0)
    g, e = (values - values.mean(axis=0) for values in (data.G.values, data.E.values))
    z = np.column_stack([np.ones(len(e)), e])
    design = (g[:, :, None] * z[:, None, :]).reshape(len(z), -1)
    robust, n = method.startswith("R"), len(z)
    totals, weights = [], []
    for _ in range(batches):
        precision = rng.gamma(priors.noise[0], 1 / priors.noise[1], size)
        v = 1 if robust else 1 / precision[:, None, None]
        beta = draw_beta(rng, method, priors, size, g.shape[1], z.shape[1], v)
        r = data.y.values - beta.reshape(size, -1) @ design.T
        fixed, log_ratio = draw_fixed(rng, z, r, priors.fixed_variance, 0.3 if robust else 1)
        r -= fixed @ z.T
        if robust:
            log_weight = n * np.log(precision) - precision * (r * (quantile - (r < 0))).sum(axis=1)
        else:
            log_weight = n / 2 * np.log(precision) - precision * (r**2).sum(axis=1) / 2
        weight = np.exp(log_weight + log_ratio)
        totals.append([np.tensordot(weight, f, 1) for f in (beta != 0, beta, np.abs(beta))])
        weights.append(weight.sum())
    totals, weights = np.array(totals), np.reshape(weights, (-1, 1, 1, 1))
    estimate = totals.sum(axis=0) / weights.sum()
    deviations = (totals - weights * estimate) / weights.mean()
    return estimate, deviations.std(axis=0, ddof=1) / np.sqrt(batches)


def weighted_means(batches):
    """Return means and their standard errors, from batches of (log weights, (draw, quantity))."""
    sums = [(np.exp(log_weight) @ found, np.exp(log_weight).sum()) for log_weight, found in batches]
    totals, weights = np.array([s[0] for s in sums]), np.array([[s[1]] for s in sums])
    estimate = totals.sum(axis=0) / weights.sum()
    deviations = (totals - weights * estimate) / weights.mean()
    return estimate, deviations.std(axis=0, ddof=1) / np.sqrt(len(sums))


def assert_agree(draws, expected, oracle_error):
    """Compare the means of (draw, quantity), within five errors that are estimated from batches."""
    means = draws.reshape(50, -1, len(expected)).mean(axis=1)
    error = np.hypot(oracle_error, means.std(axis=0, ddof=1) / np.sqrt(50)) + 1e-12
    assert error.max() < 0.025, "too imprecise to tell anything"
    assert np.abs((means.mean(axis=0) - expected) / error).max() < 5


def integrate_effects(rng, x, y, sd):
    """The log weight and the effects' mean at each row of prior `sd`, under normal errors."""
    precision = rng.gamma(200, 1 / 200, (len(sd), 1))
    inner = precision[..., None] * sd[:, :, None] * (x.T @ x) * sd[:, None] + np.eye(len(x.T))
    score = precision * sd * (y @ x)
    mean = np.linalg.solve(inner, score[..., None])[..., 0]
    twice = (score * mean).sum(axis=1) - np.linalg.slogdet(inner)[1]
    twice += (len(y) * np.log(precision) - (precision - 1) * (y @ y))[:, 0]
    return twice / 2, sd * mean
