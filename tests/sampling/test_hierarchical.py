"""What the hierarchical prior does for a user: whole factors, rates by kind, and screened genes."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx

from ..cases import QUICK, assert_draws_give_the_residual, posterior_with

AUTO = QUICK | {"adjust": "auto", "warmup": 300, "draws": 300}
SITES = list("ABCDEFGHIJ")


def trial(reference, pattern=0.0):
    """A hundred lines at ten sites. The first marker acts at site A alone."""
    rng, line, site = np.random.default_rng(0), np.arange(1000) // 10, np.arange(1000) % 10
    genes = pd.DataFrame(2 * rng.integers(2, size=(100, 20)), [f"L{i}" for i in range(100)])
    y = 0.9 * genes.values[line, 0] * (site == 0) + rng.normal(size=100)[line]
    y += rng.normal(size=1000) + pattern * rng.normal(size=100)[line] * (site - 4.5)
    ids = genes.index[line]
    env = pd.DataFrame({"site": np.array(SITES)[site]}, ids)
    options = {"repeated_ids": True, "reference": {"site": reference}}
    return gx.make_data(pd.Series(y, ids), genes.add_prefix("m"), env, **options)


@pytest.mark.parametrize("reference", "AJ")
def test_an_effect_at_one_level_of_ten_is_found_whichever_is_the_reference(reference):
    data = trial(reference)
    post = gx.sample(data, **AUTO)
    assert post.effect.values.tolist() == ["main", *(f"site[{s}]" for s in SITES if s != reference)]
    included = post.beta.isel(effect=slice(1, None)) != 0
    assert (included.any("effect") == included.all("effect")).all()
    inclusion = included.all("effect").mean(["chain", "draw"])
    assert inclusion[0] > 0.995 and inclusion[1:].max() < 0.5
    rows = gx.summary(post).query("effect != 'main' and selected")
    assert len(rows) == 9 and (rows.note == "selected with its whole factor").all()
    found = gx.gene_effect(post, "m0", at={"site": SITES})["mean"].values
    least_squares = np.polyfit(data.G.values[::10, 0], data.y.values.reshape(100, 10), 1)[0]
    contrast = np.r_[1, [-1 / 9] * 9]  # its standard error is 0.1
    assert found @ contrast == pytest.approx(least_squares @ contrast, abs=0.1)


@pytest.fixture(scope="module")
def patterned():
    data = trial("C", pattern=0.5)
    return data, gx.sample(data, **AUTO)


def test_lines_that_differ_along_a_pattern_give_no_marker_an_interaction(patterned):
    data, post = patterned
    assert post.sizes["pattern"] == 1
    along = data.E.values[:10] @ post.pattern_loading.values[0]
    assert abs(np.corrcoef(along, range(10))[0, 1]) > 0.95
    assert not gx.select(post)[1:].any()


@pytest.fixture
def wide():
    """Its products of E and W outnumber its samples."""
    rng, site = np.random.default_rng(0), np.arange(100) % 6
    genes, family = rng.binomial(2, 0.4, (100, 6)), rng.integers(20, size=100)
    y = genes[:, 1] * (1 + 2 * (site == 1)) + rng.normal(size=100) + rng.normal(size=20)[family]
    env = {"site": site.astype(str), "age": rng.normal(size=100)}
    data = gx.make_data(y, genes, env, rng.normal(size=(100, 20)), groups={"family": family})
    return data, gx.sample(data, **AUTO)


@pytest.mark.parametrize("case", ["patterned", "wide"])
def test_the_labelled_draws_give_the_samplers_own_residual(case, request):
    data, post = request.getfixturevalue(case)
    assert_draws_give_the_residual(post, data)


def test_a_new_line_is_least_certain_at_a_patterns_ends(patterned):
    data, post = patterned
    found = gx.predict(post, data.isel(sample=range(10)).drop_vars("subject"), prob=0.9)
    width = (found.upper - found.lower).values
    assert width[[0, 9]].min() > 1.4 * width[[4, 5]].max()


def test_saving_and_extending_equal_one_longer_run(patterned, tmp_path):
    data, post = patterned
    gx.save({"post": post, "data": data}, tmp_path / "run.nc")
    xr.testing.assert_identical(
        gx.extend(**gx.load(tmp_path / "run.nc"), draws=20, progress=False),
        gx.sample(data, **AUTO | {"draws": 320}),
    )


def test_the_attributes_repeat_a_fit(data):
    post = gx.sample(screened := gx.screen(data, top=4), **AUTO)
    options = json.loads(post.settings) | {"priors": gx.Priors(**json.loads(post.priors))}
    implied = json.loads(post.implied) | {"slabs": 0, "terms": 0}
    assert implied == {"knots": 6, "dropped": 2, "slabs": 0, "terms": 0}
    xr.testing.assert_equal(gx.sample(screened, seed=1, **options).beta, post.beta)
    assert gx.refit(screened, gx.select(post), **options).method == "RBL"


def test_only_auto_or_a_user_chooses_it(data):
    def has_it(**options):
        return "interaction_rate" in gx.sample(data, **QUICK | {"draws": 5} | options)

    assert has_it() and has_it(priors=gx.Priors.hierarchical(), method="BSG-SS")
    assert not has_it(adjust=None) and not has_it(adjust="noise")
    assert not has_it(adjust="auto", priors=gx.Priors())
    assert not has_it(adjust="auto", method="RBL-SS")
    with pytest.raises(ValueError, match="only RBSG-SS and BSG-SS"):
        gx.sample(data, "RBL", priors=gx.Priors.hierarchical())


def test_main_effects_do_not_pay_for_false_interactions():
    beta = np.zeros((1, 100, 40, 2))
    beta[..., 0] = beta[:, :60, :2, 1] = 1
    post = posterior_with(beta)
    assert gx.select(post, fdr=0.05).sum("gene").values.tolist() == [40, 2]
    post.attrs["priors"] = json.dumps(gx.Priors.hierarchical().described())
    assert gx.select(post, fdr=0.05).sum("gene").values.tolist() == [40, 0]
    assert gx.select(post, fdr=0.4).sum("gene").values.tolist() == [40, 2]


def test_a_factor_is_one_finding(patterned):
    """Nine certain columns would otherwise pay for a doubtful main effect or interaction."""
    _, post = patterned
    beta = np.zeros(post.beta.shape)
    beta[:, :, 0] = beta[:, :240, 1] = 1
    chosen = gx.select(post.assign(beta=post.beta.copy(data=beta)), fdr=0.05)
    assert chosen[0].all() and not chosen[1:].any()


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(3)
    genes, env = rng.binomial(2, 0.3, (1000, 3000)), rng.normal(size=1000)
    return gx.make_data(rng.normal(size=1000), genes, env)


@pytest.mark.parametrize(
    "options", [{"adjust": "auto"}, *({"method": m} for m in ("BSG-SS", "BG-SS", "BL-SS"))], ids=str
)
def test_screened_noise_gives_no_finding(noise, options):
    screened, options = gx.screen(noise), QUICK | {"draws": 1000} | options
    assert not gx.select(gx.sample(screened, **options), fdr=0.05).any()
    forgetful = gx.make_data(screened.y.values, screened.G.values, screened.E.values)
    assert gx.select(gx.sample(forgetful, **options)).sum() >= 5


def test_screened_data_remember_how_many_genes_were_tried(noise, tmp_path):
    screened = gx.screen(noise, top=20)
    halves = [gx.screen(noise.isel(gene=slice(i, None, 2)), top=5) for i in (0, 1)]
    gx.save(screened, tmp_path / "screened.nc")
    for data in [
        gx.load(tmp_path / "screened.nc"),
        gx.screen(screened, top=7),
        xr.concat(halves, "gene", data_vars="minimal"),
        noise.isel(gene=[5, 9]).assign_coords(genes_tried=3000),
        screened.isel(gene=[3, 1], sample=slice(500)),
    ]:
        post = gx.sample(data, **QUICK | {"draws": 5})
        assert json.loads(post.implied)["dropped"] == 3000 - data.sizes["gene"]


@pytest.mark.parametrize("count", [5, -1, np.nan, "3000"])
def test_an_impossible_number_of_genes_tried_is_refused(noise, count):
    with pytest.raises(ValueError, match=r"`genes_tried` holds .* themselves included"):
        gx.sample(noise.isel(gene=range(20)).assign_coords(genes_tried=("gene", [count] * 20)))


def test_a_method_with_no_spike_warns_of_screening(noise):
    with pytest.warns(UserWarning, match="BL cannot allow"):
        gx.sample(gx.screen(noise, top=3), "BL", **QUICK)


@pytest.mark.parametrize("screens", ["before", "in each fold"])
def test_cross_validation_allows_for_screening(noise, screens):
    data, top = (gx.screen(noise, top=20), None) if screens == "before" else (noise, 20)
    options = QUICK | {"folds": 2, "top": top, "p_value": None, "draws": 500}
    scores = gx.cross_validate(data, "RBSG-SS", **options)
    assert scores.selected.sel(method="RBSG-SS").max() <= 2


def test_few_carriers_of_a_large_effect_are_not_taken_for_outliers():
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.4, (1000, 1500)).astype(float)
    genes[:, 60] = np.arange(1000) % 50 == 0
    data = gx.make_data(25 * genes[:, 60] + rng.normal(size=1000), genes, rng.normal(size=1000))
    post = gx.sample(data, **QUICK | {"adjust": "auto", "chains": 4, "warmup": 600})
    assert (abs(post.beta[:, :, 60, 0].mean("draw") - 25) < 1).sum() >= 3


@pytest.mark.slow
def test_many_main_effects_on_a_binary_trait_make_no_interactions():
    rng = np.random.default_rng(0)
    genes, env = rng.binomial(2, 0.4, (3000, 1500)), rng.normal(size=(3000, 2))
    liability = (genes[:, :150] - 0.8) @ rng.normal(0, 0.14, 150) + 0.8 * rng.normal(size=3000)
    data = gx.make_data(liability > 0.7, genes, env)
    post = gx.sample(data, **QUICK | {"adjust": "auto", "chains": 1, "warmup": 300})
    inclusion = gx.inclusion_probability(post).values
    assert inclusion[:, 1:].sum() < 0.25 * inclusion[:, 0].sum()
    assert abs(post.amplification.mean(("chain", "draw"))).max() < 0.15
