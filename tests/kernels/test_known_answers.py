"""Exact posteriors of a tiny problem, which `known_answers.py` finds by importance sampling."""

import json
from pathlib import Path

import numpy as np
import pytest

import gxe_xr as gx

KNOWN = json.loads((Path(__file__).parents[1] / "fixtures" / "known_answers.json").read_text())


@pytest.mark.parametrize("answer", KNOWN["answers"], ids=lambda a: f"{a['method']}-{a['quantile']}")
def test_posterior_matches(answer):
    post = gx.sample(
        gx.make_data(KNOWN["y"], KNOWN["genes"], KNOWN["env"]), answer["method"],
        chains=2, draws=100_000, warmup=2000, thin=1, seed=1, quantile=answer["quantile"],
        priors=gx.Priors(**KNOWN["priors"]), adjust=None, standardize=False, progress=False,
    )  # fmt: skip
    draws = ("chain", "draw")
    np.testing.assert_allclose(gx.inclusion_probability(post), answer["inclusion"], atol=0.02)
    np.testing.assert_allclose(post.beta.mean(draws), answer["mean"], atol=0.02)
    np.testing.assert_allclose(post.beta.std(draws), answer["sd"], atol=0.02)
    noise = "nu" if answer["method"].startswith("R") else "sigma2"
    assert float(post[noise].mean()) == pytest.approx(answer[f"{noise}_mean"], rel=0.02)


@pytest.mark.parametrize("method", ["BL-SS", "BG-SS"])
def test_a_strong_effect_whose_death_is_seldom_tried(method):
    """With z = 5 and unit noise, a slab this wide has a Bayes factor of 1, and the prior odds are even."""
    gene, noise = np.tile([-1.0, 1.0], 50), np.linspace(-1, 1, 50).repeat(2)  # orthogonal
    eta = (2 * np.sqrt(100 / (2 * np.pi)) * np.exp(-(5**2) / 2)) ** 2
    priors = gx.Priors(noise=(1e8, 1e8), shrinkage=(1e8, 1e8 / eta))
    post = gx.sample(
        gx.make_data(0.5 * gene + noise, gene), method, chains=1, draws=20_000, warmup=500, thin=20, seed=1,
        priors=priors, adjust=None, standardize=False, progress=False,
    )  # fmt: skip
    batches = (post.beta.values != 0).reshape(50, -1).mean(axis=1)
    error = batches.std(ddof=1) / np.sqrt(50)
    assert abs(batches.mean() - 0.5) < 5 * error < 0.1
