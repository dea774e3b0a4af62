"""A posterior and its report hold nothing by individual out of sight, and no result replaces an input."""

import json
import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.posterior.records import records_of
from gxe_xr.system.encoding import from_text, unpack

from ..cases import QUICK

N = 157  # no other length is near it
pytestmark = pytest.mark.filterwarnings("ignore::gxe_xr.DataWarning")


@pytest.fixture
def files(tmp_path):
    rng, ids = np.random.default_rng(0), [f"PATIENT{i}" for i in range(N + 3)]
    genes = pd.DataFrame(rng.binomial(2, 0.4, (N + 3, 8)), ids).add_prefix("g").astype(float)
    table = pd.DataFrame({"age": rng.normal(50, 10, N + 3), "dead": rng.random(N + 3) < 0.7}, ids)
    table["time"] = np.exp(genes.g0 + rng.normal(size=N + 3) * np.exp((table.age - 50) / 20))
    genes.iloc[1], genes.iloc[5, :6], table.iloc[2, 0] = np.nan, np.nan, np.nan
    (folder := tmp_path / "Ward 7, oncology" / "v1.2").mkdir(parents=True)
    genes.to_csv(folder / "genes.csv", index_label="id")
    table[1:].to_csv(folder / "people.csv", index_label="id")
    return folder / "genes.csv", folder / "people.csv"


def hidden_numbers(post):
    """Return the arrays of the chains' states, and every number in their findings."""
    records, numbers = records_of(post), []
    json.loads(json.dumps([r.findings for r in records]), parse_float=numbers.append)
    return [a for r in records for a in unpack(from_text(r.state)).values()], np.array(
        numbers, float
    )


def test_nothing_by_sample_is_stored_or_reported(files, tmp_path):
    data = gx.read_data(*files, outcome="time", event="dead", env="age")
    assert data.sizes["sample"] == N and "PATIENT" in gx.describe(data)
    gx.save(gx.sample(data, adjust=["noise", "curvature"], **QUICK), tmp_path / "run.nc")
    post = gx.load(tmp_path / "run.nc")
    arrays, numbers = hidden_numbers(post)
    assert max(a.size for a in arrays if a.dtype.kind == "f") < N / 3
    for values in (data.y.values, data.E.values[:, 0]):  # beside their ends and two quantiles
        assert np.isclose(values[:, None], numbers, rtol=1e-6, atol=0).any(axis=1).sum() <= 4

    gx.report(post, tmp_path / "run.html")
    with netCDF4.Dataset(tmp_path / "run.nc") as file:
        texts = [file.gxe_xr, json.dumps([r.findings for r in records_of(post)])]
    for text in (*texts, (tmp_path / "run.html").read_text()):
        assert not any(word in text for word in ("PATIENT", "oncology", "v1.2", tmp_path.name))
    words = " ".join(gx.describe(post).split())
    assert "159 samples from genes.csv" in words and "1 in `env` column 'age'" in words


@pytest.mark.parametrize("draws", [20, 106, 300], ids=["in warm-up", "at the end", "in the draws"])
@pytest.mark.parametrize("method", ["RBSG-SS", "BL-SS"])
def test_extend_retraces_the_chain_from_its_restart(files, method, draws):
    data = gx.read_data(*files, outcome="time", event="dead", env="age")
    data = data.assign_coords(subject=("sample", np.arange(N) // 3))
    options = QUICK | {"adjust": ["noise", "groups"]}
    first, whole = (gx.sample(data, method, **options | {"draws": d}) for d in (draws, draws + 7))
    xr.testing.assert_identical(gx.extend(first, data, draws=7, progress=False), whole)


def test_what_is_by_individual_is_visible_and_can_be_dropped(tmp_path):
    rng, line = np.random.default_rng(0), np.arange(3 * N) // 3
    genes = pd.DataFrame(rng.binomial(2, 0.4, (N, 8)), [f"LINE{i}" for i in range(N)])
    y = pd.Series(
        (genes[0] + rng.normal(size=N)).values[line] + rng.normal(size=3 * N), genes.index[line]
    )
    data = gx.make_data(
        y, genes, pd.DataFrame({"site": list("abc") * N}, y.index), repeated_ids=True
    )
    post = gx.sample(data, **QUICK)
    assert max(a.size for a in hidden_numbers(post)[0] if a.dtype.kind == "f") < N / 3
    bare = post.drop_dims(["group", "group_entry", "individual", "component"], errors="ignore")
    gx.save(bare, tmp_path / "bare.nc")
    bare = gx.load(tmp_path / "bare.nc")
    assert max(bare.drop_dims("draw").sizes.values()) < N / 3 and gx.loci(bare).equals(
        gx.loci(post)
    )
    gx.report(bare, tmp_path / "bare.html")
    with pytest.raises(ValueError, match="lost 'group_effect'"):
        gx.predict(bare, data)
    with pytest.raises(ValueError, match="lost its `group_state`"):
        gx.extend(post.drop_vars("group_state"), data)


def test_no_result_replaces_a_users_file(files, post, data, tmp_path):
    gx.read_data(*files, outcome="time")
    gx.save(data, tmp_path / "saved.nc")
    # Copies are files that this process has neither read nor written.
    others = [
        shutil.copy(file, tmp_path / f"copy{file.suffix}")
        for file in (files[1], tmp_path / "saved.nc")
    ]
    xr.Dataset({"x": 1}).to_netcdf(foreign := tmp_path / "weather.nc")
    (link := tmp_path / "link.csv").symlink_to(files[0])
    for path in (*files, *others, foreign, link):
        before = path.read_bytes()
        for write, result in [(gx.save, post), (gx.report, post), (gx.write_csv, gx.summary(post))]:
            with pytest.raises(FileExistsError, match="not replaced"):
                write(result, path)
        assert path.read_bytes() == before
    with pytest.raises(FileExistsError, match="read as an input"):
        gx.write_csv(pd.read_csv(files[1]), files[1])


@pytest.mark.parametrize("name", ["a.nc", "a.html", "a.csv", "a.tsv"])
def test_a_result_replaces_one_of_its_kind(post, name, tmp_path):
    def write(post, path):
        writer = {".nc": gx.save, ".html": gx.report}.get(path.suffix)
        return writer(post, path) if writer else gx.write_csv(gx.summary(post), path)

    write(post, tmp_path / name)
    path = shutil.copy(tmp_path / name, tmp_path / f"earlier {name}")
    write(post.isel(draw=slice(50)), path)
    assert path.read_bytes() != (tmp_path / name).read_bytes()


def test_labels_come_back_from_both_kinds_of_table(tmp_path):
    ids = ["007", "MARCH1", "1-2", "=A1", "-9", "TRUE", "plain", "1e5"]
    table = pd.DataFrame({"y": np.arange(8.0)}, pd.Index(ids, name="id"))
    pd.DataFrame({"id": ids, "SEPT2": np.arange(8) % 3}).to_csv(tmp_path / "genes.csv", index=False)
    for name in ("y.csv", "y.tsv"):
        gx.write_csv(table, tmp_path / name)
        data = gx.read_data(tmp_path / "genes.csv", tmp_path / name, outcome="y")
        assert data.y.to_series().to_dict() == table.y.to_dict()
    assert (tmp_path / "y.tsv").read_bytes().startswith(b"id\ty")
    written = pd.read_csv(tmp_path / "y.tsv", sep="\t", dtype=str).id.tolist()
    assert written == [label.replace("=", "'=") for label in ids]


def test_no_folder_of_a_relative_path_is_named(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files[0].write_text(files[0].read_text().replace("PATIENT0,", """"D'Arcy ""x"" Smith","""))
    data = gx.read_data(
        files[0].relative_to(tmp_path), [str(files[1].relative_to(tmp_path))], outcome="time"
    )
    assert "Ward 7" in gx.describe(data) and "Smith" in gx.describe(data)
    said = gx.describe(gx.sample(data, **QUICK))
    assert "people.csv" in said and not any(word in said for word in ("Ward", "v1.2", "Smith"))


def test_no_result_replaces_one_of_another_kind_that_was_just_written(post, data, tmp_path):
    gx.save(data, path := tmp_path / "own.nc")
    for write, what in [(gx.report, post), (gx.write_csv, gx.summary(post))]:
        with pytest.raises(FileExistsError):
            write(what, path)
        xr.testing.assert_identical(gx.load(path), data)
