"""Dominance and curves, against importance sampling of the model as the docs state it."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import gxe_xr as gx
from gxe_xr.model import Model
from gxe_xr.sampling.chain import wiring

from .oracle import assert_agree, draw_beta, draw_fixed, stored, weighted_means
from .whole_model import PRIORS, log_density

N, SIZE, SLAB, REST = 24, 50_000, 0.45, 0.3
ODDS = {"G1": 1.5, "G2": 0.4, "G3": 0.8}


def tiny(likelihood):
    """Three genes in a chain of linkage, so that they have unequal numbers of partners."""
    rng = np.random.default_rng(4)
    genes = np.tile(np.arange(N) % 3, (3, 1)).T.astype(float)
    genes[[0, 1, 2, 4, 5, 6], 0], genes[[9, 10, 11, 12, 13, 14], 2] = (
        [1, 0, 0, 2, 1, 2],
        [2, 0, 1, 1, 2, 0],
    )
    age = rng.permutation(np.arange(N) % 4) / 1.5
    y = 0.8 * (genes[:, 1] == 1) + 0.7 * (genes[:, 1] - 1) * (age - 1) ** 2 + rng.normal(0, 0.7, N)
    y = 1 * (y > 0.2) if likelihood == "logistic" else y
    return gx.make_data(y, genes, pd.DataFrame({"age": age}))


def every_gene(_scan, terms, _tried, _unit):
    return [term._replace(odds=ODDS, rest=REST, slab=SLAB) for term in terms], set()


def one_batch(rng, data, likelihood, curve):
    g, age = data.G.values - data.G.values.mean(axis=0), data.E.values - data.E.values.mean()
    z, y = np.column_stack([np.ones(N), age]), data.y.values
    lines = [np.column_stack([np.ones(N), column]) for column in g.T]
    hets = (data.G.values == 1).T
    d = np.array(
        [h - x @ np.linalg.lstsq(x, 1.0 * h)[0] for x, h in zip(lines, hets, strict=True)]
    ).T
    precision, df = rng.gamma(5, 1 / 5, (SIZE, 1)), rng.gamma(2, 10, (SIZE, 1))
    beta = draw_beta(rng, "RBSG-SS", PRIORS, SIZE, 3, 2, 1)
    fitted = np.einsum("sge,ig,ie->si", beta, g, z, optimize=True)
    log_weight, parts = np.where((df[:, 0] >= 1) | (likelihood != "student"), 0, -np.inf), [beta]
    for coded, basis, unit in [(d, z[:, :1], 1), (d, age, age.std()), (g, curve, 1)]:
        odds = (rate := rng.exponential(size=(SIZE, 1))) * list(ODDS.values())
        scale = SLAB * np.sqrt(4 / rng.chisquare(4, (SIZE, 3, 1)))
        own = rng.normal(size=(SIZE, 3, basis.shape[1])) * scale / unit
        own /= (coded.std(axis=0, ddof=int(coded is g)))[:, None]
        own *= (rng.random((SIZE, 3)) < odds / (1 + odds))[..., None]
        fitted += np.einsum("sge,ig,ie->si", own, coded, basis, optimize=True)
        log_weight -= REST * rate[:, 0]
        parts.append(own)
    fixed, log_ratio = draw_fixed(rng, z, y - fitted, 0.25, 0.5 * (likelihood != "logistic"))
    fitted += fixed @ z.T
    each = log_density(likelihood, y - fitted, precision, df, 0.5)
    each = special.log_expit((2 * y - 1) * fitted) if likelihood == "logistic" else each
    if likelihood == "laplace":  # with its rate integrated out
        each = -(5 + N) * np.log(5 + np.abs(y - fitted).sum(axis=1, keepdims=True) / 2) + 60
    return log_weight + log_ratio + each.sum(axis=1), summaries(np.concatenate(parts, axis=2))


def summaries(beta):
    flat = beta.reshape(len(beta), -1)
    return np.hstack([flat != 0, np.tanh(flat), np.tanh(flat) ** 2])


def compare(likelihood, monkeypatch, steps=()):
    monkeypatch.setattr("gxe_xr.model.resolving.with_candidates", every_gene)
    monkeypatch.setattr(wiring, "plan", lambda *a, plan=wiring.plan: [*plan(*a), *steps])
    post = gx.sample(
        data := tiny(likelihood), likelihood=likelihood, adjust=["dominance", "curves"], priors=PRIORS,
        chains=1, draws=40_000, warmup=500, thin=3, seed=1, standardize=False, progress=False,
    )  # fmt: skip
    curve, rng = (
        Model.of(post).terms[-1].values(data.E.values - data.E.values.mean()),
        np.random.default_rng(0),
    )
    batches = (
        one_batch(rng, data, likelihood, curve)
        for _ in range(60 if likelihood == "student" else 400)
    )
    assert_agree(
        summaries(post.beta.values[0]),
        *stored(lambda: weighted_means(batches), f"rare_{likelihood}"),
    )


@pytest.mark.parametrize("likelihood", ["student", "laplace", "logistic"])
def test_they_are_exact(likelihood, monkeypatch):
    compare(likelihood, monkeypatch)


def test_the_genes_have_unequal_numbers_of_partners():
    assert (np.abs(np.corrcoef(tiny("student").G.values.T)) > 0.5).sum(axis=1).tolist() == [2, 3, 2]


def raise_the_rates(_rng, c, _iteration):
    for t in range(len(c.rare.rate)):
        c.rare.rate[t] = min(1.5 * c.rare.rate[t], 5.0)


def test_a_wrong_rate_is_noticed(monkeypatch):
    with pytest.raises(AssertionError, match="< 5|^$"):
        compare("student", monkeypatch, [raise_the_rates])
