"""An index beside its trial, against importance sampling with the effects integrated out."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx

from .oracle import assert_agree, integrate_effects, stored, weighted_means
from .test_hierarchical import PRIORS, stress

LINES, RAIN = 12, np.array([-1.5, -0.5, 0.0, 0.4, 1.6])
SITES, FLOOR = len(RAIN), np.array([0.4, 0.5, 0.15])  # main, site, rain
LINE, SITE = np.divmod(np.arange(LINES * SITES), SITES)


def trial():
    rng = np.random.default_rng(2)
    genes = pd.DataFrame(rng.normal(size=(LINES, 2)) @ [[1, 0.9], [0, 0.4]]).rename(index=str)
    effect = 0.2 + 0.4 * RAIN + np.array([0.3, -0.4, 0.4, -0.3, 0])
    y = genes.values[LINE, 0] * effect[SITE] + 0.3 * (SITE == 2) + rng.normal(size=len(LINE))
    env = pd.DataFrame({"site": [f"s{s}" for s in SITE], "rain": RAIN[SITE]}, genes.index[LINE])
    return gx.make_data(pd.Series(y, env.index), genes, env, repeated_ids=True)


def one_batch(rng, data, size=4000):
    def happens(rate):
        return rng.random((size, 2)) < rate

    def beta(a, b):
        return rng.beta(a, b, (size, 1))

    responsive, raised = happens(beta(1.5, 2.2)), beta(1, 4)
    main = happens(np.where(responsive, raised, beta(3, 4)))
    site = happens(np.where(responsive, raised, np.where(main, beta(1.5, 2), beta(1.5, 2.2))))
    at_main = beta(1.5, 2)
    rain = happens(np.where(site, 1 / 6, np.where(main, at_main, beta(1.5, 2.2))))
    scale = FLOOR / rng.random((size, 3))
    standard_error = scale[:, 1] * SITES**-0.25 / np.linalg.norm(RAIN)
    scale[:, 2] *= np.maximum(1, 2.5 * standard_error / FLOOR[2])
    v = np.stack([main, site, rain], -1) * scale[:, None] ** 2 * 4 / rng.chisquare(4, (size, 2, 3))
    kind = rng.integers(2 * SITES, size=(size, 2, 1))
    by_level = np.where(kind >= SITES, SITES**-0.5, np.where(kind == np.arange(SITES), 1, 0.02))
    of_genes = np.concatenate([v[..., :1], v[..., 1:2] * by_level, v[..., 2:]], -1)
    of_terms = np.repeat(0.001 / rng.gamma(0.5, size=(size, 3)), [SITES, LINES, LINES], 1)
    sd = np.sqrt(np.hstack([of_genes.reshape(size, -1), np.full((size, 2), 0.25), of_terms]))

    sites, lines, y = np.eye(SITES)[SITE], np.eye(LINES)[LINE], data.y.values
    z = np.column_stack([np.ones(len(y)), sites - 1 / SITES, RAIN[SITE]])
    g, slopes = data.G.values - data.G.values.mean(axis=0), z[:, -1:] / z[:, -1].std(ddof=1)
    x = np.hstack([g[:, :1] * z, g[:, 1:] * z, z[:, [0, -1]], sites, lines, lines * slopes])
    log_weight, mean = integrate_effects(rng, x, y, sd)
    genes, fixed, shifts, _ = np.split(mean, np.cumsum([2 * len(z.T), 2, SITES]), axis=1)
    genes, intercept = genes.reshape(size, 2, -1), fixed[:, 0] + shifts.mean(axis=1)
    found = [main, site, rain, site & rain, genes[..., 0], genes[..., 2] - genes[..., 1]]
    found += [genes[..., -1], intercept, shifts[:, 1:] - shifts[:, :1], fixed[:, 1]]
    return log_weight, np.column_stack([*found, FLOOR[1:] / scale[:, 1:], at_main])


@pytest.fixture(scope="module")
def expected():
    data, rng = trial(), np.random.default_rng(0)
    return stored(lambda: weighted_means(one_batch(rng, data) for _ in range(25)), "indices")


@pytest.mark.filterwarnings("ignore::gxe_xr.InterpretationWarning")
@pytest.mark.parametrize("stressed", ["visit_scheduled_genes", "move_pairs"])
def test_it_is_exact(expected, stressed, monkeypatch):
    stress(monkeypatch, stressed)
    errors = np.repeat(FLOOR, [1, SITES, 1]) / gx.model.priors.HIERARCHICAL.least_scale
    monkeypatch.setattr("gxe_xr.model.resolving.standard_errors", lambda *_: errors)
    post = gx.sample(
        trial(), "BSG-SS", adjust=["trials", "groups"],
        priors=dataclasses.replace(PRIORS, noise=(200, 200)),
        chains=1, draws=20_000, warmup=1000, thin=1, seed=1, standardize=False, progress=False,
    ).isel(chain=0)  # fmt: skip
    main, site, rain = (post.beta.values[..., e] for e in (0, 1, -1))
    found = [main != 0, site != 0, rain != 0, site * rain != 0, main, site, rain]
    found += [post.intercept, post.theta, FLOOR[1:] / post.interaction_s2.values[:, [0, -1]] ** 0.5]
    assert_agree(np.column_stack([*found, post.interaction_rate_at_main[:, -1]]), *expected)
