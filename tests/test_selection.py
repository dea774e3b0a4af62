import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx

from .cases import QUICK, posterior_with


def with_inclusion(probabilities):
    included = np.arange(100)[:, None, None] < np.round(100 * np.array(probabilities))
    return posterior_with(included.reshape(2, 50, *np.shape(probabilities)) * 1.0)


def test_median_probability_model():
    probabilities = [[0.5, 0.49], [0, 1]]
    post = with_inclusion(probabilities)
    np.testing.assert_allclose(gx.inclusion_probability(post), probabilities)
    assert gx.median_probability_model(post).values.tolist() == [[True, False], [False, True]]
    xr.testing.assert_identical(gx.select(post), gx.median_probability_model(post))


def test_gene_inclusion_is_any_effect_in_a_draw():
    beta = np.zeros((1, 10, 2, 2))
    beta[0, :3, 0, 0] = beta[0, 2:6, 0, 1] = 1
    assert gx.gene_inclusion_probability(posterior_with(beta)).values.tolist() == [0.6, 0]


@pytest.mark.parametrize(("fdr", "count"), [(0.005, 1), (0.05, 3), (0.14, 3), (0.2, 5), (0.99, 5)])
def test_false_discovery_rate(fdr, count):
    # Running means of 1 − p: 0, 0.01, 0.04, and 0.184 with the tied pair.
    assert gx.select(with_inclusion([[1, 0.98], [0.9, 0.6], [0.6, 0]]), fdr=fdr).sum() == count


@pytest.mark.parametrize("method", gx.METHODS[6:])
def test_interval_rule(method):
    beta = np.random.default_rng(0).normal([[-2.3, 0], [1.7, 0]], 1, (2, 2000, 2, 2))
    post = posterior_with(beta, method)
    assert gx.select(post).values.tolist() == [[True, method in ("RBG", "BG")], [False, False]]
    for needs_spike in (
        gx.median_probability_model,
        gx.credible_sets,
        gx.loci,
        gx.plot_locus,
        lambda p: gx.select(p, leads=True),
        lambda p: gx.select(p, fdr=0.1),
    ):
        with pytest.raises(ValueError, match="spike-and-slab"):
            needs_spike(post)


def test_overlap_matches_by_label():
    a = gx.select(with_inclusion([[1, 1], [1, 0], [0, 1]]))
    b = gx.select(with_inclusion([[0, 1], [1, 1]])).isel(gene=[1, 0])
    table = gx.overlap({"a": a, "b": b})
    assert table.sel(kind="main").values.tolist() == [[2, 1], [1, 1]]
    assert table.sel(kind="interaction").values.tolist() == [[2, 1], [1, 2]]


@pytest.fixture(scope="module")
def diluted():
    rng = np.random.default_rng(0)
    genes, env = rng.binomial(2, 0.3, (400, 30)).astype(float), rng.normal(size=400)
    genes[:, [4, 9, 20, 25]] = genes[:, [0]]
    genes[:, 9] = 2 - genes[:, 9]
    genes[0, 20] = (genes[0, 20] + 1) % 3
    data = gx.make_data(genes[:, 0] * env + genes[:, 15] + rng.normal(size=400), genes, env)
    return data, gx.sample(data, **QUICK | {"draws": 1500})


def test_credible_sets(diluted):
    data, post = diluted
    sets = gx.credible_sets(post).set_index("effect")
    assert sets.genes["main"] == ("G16",)
    found = sets.loc["E1"]
    assert set(found.genes) <= {"G1", "G5", "G10", "G21", "G26"} and found["size"] >= 4
    beta = post.beta.sel(gene=list(found.genes), effect="E1")
    assert found.probability == float((beta != 0).any("gene").mean()) >= 0.95
    weakest = np.abs(np.corrcoef(data.G.sel(gene=list(found.genes)).T)).min()
    assert found.min_correlation == pytest.approx(weakest, abs=1e-4)
    assert gx.credible_sets(post.sel(gene=["G16", "G1"])).lead.tolist() == ["G16"]


def test_summary_points_to_credible_sets(diluted):
    with pytest.warns(gx.InterpretationWarning, match="credible_sets"):
        table = gx.summary(diluted[1]).set_index(["gene", "effect"])
    assert not table.selected["G1", "E1"] and "credible set" in table.note["G1", "E1"]


@pytest.mark.parametrize("fdr", [None, 0.01])
def test_leads_keep_a_diluted_effect(diluted, fdr):
    _, post = diluted
    plain, with_leads = gx.select(post, fdr=fdr), gx.select(post, fdr=fdr, leads=True)
    lead = gx.credible_sets(post).set_index("effect").lead["E1"]
    assert (with_leads != plain).to_series().loc[lambda s: s].index.tolist() == [(lead, "E1")]
    assert with_leads.sel(gene=lead, effect="E1") and with_leads.sel(gene="G16", effect="main")
