"""Many traits on one G."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.checks.convergence import shortfall
from gxe_xr.cli import main
from gxe_xr.findings.hotspots import find_hotspots
from gxe_xr.posterior.draws import BetaDraws
from gxe_xr.sampling import fit
from gxe_xr.studies import traits

from ..cases import posterior_with

FIXED = {"warmup": 100, "draws": 100, "thin": 1, "chains": 2, "seed": 1, "progress": False}
NAMES = ["Y0", "Y1", "Y2", "Y3", "y/3", "Y5"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """m7 interacts in the first five traits, and the sixth has a main effect of m30."""
    folder, rng = tmp_path_factory.mktemp("files"), np.random.default_rng(0)
    genes = pd.DataFrame(rng.binomial(2, 0.4, (150, 40))).add_prefix("m").add_prefix("s", axis=0)
    table, rich = pd.DataFrame(rng.normal(size=(150, 6)), genes.index, NAMES), np.arange(150) % 2
    table.iloc[:, :5] += (3 * (genes.m7 - 0.8) * (rich - 0.5)).to_numpy()[:, None]
    table["Y5"] += 2 * genes.m30
    table.iloc[:9, 2] = np.nan
    genes.to_csv(folder / "g.csv", index_label="id")
    table.assign(Yrich=rich).to_csv(folder / "p.csv", index_label="id")
    return folder / "g.csv", folder / "p.csv"


@pytest.fixture(scope="module")
def data(files):
    return gx.read_data(*files, traits="Y*", env="Yrich")


@pytest.fixture(scope="module")
def runs(data, tmp_path_factory):
    return gx.sample_traits(data, tmp_path_factory.mktemp("runs") / "new", seed=1, progress=False)


def alone(data, trait):
    return data.sel(trait=trait).dropna("sample", subset=["y"])


def test_traits_are_read_as_each_would_be(files, data):
    assert data.y.dims == ("sample", "trait") and data.trait.values.tolist() == NAMES
    with pytest.warns(gx.DataWarning, match="Dropped 9"):
        one = gx.read_data(*files, outcome="Y2", env="Yrich")
    xr.testing.assert_identical(alone(data, "Y2").drop_vars("trait"), one)
    assert gx.read_data(*files, traits=["Y5"]).y.shape == (150, 1)
    xr.testing.assert_identical(gx.make_data(data.y.T, data.G, data.E).y, data.y)
    assert gx.filter_snps(data, hwe=0).y.equals(data.y)
    with pytest.raises(ValueError, match=r"6 traits.*sample_traits"):
        gx.sample(data)
    for neither_or_both in ({}, {"outcome": "Y0", "traits": "Y*"}):
        with pytest.raises(TypeError, match="either `outcome`"):
            gx.read_data(*files, **neither_or_both)


def test_a_repeated_name_keeps_both_columns(files, tmp_path):
    (path := tmp_path / "p.csv").write_text(files[1].read_text().replace("Y1", "Y0", 1))
    with pytest.warns(gx.DataWarning, match="'Y0#2'"):
        twice = gx.read_data(files[0], path, traits="Y0")
    np.testing.assert_array_equal(twice.y, gx.read_data(*files, traits="Y0:Y1").y)


@pytest.mark.parametrize("trait", ["Y1", "Y2"])
def test_a_posterior_is_that_of_a_plain_call_whose_length_was_fixed(data, runs, trait):
    post, own = runs[trait], alone(data, trait)
    lengths = {k: json.loads(post.settings)[k] for k in ("chains", "draws", "warmup", "thin")}
    plain = gx.sample(own, seed=post.seed, **lengths, progress=False)
    xr.testing.assert_identical(post, plain.assign_attrs(outcome=trait))
    assert gx.extend(post, own, draws=2, progress=False).sizes["draw"] == 102
    assert runs.table.converged[trait] == gx.diagnose(post).converged


def test_the_length_follows_the_mixing():
    rng, slow = np.random.default_rng(0), np.zeros((4, 4000, 1, 1))
    for i in range(1, 4000):
        slow[:, i] = 0.95 * slow[:, i - 1] + rng.normal(size=(4, 1, 1))
    # An AR(1) series has an ESS of n (1 - ρ) / (1 + ρ).
    post = posterior_with(slow)
    assert shortfall(post, BetaDraws.of(post)) == pytest.approx(100 * 39 / 16_000, rel=0.4)


def test_one_table_and_one_rate_for_all_the_traits(runs):
    assert list(runs) == NAMES and runs.table.converged.sum() >= 4
    table = gx.loci(runs)
    pd.testing.assert_frame_equal(table, gx.loci(dict(runs)))
    pd.testing.assert_frame_equal(table, gx.loci(gx.load(runs.folder)))
    assert table.loc["Y5", 0].lead == "m30" and table.loc["Y5", 0]["q[main]"] < 0.01
    chances = table["interaction[Yrich]"]
    expected = [(1 - chances[chances >= each]).mean() for each in chances]
    np.testing.assert_allclose(table["q[Yrich]"], expected)

    (spot,) = gx.hotspots(runs).itertuples()
    assert (
        spot.effect == "Yrich" and spot.start <= 7 <= spot.end and set(NAMES[:5]) <= {*spot.traits}
    )
    assert gx.hotspots(runs, "main", width=1).query("start > 10").empty
    assert gx.plot_hotspots(runs).get_ylim()[1] >= 5


def test_loci_that_fall_at_random_are_seldom_a_hotspot():
    rng, dense = np.random.default_rng(0), np.r_[np.arange(0, 20, 0.25), np.arange(20, 100)]
    places = pd.DataFrame({"chromosome": np.repeat(["1", "2"], 160), "position": np.tile(dense, 2)})
    drawn = (places.iloc[rng.integers(320, size=40)].assign(trait=range(40)) for _ in range(40))
    assert sum(len(find_hotspots(found, places, 10.0)) > 0 for found in drawn) <= 6


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_a_stopped_run_resumes_and_a_bad_trait_stops_nothing(
    data, scheduler, tmp_path, monkeypatch
):
    data = data.isel(trait=[0, 1, 3, 4, 5]).copy(deep=True)
    data.y[:, 0], data.y[:, 1], options = 7.0, np.nan, FIXED | {"scheduler": scheduler}
    monkeypatch.setattr(traits, "MOST_JOBS", 2)

    def stop(done, _total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gx.sample_traits(data, tmp_path / "a", **options | {"progress": stop, "seed": None})
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("a/*.nc")}
    assert 1 <= len(gx.load(tmp_path / "a")) == len(before) <= 3
    scaled = []
    monkeypatch.setattr(
        fit, "panel_of", lambda *a, f=fit.panel_of, **k: scaled.append(1) or f(*a, **k)
    )
    with pytest.warns(
        gx.DataWarning, match="2 of 5 traits could not be fitted: 'Y0', 'Y1'.*constant"
    ):
        resumed = gx.sample_traits(data, tmp_path / "a", **options | {"seed": None})
    assert list(resumed) == NAMES[3:] and "missing" in resumed.errors["Y1"] and len(scaled) == 1
    assert before.items() <= {p: p.stat().st_mtime_ns for p in tmp_path.glob("a/*.nc")}.items()
    with pytest.raises(KeyError, match="constant"):
        resumed["Y0"]

    seed = resumed.notes_of("Y5")["origin"]["call"]["seed"]
    apart = gx.sample_traits(data.sel(trait=["Y5"]), tmp_path / "b", **FIXED | {"seed": seed})
    xr.testing.assert_identical(apart["Y5"], resumed["Y5"])


def test_a_folder_of_other_work_is_refused(data, tmp_path):
    gx.sample_traits(one := data.isel(trait=[0]), tmp_path, **FIXED)
    for other, options, cause in [
        (one, {"draws": 50}, "draws was 100"),
        (one.assign(y=2 * one.y), {}, "the values of 'Y0' differ"),
        (one.assign(E=-one.E), {}, "the data differ in E"),
    ]:
        with pytest.raises(ValueError, match=cause):
            gx.sample_traits(other, tmp_path, **FIXED | options)
    with pytest.raises(ValueError, match="the data differ in the map"):
        gx.sample_traits(one.assign_coords(position=("gene", range(40))), tmp_path, **FIXED)
    with warnings.catch_warnings(action="error", category=gx.DataWarning):
        assert list(gx.sample_traits(data.isel(trait=[1, 0]), tmp_path, **FIXED)) == ["Y1", "Y0"]


def test_a_trait_may_lack_a_batch_and_a_failed_call_ties_nothing(data, tmp_path):
    batch, y = np.array(list("abc"))[np.arange(150) % 3], data.y.to_pandas()[["Y0", "Y1"]]
    y.loc[batch == "a", "Y0"], y.loc[batch == "c", "Y1"] = np.nan, np.nan
    data = gx.make_data(y, data.G, data.E, {"batch": batch})
    with pytest.raises(ValueError, match=r"No trait could be fitted.*groups"):
        gx.sample_traits(data, tmp_path, adjust="groups", **FIXED)
    runs = gx.sample_traits(data, tmp_path, **FIXED)
    assert [post.covariate.item() for post in runs.values()] == ["batch[c]", "batch[b]"]


def test_a_damaged_posterior_is_refused_and_fitted_again(data, tmp_path):
    runs = gx.sample_traits(data := data.isel(trait=[0]), tmp_path, **FIXED)
    post, content = runs["Y0"], bytearray(runs.path("Y0").read_bytes())
    content[content.index(post.intercept.values.tobytes())] ^= 1
    runs.path("Y0").write_bytes(content)
    with pytest.raises(ValueError, match=r"damaged.*intercept"):
        gx.load(runs.path("Y0"))
    runs.path("Y0").unlink()
    assert gx.sample_traits(data, tmp_path, **FIXED)["Y0"].identical(post)


def test_a_pattern_does_not_take_the_ids(files, tmp_path):
    (path := tmp_path / "p.csv").write_text(files[1].read_text().replace("id", "cow_no", 1))
    with pytest.raises(ValueError, match=r"takes 'cow_no'.*id_column"):
        gx.read_data(files[0], path, traits="*")
    assert gx.read_data(files[0], path, traits="*", id_column="cow_no").sizes["trait"] == 7


def test_the_commands(files, tmp_path, capsys):
    folder, short = (
        str(tmp_path / "runs"),
        ["--warmup", "100", "--thin", "1", "--chains", "1", "--seed", "1", "-q"],
    )
    command = ["fit-traits", *map(str, files), "--traits", "Y*", "--env", "Yrich", "-o", folder]
    assert main([*command, *short]) == 0
    outputs = ["--loci", "-o", str(tmp_path / "loci.csv"), "--plot", str(tmp_path / "a.png")]
    assert main(["hotspots", folder, *outputs]) == 0
    assert "6 of 6 traits are fitted" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "loci.csv").trait.nunique() == 6
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert main(["summary", str(gx.load(folder).path("y/3"))]) == 0
    assert main(["summary", folder]) == 1 and "many traits" in capsys.readouterr().err
