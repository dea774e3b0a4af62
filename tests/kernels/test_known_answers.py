"""Exact posteriors of a tiny problem, found by importance sampling."""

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
        priors=gx.Priors(**KNOWN["priors"]), standardize=False, progress=False,
    )  # fmt: skip
    draws = ("chain", "draw")
    np.testing.assert_allclose(gx.inclusion_probability(post), answer["inclusion"], atol=0.02)
    np.testing.assert_allclose(post.beta.mean(draws), answer["mean"], atol=0.02)
    np.testing.assert_allclose(post.beta.std(draws), answer["sd"], atol=0.02)
    noise = "nu" if answer["method"].startswith("R") else "sigma2"
    assert float(post[noise].mean()) == pytest.approx(answer[f"{noise}_mean"], rel=0.02)
