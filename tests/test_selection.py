import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx

from .cases import PAPER, QUICK, posterior_with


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
    return data, gx.sample(data, **PAPER | {"draws": 1500})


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


def test_summary_agrees_with_select_and_points_to_credible_sets(diluted):
    table = gx.summary(diluted[1]).set_index(["gene", "effect"])
    assert table.selected.sort_index().equals(gx.select(diluted[1]).to_series().sort_index())
    assert table.note.str.contains("selected as the lead").sum() == 1
    assert not table.selected["G1", "E1"] and "credible set" in table.note["G1", "E1"]


@pytest.mark.parametrize("fdr", [None, 0.01])
def test_leads_keep_a_diluted_effect(diluted, fdr):
    _, post = diluted
    plain, with_leads = (gx.select(post, fdr=fdr, leads=leads) for leads in (False, True))
    assert gx.select(post, fdr=fdr).equals(plain if fdr else with_leads)
    lead = gx.credible_sets(post).set_index("effect").lead["E1"]
    assert (with_leads != plain).to_series().loc[lambda s: s].index.tolist() == [(lead, "E1")]
    assert with_leads.sel(gene=lead, effect="E1") and with_leads.sel(gene="G16", effect="main")


def test_no_certain_locus_is_absent():
    """Four blocks of eight copies. The last has an effect in one site, and so its two columns go together."""
    rng = np.random.default_rng(0)
    blocks, site = rng.binomial(2, 0.4, (600, 6)), rng.choice(list("abc"), 600)
    sign = np.tile([1, -1], 24)
    y = blocks[:, :3] @ [1, -1, 1.5] + 2 * blocks[:, 3] * ((site == "b") * 1.0 - (site == "c"))
    data = gx.make_data(
        y + rng.normal(size=600), 1 + sign * (blocks.repeat(8, 1) - 1), {"site": site}
    )
    post = gx.sample(data, **QUICK | {"draws": 600})
    assert not gx.median_probability_model(post).any()
    genes, effects = np.nonzero(gx.select(post).values)
    assert (genes // 8).tolist() == [0, 1, 2, 3, 3] and effects.tolist() == [0, 0, 0, 1, 2]
    # The standard errors are at most 0.15.
    sizes = gx.estimate_table(post).stack().dropna().to_numpy()
    np.testing.assert_allclose(sizes * sign[genes], [1, -1, 1.5, 2, -2], atol=0.5)
