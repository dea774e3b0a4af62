"""Files that released versions wrote. The fixtures are never rewritten."""

import json
import shutil
import sqlite3
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.posterior.records import records_of
from gxe_xr.storage.migrate import HIERARCHICAL_NAMES
from gxe_xr.system.encoding import from_text, unpack
from gxe_xr.version import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"
ANSWERS = json.loads((FIXTURES / "format_1_answers.json").read_text())


@pytest.fixture(scope="module")
def runs():
    return gx.load(FIXTURES / "format_1_runs.nc")


def test_format_1_still_opens():
    saved = gx.load(FIXTURES / "format_1.nc")
    post = saved["posterior"]
    assert post.beta.shape == (2, 10, 3, 2) and post.effect.values.tolist() == ["main", "site[b]"]
    assert saved["data"].y.values[:3].tolist() == [0, 3, 6]
    assert gx.summary(post).gene[0] == gx.credible_sets(post).lead[0] == "G1"
    assert gx.pmad(saved["data"].y, gx.predict(post, saved["data"])) < 1
    assert gx.extend(post, saved["data"], draws=5, progress=False).sizes["draw"] == 15
    gathered = saved["gathered"]
    assert gathered.beta.shape == (1, 5000, 2000, 2)
    assert gathered.beta[0, 4999, 7].values.tolist() == [0, 2.5] and gathered.beta.sum() == 1.5


@pytest.mark.parametrize(("name", "data"), [("posterior", "data"), ("large", "wide data")])
def test_format_1_is_whole_gives_the_same_sets_and_extends(runs, name, data, tmp_path):
    post, expected = runs[name], ANSWERS[name]
    assert float(post.beta.sum()) == pytest.approx(expected["beta_sum"])
    assert (post.beta != 0).sum() == expected["nonzero"]
    assert json.loads(gx.credible_sets(post).to_json()) == {
        column: dict(zip("012", values, strict=False))
        for column, values in expected["sets"].items()
    }
    longer = gx.extend(post, runs[data], draws=20, progress=False)
    assert longer.beta.isel(draw=slice(-20)).variable.equals(post.beta.variable)
    assert (longer.beta.sel(gene="G8", effect="main")[:, -20:] > 1).all()
    gx.save(post, tmp_path / "again.nc")
    assert gx.load(tmp_path / "again.nc").equals(post)


def test_format_1_refits_and_notes(runs):
    longer = gx.extend(runs["refit"], runs["data"], draws=5, progress=False)
    assert ((longer.beta != 0) == (runs["refit"].beta[0, 0] != 0)).all()
    assert gx.summary(runs["fragile"]).note.tolist() == ANSWERS["fragile"]


def test_format_1_with_stale_state_is_refused(runs, tmp_path):
    plain = xr.load_dataset(FIXTURES / "format_1_runs.nc", group="item1")
    with pytest.raises(ValueError, match="earlier format.*load"):
        gx.credible_sets(plain)

    def loaded(post):
        gx.save(post, tmp_path / "again.nc")
        return gx.load(tmp_path / "again.nc")

    assert gx.credible_sets(loaded(plain)).equals(gx.credible_sets(runs["posterior"]))
    with pytest.raises(ValueError, match="renumbered"):
        gx.extend(loaded(plain.isel(chain=[1]).assign_coords(chain=[0])), runs["data"])
    with pytest.raises(ValueError, match="renamed"):
        gx.credible_sets(loaded(plain.assign_coords(gene=[f"x{j}" for j in range(12)])))


@pytest.mark.parametrize("where", [{"gene": slice(None, None, -1)}, {"draw": slice(1000)}])
def test_format_1_changed_in_plain_xarray_is_noticed(where, tmp_path):
    plain = xr.load_dataset(FIXTURES / "format_1_runs.nc", group="item4")
    plain.isel(where).drop_encoding().to_netcdf(tmp_path / "changed.nc")
    with pytest.raises(ValueError, match="no longer agree"):
        gx.load(tmp_path / "changed.nc")


def test_format_1_notices_leading_genes_that_changed_places(tmp_path):
    plain = xr.load_dataset(FIXTURES / "format_1_runs.nc", group="item4")
    order = np.arange(3000)
    order[[0, 4, 7]] = [7, 0, 4]
    plain.isel(gene=order).drop_encoding().to_netcdf(tmp_path / "changed.nc")
    with pytest.raises(ValueError, match="no longer agree"):
        gx.load(tmp_path / "changed.nc")


def test_format_1_checkpoint_resumes_with_every_stored_draw(runs, tmp_path):
    path, seen = shutil.copy(FIXTURES / "format_1.checkpoint", tmp_path), []
    post = gx.sample(
        runs["data"], adjust=None, chains=3, warmup=64, draws=100, thin=1, seed=1, checkpoint=path,
        progress=lambda done, total: seen.append(done),
    )  # fmt: skip
    assert seen[0] == 424 and post.sizes["draw"] == 100
    for chain, stored in zip(post.intercept.values, ANSWERS["checkpoint"], strict=True):
        np.testing.assert_allclose(chain[: len(stored)], stored, rtol=1e-9, atol=1e-12)


def test_format_1_study_checkpoint_is_reused(tmp_path):
    path = shutil.copy(FIXTURES / "format_1_study.checkpoint", tmp_path)
    options = {"n": 60, "p": 9, "draws": 20, "warmup": 20, "seed": 1, "progress": False}
    study = gx.simulation_study(1, 1, "BL-SS", 3, checkpoint=path, **options)
    assert study.pmse.values.ravel()[:2].tolist() == ANSWERS["study"]


def test_format_3_opens_with_packed_genes_and_rows_of_loadings():
    saved = gx.load(FIXTURES / "format_3.nc")
    data, dosages, post = saved["data"], saved["dosages"], saved["posterior"]
    expected = np.arange(60)[:, None] * np.arange(1, 13) // 5 % 3.0
    expected[0, 1] = expected[1:, 1].mean()
    np.testing.assert_array_equal(data.G.values, expected)
    assert data.G.chunks and np.argwhere(data.imputed.values).tolist() == [[0, 1]]
    np.testing.assert_array_equal(dosages.G.values, np.array([[0, 1], [64, 127], [254, 200]]) / 127)
    np.testing.assert_allclose(
        gx.predict(post, data, estimate="median"), saved["predicted"].y, rtol=1e-6
    )
    assert post.kinship_row.dims == ("gene",)


def test_format_2_opens_whole():
    saved = gx.load(FIXTURES / "format_2.nc")
    post, data = saved["posterior"], saved["data"]
    assert post.beta.shape == (2, 30, 6, 2) and post.case == "ill"
    assert gx.summary(post).gene[0] == gx.credible_sets(post).lead[0] == "G1"
    assert gx.auc(data.y, gx.predict(post, data)) > 0.75 and post.sizes["group"] >= 10
    sparse = saved["sparse"].beta
    assert sparse.shape == (1, 5000, 2000, 2)
    assert sparse[0, 4999, 7].values.tolist() == [0, 2.5] and sparse.sum() == 1.5


@pytest.fixture(scope="module", params=[2, 3, 4])
def adjusted(request):
    """A run with `adjust="auto"`, that run pooled with another, and a checkpoint of its first 32 draws."""
    name = f"format_{request.param}"
    return gx.load(FIXTURES / f"{name}_runs.nc") | {"checkpoint": FIXTURES / f"{name}.checkpoint"}


def test_later_formats_keep_their_records(adjusted, tmp_path):
    post, pooled, data = (adjusted[name] for name in ("posterior", "pooled", "data"))
    assert {"G1", "G6"} in map(set, gx.credible_sets(post).genes)
    assert {"a", "f"} in map(set, gx.credible_sets(pooled).genes)
    assert "chain_record" not in post.intercept.coords
    with pytest.raises(ValueError, match="corrected since.*knots.*Refit"):
        gx.extend(post, data)
    gx.save(pooled, tmp_path / "again.nc")
    xr.testing.assert_identical(
        gx.load(tmp_path / "again.nc"), pooled.assign_attrs(format_version=FORMAT_VERSION)
    )


def stored_draws(path):
    with closing(sqlite3.connect(path)) as connection:
        return set(connection.execute("SELECT * FROM outputs"))


def assert_goes_on_as_a_new_run(checkpoint, data, options, tmp_path, match):
    path, seen = shutil.copy(checkpoint, tmp_path), []
    for _ in range(2):
        with pytest.warns(gx.ModelWarning, match=f"earlier gxe_xr.*{match}"):
            post = gx.sample(
                data, checkpoint=path, **options | {"progress": lambda *a: seen.append(a)}
            )
        xr.testing.assert_identical(post, gx.sample(data, **options))
    assert seen[0][0] == 0 and seen[-2][0] == seen[-2][1]  # the second call had nothing left to do
    assert stored_draws(path) > stored_draws(checkpoint)
    return path


def test_checkpoints_of_a_corrected_model_go_on_as_a_new_run(adjusted, tmp_path):
    options = {"chains": 2, "warmup": 64, "draws": 60, "thin": 1, "seed": 1, "progress": False}
    assert_goes_on_as_a_new_run(
        adjusted["checkpoint"], adjusted["data"], options, tmp_path, "new run"
    )


RELEASE = FIXTURES / "release_0_4"
UNLIKE = {"join": "outer", "coords": "minimal", "compat": "override"}  # runs whose effects differ
KEPT = json.loads((RELEASE / "answers.json").read_text())
CALL = {"chains": 2, "warmup": 100, "draws": 40, "thin": 1, "seed": 1, "progress": False}


def assert_sums(post, stored):
    """A trial's twins have joined their variables, and the hierarchical prior's have their own names."""
    names, expected = HIERARCHICAL_NAMES if "main_rate" in post else {}, defaultdict(float)
    for name, total in stored.items():
        name = name if name == "trial_shift" else name.removeprefix("trial_")
        expected[names.get(name, name)] += total
    assert {k: float(post[k].astype(float).sum()) for k in post} == pytest.approx(expected)


@pytest.fixture(scope="module")
def released():
    return gx.load(RELEASE / "runs.nc")


@pytest.mark.parametrize(
    "name", ["hierarchical", "joined", "paper", "pool", "trial", "survival", "binary", "far"]
)
def test_release_0_4_opens_whole_and_goes_on_unless_corrected(released, name, tmp_path):
    post, data, kept = released[name], released.get(f"{name} data", released["data"]), KEPT[name]
    assert_sums(post, kept["sums"])
    assert gx.loci(post).set_index("lead").probability.to_dict() == pytest.approx(kept["loci"])
    np.testing.assert_allclose(gx.predict(post, data)[:3], kept["predicted"], rtol=1e-6)
    gx.save(post, tmp_path / "again.nc")
    assert gx.load(tmp_path / "again.nc").equals(post)
    if name in ("binary", "far"):
        with pytest.raises(ValueError, match="corrected since.*fixed_variance.*Refit"):
            gx.extend(post, data)
        with pytest.raises(ValueError, match="different models"):
            gx.loci(xr.concat([post, gx.sample(data, **CALL)], "chain", **UNLIKE))
        return
    longer = gx.extend(
        gx.extend(post, data, draws=5, progress=False), data, draws=5, progress=False
    )
    assert longer.beta[:, :40].variable.equals(post.beta.variable) and longer.sizes["draw"] == 50
    assert not any(len(unpack(from_text(r.state))["residual"]) for r in records_of(longer))


@pytest.fixture
def no_candidates(monkeypatch):
    """Let no gene have a rare term, so that the default model is what it was before there were any."""
    monkeypatch.setattr("gxe_xr.model.candidates.LEAST_CHANCE", 1.0)


def test_a_run_from_before_the_rare_terms_is_not_pooled_with_one_that_has_them(released, tmp_path):
    data = released["data"]
    with pytest.raises(ValueError, match="different models, which differ in terms\\."):
        gx.loci(xr.concat([released["hierarchical"], gx.sample(data, **CALL)], "chain", **UNLIKE))
    assert_goes_on_as_a_new_run(
        RELEASE / "hierarchical.checkpoint", data, CALL, tmp_path, "rare terms"
    )


@pytest.mark.usefixtures("no_candidates")
def test_release_0_4_pools_with_a_new_run_of_its_model(released):
    for name in ("hierarchical", "trial"):
        data = released.get(f"{name} data", released["data"])
        both = xr.concat([released[name], gx.sample(data, **CALL | {"seed": 5})], "chain")
        assert gx.extend(both, data, draws=3, progress=False).beta.shape[:2] == (4, 43)


def test_release_0_4_comparisons_and_single_files(released):
    assert (
        released["scores"].pmad.dims == ("model", "fold")
        and "method" not in released["scores"].coords
    )
    assert released["scores"].pmad.mean("fold").to_series().to_dict() == pytest.approx(
        KEPT["scores"]
    )
    assert gx.load(RELEASE / "trial.nc").equals(released["trial"])
    assert "240 rows" in gx.describe(gx.load(RELEASE / "trial.nc"))


def assert_resumes(path, data, expected, **options):
    seen = []
    post = gx.sample(
        data, checkpoint=path, **CALL | options | {"progress": lambda *a: seen.append(a)}
    )
    assert seen[0][0] == 268
    np.testing.assert_allclose(post.beta[:, :28], expected.beta[:, :28], rtol=1e-9, atol=1e-12)


@pytest.mark.usefixtures("no_candidates")
def test_release_0_4_checkpoints(released, tmp_path):
    data = released["data"]
    path = shutil.copy(RELEASE / "hierarchical.checkpoint", tmp_path)
    with pytest.raises(ValueError, match="another run.*differ in y"):
        gx.sample(data.assign(y=-data.y), checkpoint=path, **CALL)
    assert_resumes(path, data, released["hierarchical"])
    path = assert_goes_on_as_a_new_run(
        RELEASE / "paper.checkpoint", data, CALL, tmp_path, "adjust=None"
    )
    assert_resumes(path, data, released["paper"], adjust=None)
    binary = released["binary data"]
    assert_goes_on_as_a_new_run(
        RELEASE / "binary.checkpoint", binary, CALL, tmp_path, "fixed_variance"
    )

    path, seen = shutil.copy(RELEASE / "study.checkpoint", tmp_path), []
    options = {"n": 60, "p": 9, "draws": 20, "warmup": 20, "seed": 1, "adjust": "auto"}
    gx.simulation_study(
        1, 1, "RBSG-SS", 3, checkpoint=path, progress=lambda *a: seen.append(a), **options
    )
    assert seen[0] == (2, 3)


@pytest.mark.parametrize(("name", "adjust"), [("traits", "auto"), ("paper_traits", None)])
def test_release_0_4_folders_open_and_grow(name, adjust, tmp_path):
    folder = shutil.copytree(RELEASE / name, tmp_path / name)
    assert len(gx.loci(gx.load(folder)))
    data, options = gx.load(RELEASE / "traits_data.nc"), CALL | {"draws": 20}
    if adjust is None:
        with pytest.raises(ValueError, match="adjust was None and is now 'auto'"):
            gx.sample_traits(data, folder, **options)
    runs = gx.sample_traits(data, folder, adjust=adjust, **options)
    assert list(runs) == ["Y0", "Y1", "Y2"]
    assert {k: float(runs[k].beta.sum()) for k in KEPT[name]} == pytest.approx(KEPT[name])


FORMAT_5 = FIXTURES / "format_5"


@pytest.mark.parametrize("name", ["trial", "refit", "strata", "kinship"])
@pytest.mark.usefixtures("no_candidates")
def test_format_5_opens_whole_and_goes_on(name):
    saved, kept = gx.load(FORMAT_5 / "runs.nc"), json.loads((FORMAT_5 / "answers.json").read_text())
    post, data = saved[name], saved.get(f"{name} data", saved["trial data"])
    assert_sums(post, kept[name]["sums"])
    np.testing.assert_allclose(gx.predict(post, data)[:3], kept[name]["predicted"], rtol=1e-6)
    longer = gx.extend(post, data, draws=20, progress=False)
    assert longer.beta[:, :40].variable.equals(post.beta.variable)
    if name == "refit":  # a slope in the index had freed the gene's differences between trials
        assert ((longer.beta != 0) == (post.beta[0, 0] != 0)).all() and post.beta.sel(
            gene="m3"
        ).any()
        return
    new = gx.sample(
        data, **CALL | {"seed": 5, "adjust": "kinship" if name == "kinship" else "auto"}
    )
    assert (
        gx.extend(xr.concat([post, new], "chain"), data, draws=2, progress=False).sizes["chain"]
        == 4
    )


@pytest.mark.usefixtures("no_candidates")
def test_format_5_sparse_twins_and_checkpoint(tmp_path):
    saved, seen = gx.load(FORMAT_5 / "runs.nc"), []
    xr.testing.assert_equal(gx.load(FORMAT_5 / "sparse_trial.nc"), saved["trial"])
    assert saved["trial"].effect.values.tolist()[:3] == ["main", "rain", "site[B]"]
    path = shutil.copy(FORMAT_5 / "strata.checkpoint", tmp_path)
    options = CALL | {"progress": lambda done, total: seen.append(done)}
    post = gx.sample(saved["strata data"], checkpoint=path, **options)
    assert seen[0] >= 256
    np.testing.assert_allclose(
        post.beta[:, :16], saved["strata"].beta[:, :16], rtol=1e-9, atol=1e-12
    )


def test_a_trial_that_was_cut_in_plain_xarray_keeps_its_effects_by_trial(released, tmp_path):
    plain = xr.load_dataset(RELEASE / "trial.nc").drop_encoding()
    expected = gx.loci(released["trial"]).loc[:, :"genes"]
    for cut in [
        plain.drop_vars("trial_interaction_s2"),
        plain.isel(env=0),
        plain.assign(mine=(plain.beta != 0).sum(["chain", "draw"])),
    ]:
        cut.to_netcdf(tmp_path / "cut.nc")
        post = gx.load(tmp_path / "cut.nc")
        assert gx.loci(post).loc[:, :"genes"].equals(expected)
    np.testing.assert_array_equal(post.given_mine, cut.mine)
    plain.drop_vars("trial_beta").to_netcdf(tmp_path / "cut.nc")
    with pytest.warns(gx.InterpretationWarning, match="lacks its effects by trial"):
        gx.load(tmp_path / "cut.nc")


def test_format_6_opens_whole_and_goes_on():
    saved = gx.load(FIXTURES / "format_6" / "shapes.nc")
    kept, post = json.loads((FIXTURES / "format_6" / "answers.json").read_text()), saved["post"]
    assert float(post.beta.sum()) == pytest.approx(kept["beta"])
    np.testing.assert_allclose(gx.predict(**saved)[[0, 1, 100]], kept["predicted"], rtol=1e-6)
    table = gx.loci(post).set_index("lead")
    assert table.dominance["G1"] == table["curved[age]"]["G2"] == 1
    assert (
        gx.extend(**saved, draws=5, progress=False).beta[:, :40].variable.equals(post.beta.variable)
    )
