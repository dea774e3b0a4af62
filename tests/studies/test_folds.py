"""Cross-validation as breeders judge it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.data.trial_design import design_in_words
from gxe_xr.studies.folds import assign_folds

from ..cases import QUICK

LINE, SITE = np.divmod(np.arange(480) // 2, 4)
FAMILY, NAMES = LINE // 10, np.array(list("ABCD"))
MEANS = np.array([0.0, 9, 3, 6])
OPTIONS = QUICK | {"chains": 1, "p_value": None, "refit": False, "estimate": "mean"}


@pytest.fixture(scope="module")
def tables():
    """One marker and the lines' own effects each have a variance of 1, as has the noise."""
    rng = np.random.default_rng(0)
    genes = pd.DataFrame(2 * rng.integers(2, size=(60, 5))).add_prefix("m").add_prefix("L", axis=0)
    y = MEANS[SITE] + (genes.m0.values + rng.normal(size=60))[LINE] + rng.normal(size=480)
    return genes, pd.DataFrame({"y": y, "site": NAMES[SITE], "family": FAMILY}, genes.index[LINE])


@pytest.fixture(scope="module")
def trial(tables):
    genes, plots = tables
    return gx.make_data(plots.y, genes, plots.site, groups=plots.family, repeated_ids=True)


@pytest.mark.filterwarnings("ignore:The folds split")
@pytest.mark.parametrize(
    ("leave_out", "folds", "count", "new"),
    [
        (None, None, 5, [LINE]),
        ("cells", None, 5, [4 * LINE + SITE]),
        ("site", None, 4, [SITE]),
        ("family", None, 6, [FAMILY]),
        ("family", 3, 3, [FAMILY]),
        (["subject", "site"], 3, 12, [LINE, SITE]),
    ],
)
def test_a_fold_learns_from_all_but_what_is_new(trial, leave_out, folds, count, new):
    split = assign_folds(trial, leave_out, folds, 1, None)
    masks = [split.masks(fold) for fold in range(count)]
    assert (sum(held for _, held in masks) == 1).all()
    for learnt, held in masks:
        assert (learnt == ~np.any([np.isin(own, own[held]) for own in new], axis=0)).all()


@pytest.mark.parametrize("name", ["pass", "rep"])
def test_blocks_do_not_split_a_cell(tables, name):
    genes, plots = tables
    block = np.arange(480) % 2 + 2 * SITE * (name == "pass")
    groups = pd.DataFrame({name: block}, plots.index)
    data = gx.make_data(plots.y, genes, plots.site, groups=groups, repeated_ids=True)
    fold = assign_folds(data, "cells", 3, 1, None).of_sample
    assert (fold[::2] == fold[1::2]).all()


@pytest.mark.parametrize("role", ["env", "covariates", "groups"])
def test_a_trial_may_be_named_by_two_factors(tables, role):
    genes, plots = tables
    named = pd.DataFrame({"wet": SITE < 2, "year": (SITE % 2).astype(str)}, plots.index)
    parts = {"env": named[["wet"]]} | {role: named if role == "env" else named[["year"]]}
    data = gx.make_data(plots.y, genes, **parts, repeated_ids=True)
    expected = "The data are 60 lines in 4 trials of 'wet' × 'year', with 2 replicates."
    assert design_in_words(data, is_inbred=True) == expected


def test_one_of_two_sites_predicts_the_other(trial):
    """The folds have no E."""
    two = trial.isel(sample=SITE < 2, env=[0])
    scores = gx.cross_validate(two, "RBSG-SS", leave_out="site", adjust="auto", **OPTIONS)
    assert (scores.correlation[0] > 0.6).all()


def test_predictions_of_different_rows_can_be_joined(trial):
    post = gx.sample(trial, **QUICK | {"draws": 5})
    parts = [gx.predict(post, trial.isel(sample=rows)) for rows in (SITE == 0, SITE > 0)]
    xr.testing.assert_allclose(
        xr.concat(parts, "sample").sel(sample=trial["sample"].values), gx.predict(post, trial)
    )


def test_a_list_of_names_holds_out_their_combinations(trial):
    folds = assign_folds(trial, ["Site", "family"], None, 1, None)
    assert folds.level[0] == "A × 0" and np.bincount(folds.of_sample).tolist() == [20] * 24


def test_split_families_get_a_warning(trial):
    with pytest.warns(gx.InterpretationWarning, match="split each 'family'"):
        assign_folds(trial, None, None, 1, None)


@pytest.mark.parametrize(
    ("leave_out", "message"),
    [("sight", "Did you mean 'site'"), (3, "no factor")],
)
def test_impossible_schemes(trial, leave_out, message):
    with pytest.raises(ValueError, match=message):
        gx.cross_validate(trial, leave_out=leave_out)


@pytest.mark.parametrize("name", ["site", "field"])
def test_a_new_trial_is_taken_for_the_mean_of_the_others(trial, name):
    trial = trial.assign(groups=trial.groups.copy(data=NAMES[SITE, None])).assign_coords(
        grouping=["field"]
    )
    scores = gx.cross_validate(trial, "RBSG-SS", leave_out=name, adjust="auto", **OPTIONS)
    assert scores.left_out.values.tolist() == list("ABCD")
    assert scores.sample_trial.values.tolist() == NAMES[SITE].tolist()
    predicted = scores.predicted.values[0]
    for site in range(4):
        own, y = predicted[site == SITE], trial.y.values
        assert own.mean() == pytest.approx(y[site != SITE].mean(), abs=0.15)
        expected = np.corrcoef(own, y[site == SITE])[0, 1]
        assert scores.correlation[0, site] == pytest.approx(expected) and expected > 0.65


def test_the_correlation_is_within_trials(trial):
    """The sites' means would give 0.95. The marker alone gives √(1/3), and known lines nearly √(2/3)."""
    found = {
        name: gx.cross_validate(
            trial, "RBSG-SS", leave_out=name, folds=3, adjust="groups", **OPTIONS
        )
        for name in ("family", "cells")
    }
    r = [float(scores.correlation[0].mean()) for scores in found.values()]
    assert r == pytest.approx([0.58, 0.78], abs=0.15) and r[0] < r[1]


def test_the_commands_name_the_line_and_the_trial(tables, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in zip(["g.csv", "p.csv"], tables, strict=True):
        table.to_csv(name, index_label="line")
    model = "g.csv p.csv --outcome y --env site --repeated-ids --warmup 50 --draws 50"
    assert main(f"cross-validate {model} --leave-out site -o held.csv".split()) == 0
    assert "correlation" in capsys.readouterr().out
    assert main(f"fit {model} -o run.nc".split()) == 0
    assert main(["predict", "run.nc", "g.csv", "p.csv", "--repeated-ids", "-o", "all.csv"]) == 0
    for table in map(pd.read_csv, ["all.csv", "held.csv"]):
        assert table.subject.tolist() == tables[1].index.tolist()
        assert table.sample_trial.tolist() == NAMES[SITE].tolist()
    np.testing.assert_allclose([table.observed, table.fold], [tables[1].y, SITE])
