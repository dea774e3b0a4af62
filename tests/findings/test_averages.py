"""The size of an effect does not rest on a main effect that the spike has set to zero."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import gxe_xr as gx
from gxe_xr.findings.effect_sizes import pattern

from ..cases import QUICK

LONGER = QUICK | {"draws": 1000}


def spread(effect):
    return float(effect.upper - effect.lower) / (2 * 1.96)


def without_average(y, gene, weight=1.0):
    """Take the gene's average effect out, so that hardly a draw has one."""
    centred = gene - gene.mean()
    return y - centred * np.sum(weight * centred * y) / np.sum(weight * centred**2)


@pytest.mark.parametrize(("noisier", "copies"), [(1, 1), (2.5, 1), (1, 6)], ids=str)
def test_the_unexposed_get_what_least_squares_gives_them(noisier, copies):
    rng, exposed = np.random.default_rng(0), np.arange(3000) < 390
    genes = rng.binomial(2, 0.4, (3000, 200))
    gene = genes[:, 0].copy()
    noise = rng.normal(size=3000) * np.where(exposed, noisier, 1)
    noise[~exposed] = without_average(noise[~exposed], gene[~exposed])
    noise[exposed] = without_average(noise[exposed], gene[exposed])
    genes[:, :copies] = np.where(np.arange(copies) % 2, 2 - gene[:, None], gene[:, None])
    y = 0.42 * noisier * gene * exposed + noise
    post = gx.sample(gx.make_data(y, genes, {"exposed": exposed}), **LONGER)
    locus = gx.loci(post).iloc[0]
    assert locus["interaction[exposed]"] > 0.5 and locus.main < 0.9
    effect, error = gx.locus_effect(post, 0, {"exposed": False}), 1 / (gene.std() * 2610**0.5)
    # The slab shrinks the interaction, which moves this by a fraction of its standard error.
    assert abs(effect["median"]) < 0.5 * error and spread(effect) == pytest.approx(error, rel=0.2)
    assert 0.3 < effect.sign_change < 0.7 and locus.sign_change == pytest.approx(
        float(effect.sign_change)
    )
    levels = gx.output.answer.Answer.of(post).interacting("exposed")
    assert "reverse" not in pattern(levels)
    if copies == 1:
        assert gx.gene_effect(post, "G1", {"exposed": False})["median"] == pytest.approx(
            float(effect["median"])
        )


def test_the_lines_own_effects_widen_it_and_do_not_hide_it():
    rng, (line, site) = np.random.default_rng(0), np.divmod(np.arange(1200), 6)
    genes = pd.DataFrame(2 * rng.integers(2, size=(200, 30))).rename(index=str)
    gene, index = genes[0].to_numpy(), genes.index[line]
    own = without_average(2 * rng.normal(size=200), gene) + 0.2 * gene
    y = own[line] + gene[line] * (site - 2.5) / 2 + 0.5 * rng.normal(size=1200)
    data = gx.make_data(
        pd.Series(y, index),
        genes,
        pd.DataFrame({"site": site.astype(str)}, index),
        repeated_ids=True,
    )
    post = gx.sample(data, **LONGER)
    assert gx.loci(post).main[0] < 0.5
    (slope, _), covariance = np.polyfit(gene, y.reshape(200, 6).mean(axis=1), 1, cov=True)
    effect, error = gx.locus_effect(post, 0), covariance[0, 0] ** 0.5
    assert abs(effect["median"] - slope) < 0.3 * error and spread(effect) == pytest.approx(
        error, rel=0.2
    )


def test_log_odds_agree_with_a_logistic_regression():
    rng = np.random.default_rng(0)
    genes, dose = rng.binomial(2, 0.4, (4000, 100)), rng.normal(size=4000)
    gene, dose = genes[:, 0] - genes[:, 0].mean(), dose - dose.mean()
    y = rng.random(4000) < expit(-1.5 + dose + 0.5 * gene * dose)
    post = gx.sample(gx.make_data(y, genes, {"dose": dose}), **LONGER)
    assert gx.loci(post).main[0] < 0.9
    x, slopes = np.column_stack([gene, gene * dose, dose, dose**0]), np.zeros(4)
    for _ in range(20):
        chance = expit(x @ slopes)
        covariance = np.linalg.inv(x.T * chance * (1 - chance) @ x)
        slopes += covariance @ x.T @ (y - chance)
    effect, error = gx.locus_effect(post, 0), covariance[0, 0] ** 0.5
    assert abs(effect["median"] - slopes[0]) < 0.5 * error and spread(effect) == pytest.approx(
        error, rel=0.2
    )
