"""An index, such as the rain, competes with the trial in which it was measured."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import linregress

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.data.indices import find_trial

from ...cases import QUICK, assert_draws_give_the_residual, told

AUTO = QUICK | {"adjust": "auto", "warmup": 300, "draws": 300}
BRIEF = AUTO | {"warmup": 20, "draws": 10, "chains": 1}
SITES = list("ABCDEFGHIJ")
RAIN = np.array([300.0, 340, 390, 420, 480, 500, 560, 610, 700, 760])
WET = (RAIN - RAIN.mean()) / RAIN.std()
# This goes with the rain a little: far beyond chance if plots count, and well within it if sites do.
ODD = np.array([-1.2, 0.9, -0.8, 1.0, -1.1, 0.4, -0.9, 1.3, -0.3, 1.0])
FOLLOWS = 0.8 * WET + 0.2 * np.array([1, -1, -1, 1, 1, -1, -1, 1, 1, -1])
FORMS = {
    "env": {"env": ["site", "rain"]},
    "covariates": {"env": ["rain"], "covariates": ["site"]},
    "groups": {"env": ["rain"], "groups": ["site"]},
}


def trial(rows=slice(None), **roles):
    """m0 follows the rain, and m1 differs between the sites for other reasons."""
    rng, (line, site) = np.random.default_rng(0), np.divmod(np.arange(800), 10)
    genes = pd.DataFrame(2 * rng.integers(2, size=(80, 8))).add_prefix("m").add_prefix("L", axis=0)
    g = genes.values[line] - 1
    y = g[:, 0] * FOLLOWS[site] + g[:, 1] * ODD[site] + (3 * WET + ODD[::-1])[site]
    y += rng.normal(size=80)[line] + rng.normal(size=800)
    columns = {"site": np.array(SITES)[site], "rain": RAIN[site], "farm": (site // 2).astype(str)}
    columns |= {"year": (site % 2).astype(str), "fed": site >= 5, "age": rng.normal(size=800)}
    columns |= {"place": columns["site"], "season": 2020 + site % 2, "soil": (site // 2) ** 2.0}
    columns |= {f"x{i}": rng.normal(size=10)[site] for i in range(10)}
    table = pd.DataFrame(columns | {"y": y, "block": 2 * site + line % 2}, genes.index[line])[rows]
    named = {role: table[names] for role, names in roles.items()}
    return gx.make_data(table.y, genes, repeated_ids=True, **named)


@pytest.fixture(scope="module", params=FORMS)
def fitted(request):
    data = trial(**FORMS[request.param])
    with warnings.catch_warnings(action="error", category=gx.InterpretationWarning):
        return data, gx.sample(data, **AUTO)


def test_a_slope_must_beat_the_differences_between_trials(fitted):
    data, post = fitted
    assert "'rain' has one value in each of the 10 levels of 'site'" in post.choice
    table = gx.loci(post).set_index("lead")
    assert table["interaction[rain]"]["m0"] > 0.9 > 0.4 > table["interaction[rain]"]["m1"]
    assert table["interaction[site]"]["m1"] > 0.99
    assert not gx.check_model(post, data).flagged.sel(check="trials")
    assert_draws_give_the_residual(post, data)


def test_the_trial_follows_the_users_own_effects_and_is_selected(fitted):
    data, post = fitted
    assert post.effect.values.tolist() == [
        "main",
        *dict.fromkeys([*data.env.values, *(f"site[{s}]" for s in SITES[1:])]),
    ]
    assert gx.select(post).sel(gene="m1", effect="site[B]")
    assert post.covariate.values.tolist() == data.covariate.values.tolist()
    assert "groups" not in data or "site[A]" in post.group


def test_the_trials_count_for_the_effect_of_the_index_too(fitted):
    data, post = fitted
    means = data.y.values.reshape(80, 10).mean(axis=0)
    line, slope = linregress(RAIN, means), post.theta.sel(env="rain")
    assert slope.mean() == pytest.approx(line.slope, abs=0.4 * line.stderr)
    assert slope.std() == pytest.approx(line.stderr, rel=0.35)


def test_new_data_may_name_the_trial_in_another_role(fitted):
    data, post = fitted
    xr.testing.assert_allclose(
        gx.predict(post, trial(**FORMS["env"])).variable, gx.predict(post, data).variable
    )


def test_the_effect_in_a_trial_includes_its_index(fitted):
    post = fitted[1]
    for gene, true in [("m0", FOLLOWS), ("m1", ODD)]:
        found = gx.gene_effect(post, gene, {"site": SITES})["mean"].values
        np.testing.assert_allclose(found - found.mean(), true - true.mean(), atol=0.45)
    ends = gx.gene_effect(post, "m0", {"rain": RAIN[[0, -1]]})["mean"].values
    assert np.ptp(ends) == pytest.approx(0.8 * np.ptp(WET), rel=0.25)


@pytest.mark.parametrize("form", FORMS)
def test_a_new_trial_is_predicted_from_its_index(form):
    known = np.arange(800) % 10 < 9
    data, new = (trial(rows, **FORMS[form]) for rows in (known, ~known))
    post = gx.sample(data, **AUTO | {"chains": 1})
    with told() as said:
        found = gx.predict(post, new, estimate="mean", prob=0.9)
    assert ["has not seen" in words for words in said] == [True]
    m0 = new.G.values[:, 0] > 0
    assert found[m0].mean() - found[~m0].mean() == pytest.approx(2 * FOLLOWS[-1], abs=1.2)
    assert found.mean() == pytest.approx(new.y.mean(), abs=2.5)
    old = gx.predict(post, data, prob=0.9)
    assert (found.upper - found.lower).mean() > 1.25 * (old.upper - old.lower).mean()


def test_it_is_cut_saved_extended_and_reported(fitted, tmp_path, monkeypatch):
    data = fitted[0]
    monkeypatch.setattr("gxe_xr.posterior.draws.LAZY_BYTES", 0)
    post = gx.sample(data, **BRIEF | {"chains": 2})
    gx.save(post, tmp_path / "run.nc")
    xr.testing.assert_identical(
        gx.extend(gx.load(tmp_path / "run.nc"), data, draws=5, progress=False),
        gx.sample(data, **BRIEF | {"chains": 2, "draws": 15}),
    )
    whole = gx.gene_effect(post.isel(chain=[1]), "m1", {"site": SITES})
    cut = post.isel(chain=1).sel(gene=["m1", "m0"])
    xr.testing.assert_allclose(gx.gene_effect(cut, "m1", {"site": SITES}), whole)
    with pytest.raises(ValueError, match="lacks some effects"):
        gx.predict(post.isel(effect=slice(-1)), data)
    with pytest.raises(ValueError, match="sliced along"):
        gx.extend(post.isel(env=slice(-1)), data)
    if "groups" in data:
        gx.report(fitted[1], tmp_path / "run.html")
        assert "× site" in (tmp_path / "run.html").read_text()


def test_indices_compete_even_if_they_outnumber_the_trials():
    data = trial(env=["rain", *(f"x{i}" for i in range(10))], groups=["site"])
    post = gx.sample(data, **AUTO | {"chains": 1})
    chances = gx.inclusion_probability(post).sel(effect=data.env.values)
    assert chances.sel(gene="m0").idxmax() == "rain"
    assert (chances > 0.9).sum() <= 1 and not post.theta.sel(env=data.env).any()
    assert_draws_give_the_residual(post, data)


@pytest.mark.parametrize(
    ("roles", "name", "indices"),
    [
        ({"env": ["rain", "age"], "groups": ["block", "site"]}, "site", ["rain"]),
        ({"env": ["rain"], "covariates": ["farm"], "groups": ["year"]}, "year × farm", ["rain"]),
        ({"env": ["farm", "rain"], "groups": ["year"]}, "year × farm", ["farm", "rain"]),
        ({"env": ["fed"], "groups": ["site"]}, "site", ["fed"]),
        ({"env": ["fed"], "groups": ["farm", "year"]}, "farm × year", ["fed"]),
        ({"env": ["farm", "season", "rain"]}, "season × farm", ["farm", "season", "rain"]),
        ({"env": ["rain"], "covariates": ["season", "farm"]}, "season × farm", ["rain"]),
        ({"env": ["farm", "site"]}, "site", ["farm"]),
        ({"env": ["rain"], "covariates": ["site"], "groups": ["place"]}, "site", ["rain"]),
        ({"env": ["site"], "groups": ["block"]}, None, None),
        ({"env": ["farm", "year"]}, None, None),
        ({"env": ["age"], "groups": ["site"]}, None, None),
    ],
)
def test_the_trial_is_found(roles, name, indices):
    found = find_trial(data := trial(**roles))
    assert (found and (found.name, found.indices)) == (name and (name, indices))
    assert_draws_give_the_residual(gx.sample(data, **BRIEF), data)


def test_a_site_and_a_year_name_a_trial_together():
    data = trial(env=["farm", "rain"], groups=["year"])
    post = gx.sample(data, **AUTO | {"chains": 1})
    found = gx.gene_effect(post, "m1", {"farm": range(5), "year": [0, 1]})["mean"]
    assert found.dims == ("farm", "year")
    np.testing.assert_allclose(found.values.ravel(), ODD, atol=0.5)
    by_farm = gx.gene_effect(post, "m1", {"farm": range(5)})["mean"]
    np.testing.assert_allclose(by_farm, found.mean("year"))
    scores = gx.cross_validate(
        data, "RBSG-SS", leave_out="farm", p_value=None, refit=False, **BRIEF
    )
    assert scores.pmse.notnull().all()
    with pytest.raises(ValueError, match=r"'farm\[2\]' is constant"):
        gx.sample(data.isel(sample=data.E.values[:, 1] == 0), **BRIEF)


def test_an_index_of_a_coarser_category_gets_a_warning():
    with pytest.warns(gx.ModelWarning, match="'soil' has one value in each 'farm'"):
        gx.sample(trial(env=["soil", "rain"], groups=["farm", "year"]), **BRIEF)


def test_without_the_adjustment_the_user_is_told():
    plain = BRIEF | {"adjust": None}
    with pytest.raises(ValueError, match=r'collinear.*adjust="auto"'):
        gx.sample(trial(**FORMS["covariates"]), **plain)
    with pytest.warns(gx.ModelWarning, match="one value in each of the 10 levels of 'site'"):
        gx.sample(trial(**FORMS["groups"]), **plain)
    with pytest.warns(gx.ModelWarning, match="name the trial in `groups`"):
        gx.sample(trial(env=["rain"]), **BRIEF)
    with pytest.warns(gx.ModelWarning, match="Only the hierarchical prior"):
        gx.sample(trial(**FORMS["groups"]), priors=gx.Priors(), **BRIEF)
    with pytest.raises(ValueError, match="no factor of E has one value"):
        gx.sample(trial(env=["site"]), **BRIEF | {"adjust": "trials"})


@pytest.mark.parametrize("form", FORMS)
def test_the_papers_workflow_takes_an_index(form):
    data = trial(**FORMS[form])
    assert {"m0"} <= set(gx.screen(data).gene.values)
    scores = gx.cross_validate(
        data, "RBSG-SS", leave_out="site", folds=2, **BRIEF | {"warmup": 100}
    )
    assert scores.pmse.max() < 10 < data.y.var()
    lines = gx.cross_validate(data, "RBSG-SS", folds=2, p_value=None, **BRIEF | {"warmup": 200})
    assert lines.pmse.sel(model="RBSG-SS").mean() < 2.6  # without m1 it would be 2.9


def test_the_command_finds_the_trial_of_new_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gx.save(post := gx.sample(data := trial(**FORMS["groups"]), **BRIEF), "run.nc")
    plots = {
        "id": data.subject.values,
        "rain": data.E.values[:, 0],
        "site": data.groups.values[:, 0],
    }
    pd.DataFrame(plots).to_csv("plots.csv", index=False)
    pd.DataFrame(data.G.values, plots["id"], data.gene.values)[::10].to_csv(
        "g.csv", index_label="id"
    )
    assert main(["predict", "run.nc", "g.csv", "plots.csv", "--repeated-ids", "-o", "out.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("out.csv").predicted, gx.predict(post, data))
