import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx

from ..cases import QUICK

OPTIONS = QUICK | {"chains": 1, "folds": 3}


def test_signal_beats_the_baseline(data):
    scores = gx.cross_validate(data, ["rbsg-ss", "BL"], top=3, **OPTIONS)
    assert scores.model.values.tolist() == ["RBSG-SS", "BL", "baseline"]
    pmad = scores.pmad.mean("fold").values
    assert pmad[:2].max() < 0.55 < 1.2 < pmad[2]  # E|N(0, 0.5²)| = 0.40
    last = scores.sample_fold == 2
    assert scores.pmse[0, 2] == pytest.approx(gx.pmse(data.y[last], scores.predicted[0][last]))
    assert scores.selected.min("fold").values.tolist() == [2, 2, 0]


def test_a_method_is_selected_as_model(data, post, tmp_path):
    results = {
        "scores": gx.cross_validate(data, ["RBSG-SS", "BL"], top=3, **OPTIONS),
        "study": gx.simulation_study(1, 1, ["BL", "RBSG-SS"], 1, n=60, p=9, **QUICK),
    }
    gx.save(results, tmp_path / "results.nc")
    for scores in (*results.values(), *gx.load(tmp_path / "results.nc").values()):
        chosen = scores.pmse.sel(model="RBSG-SS")
        assert "model" not in chosen.dims and "method" not in scores.coords
        with pytest.raises(KeyError):
            scores.sel(model="lasso")
    shared = gx.overlap({"all": gx.select(post) | True, "found": gx.select(post)})
    assert shared.sel(model="found").values.tolist() == shared.isel(model=1).values.tolist()


def test_a_fold_never_sees_its_own_outcomes(data):
    before = gx.cross_validate(data, "RBSG-SS", top=3, **OPTIONS)
    held_out = (before.sample_fold == 0).values
    changed = data.assign(y=data.y + held_out * 50 * data.G.sel(gene="g5", drop=True))
    after = gx.cross_validate(changed, "RBSG-SS", top=3, **OPTIONS)
    xr.testing.assert_identical(after.predicted[:, held_out], before.predicted[:, held_out])
    assert not after.predicted.equals(before.predicted)


def test_rare_categories_empty_screens_and_missing_genes(tables):
    env, genes = tables["env"].copy(), tables["genes"].copy()
    env.loc["s000", "site"], genes.loc["s001", "g1"] = "alone", np.nan
    with pytest.warns(gx.DataWarning):
        data = gx.make_data(**tables | {"env": env, "genes": genes})
    for p_value in (0.001, 0, None):
        scores = gx.cross_validate(data, "BSG-SS", p_value=p_value, **OPTIONS)
        assert np.isfinite(scores.predicted).all() and bool(scores.selected.any()) == (p_value != 0)


def test_an_individual_stays_in_one_fold(data):
    data = data.assign_coords(subject=("sample", np.arange(120) // 4))
    folds = gx.cross_validate(data, "BL-SS", **OPTIONS).sample_fold.values
    assert (np.ptp(folds.reshape(30, 4), axis=1) == 0).all() and np.bincount(folds).tolist() == [
        40
    ] * 3


def test_the_defaults_and_leads_keep_what_linkage_dilutes():
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.4, (300, 20)).astype(float)
    genes[:, :10] = genes[:, [0]]
    data = gx.make_data(2 * genes[:, 0] + rng.normal(size=300), genes, rng.normal(size=300))
    paper = {"p_value": 0.001, "robust": False, "refit": True, "estimate": "median"}
    default, with_leads, plain = (
        gx.cross_validate(data, **OPTIONS | {"draws": 600} | own).pmad.mean("fold")
        for own in ({}, paper, paper | {"leads": False})
    )
    assert default.model.values.tolist() == ["RBSG-SS", "baseline"]
    assert max(default[0], with_leads[0]) < 0.95 < 1.1 < plain[0]  # E|N(0, 1)| = 0.80


@pytest.mark.parametrize("bad", [{"folds": 1}, {"folds": 500}, {"methods": []}, {"top": 0}])
def test_bad_arguments(data, bad):
    with pytest.raises(ValueError, match=f"`{next(iter(bad))}`"):
        gx.cross_validate(data, **OPTIONS | bad)
