"""Calls that share a folder of traits, and files that change in it."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.storage import datasets

SHORT = {"warmup": 50, "draws": 30, "thin": 1, "chains": 1, "seed": 1, "progress": False}
RELEASE = Path(__file__).parents[1] / "fixtures" / "release_0_4"
pytestmark = pytest.mark.filterwarnings("ignore::gxe_xr.DataWarning")


@pytest.fixture(scope="module")
def tables():
    """Some calls are missing, and Y2 and Y3 each lack nine samples of their own."""
    rng = np.random.default_rng(0)
    genes = pd.DataFrame(rng.binomial(2, 0.4, (120, 12))).add_prefix("m").add_prefix("s", axis=0)
    y = pd.DataFrame(rng.normal(size=(120, 4)), genes.index).add_prefix("Y").add(genes.m3, axis=0)
    y.iloc[:9, 2], y.iloc[9:18, 3] = np.nan, np.nan
    env = pd.DataFrame({"site": rng.choice(list("abc"), 120)}, genes.index)
    return y, genes.mask(rng.random(genes.shape) < 0.03), env


@pytest.fixture(scope="module")
def data(tables):
    return gx.make_data(*tables)


@pytest.fixture(scope="module")
def whole(data, tmp_path_factory):
    return gx.sample_traits(data, tmp_path_factory.mktemp("whole"), **SHORT)


@pytest.fixture
def runs(whole, tmp_path):
    return gx.load(shutil.copytree(whole.folder, tmp_path / "runs", copy_function=shutil.copyfile))


def assert_same(found, expected):
    assert list(found) == list(expected)
    for trait in expected:
        xr.testing.assert_allclose(found[trait].beta, expected[trait].beta, rtol=1e-9)


def test_the_jobs_of_an_array_leave_every_trait(data, whole, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(lambda i: gx.sample_traits(data.isel(trait=[i]), tmp_path, **SHORT), range(4))
        )
    assert_same(gx.load(tmp_path), whole)


@pytest.mark.parametrize("change", ["values", "E", "draws"])
def test_other_work_is_refused_before_the_first_has_stored_a_trait(data, whole, tmp_path, change):
    other = {"values": data.assign(y=-data.y), "E": data.assign(E=data.E[::-1].variable)}.get(
        change, data
    )
    refusals = []

    def meanwhile(done, _total):
        if not done:
            with pytest.raises(ValueError, match=f"{change}.*under way") as caught:
                gx.sample_traits(other, tmp_path, **SHORT | {"draws": 30 + (change == "draws")})
            refusals.append(caught)

    gx.sample_traits(data, tmp_path, **SHORT | {"progress": meanwhile})
    assert refusals
    assert_same(gx.load(tmp_path), whole)


def test_jobs_with_no_seed_share_a_folder(data, tmp_path):
    options, first = SHORT | {"seed": None}, data.isel(trait=[0])

    def meanwhile(done, _total):
        if not done:
            gx.sample_traits(data.isel(trait=[1]), tmp_path, **options)

    gx.sample_traits(first, tmp_path, **options | {"progress": meanwhile})
    assert len(gx.sample_traits(data, tmp_path, **options)) == 4


@pytest.mark.parametrize("lost", ["calls", "notes"])
def test_each_traits_file_names_its_call(data, whole, runs, lost):
    shutil.rmtree(runs.folder / "calls")
    for path in runs.folder.glob("*.json") if lost == "notes" else ():
        path.write_text('{"conv')
    assert_same(gx.load(runs.folder), whole)
    with pytest.raises(ValueError, match="method was 'RBSG-SS'"):
        gx.sample_traits(data, runs.folder, "BL-SS", **SHORT)
    with pytest.raises(ValueError, match="values of 'Y2' differ"):
        gx.sample_traits(
            data.sel(trait=["Y2"]).assign(y=lambda d: d.y.roll(sample=-9)), runs.folder, **SHORT
        )


def test_an_earlier_folder_that_lost_its_manifest_opens_and_is_not_adopted(tmp_path):
    folder = shutil.copytree(RELEASE / "traits", tmp_path / "old")
    (folder / "traits.json").unlink()
    assert_same(gx.load(folder), gx.load(RELEASE / "traits"))
    with pytest.raises(ValueError, match="nothing says which call made 'Y0', 'Y1'"):
        gx.sample_traits(gx.load(RELEASE / "traits_data.nc"), folder, "BL-SS", **SHORT)


def test_a_truncated_trait_is_fitted_again(data, whole, runs):
    os.truncate(runs.path("Y1"), 5000)
    shutil.copy(runs.path("Y0"), runs.path("Y3"))
    assert "holds the trait 'Y0'" in runs.errors["Y3"]
    assert "truncated" in runs.errors["Y1"] and "Y1" not in gx.loci(runs).index
    assert_same(gx.sample_traits(data, runs.folder, **SHORT), whole)


def test_a_trait_that_is_extended_and_saved_back_counts_as_it_now_is(data, runs):
    before, own = gx.loci(runs), data.sel(trait="Y2").dropna("sample", subset=["y"])
    gx.save(gx.extend(runs["Y2"], own, draws=900, progress=False), runs.path("Y2"))
    pd.testing.assert_frame_equal(gx.loci(runs), gx.loci(dict(runs)))
    assert not gx.loci(runs).equals(before) and runs.table.iterations["Y2"] == 980
    assert runs.table.converged["Y2"] == gx.diagnose(runs["Y2"]).converged
    assert gx.sample_traits(data, runs.folder, **SHORT)["Y2"].sizes["draw"] == 930


@pytest.mark.parametrize("has_gaps", [True, False])
def test_traits_may_lack_other_samples(tables, data, whole, tmp_path, has_gaps):
    y, genes, env = tables
    for trait in y:
        own = y[[trait]] if has_gaps else y[[trait]].dropna()
        own = xr.DataArray(own, dims=("sample", "trait"))
        gx.sample_traits(gx.make_data(own, genes, env), tmp_path, **SHORT)
    assert_same(gx.load(tmp_path), whole)
    assert_same(gx.sample_traits(data, tmp_path, **SHORT), whole)
    with pytest.raises(ValueError, match="the genes"):
        gx.sample_traits(data.isel(gene=slice(5), sample=slice(99)), tmp_path, **SHORT)
    with pytest.raises(ValueError, match="values of 'Y0'"):
        gx.sample_traits(data.isel(sample=slice(99)), tmp_path, **SHORT)


def test_a_full_disk_stops_the_run_at_once(data, tmp_path, monkeypatch):
    tried = []

    def fail(*_, **__):
        tried.append(1)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(datasets, "write", fail)
    with pytest.raises(OSError, match="No space"):
        gx.sample_traits(data, tmp_path, scheduler="synchronous", **SHORT)
    assert len(tried) == 1


def test_a_share_that_refuses_chmod_takes_a_result(whole, runs, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "chmod", refuse)
    gx.save(whole["Y1"], runs.path("Y0"))
    xr.testing.assert_identical(gx.load(runs.path("Y0")), whole["Y1"])


ARRAY = """
import multiprocessing, random, sys, time
import gxe_xr as gx

data, options = gx.load("data.nc"), {SHORT} | {{"scheduler": "synchronous"}}
gx.sample_traits(data, "whole", **options)
fork = multiprocessing.get_context("fork")
for attempt in range(20):
    def start(i):
        own = data.isel(trait=slice(i, None, 8))
        job = fork.Process(None, gx.sample_traits, None, (own, f"r{{attempt}}"), options)
        job.start()
        return job

    jobs, victim = list(map(start, range(8))), random.randrange(8)
    time.sleep(random.uniform(0, 2))
    jobs[victim].kill()
    jobs[victim].join()
    jobs[victim] = start(victim)
    if any(job.join() or job.exitcode for job in jobs):
        sys.exit(1)
"""


@pytest.mark.study
def test_eight_processes_of_which_one_is_killed(data, tmp_path):
    many = xr.concat([data.y + i * data.G[:, i].drop_vars("gene") for i in range(6)], "trait")
    gx.save(
        data.drop_dims("trait").assign(y=many.assign_coords(trait=[f"T{i}" for i in range(24)])),
        tmp_path / "data.nc",
    )
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", ARRAY.format(SHORT=SHORT)], cwd=tmp_path, check=True
    )
    whole = dict(gx.load(tmp_path / "whole"))
    for attempt in range(20):
        runs = gx.load(tmp_path / f"r{attempt}")
        assert sorted(runs) == sorted(whole) and len(list(runs.folder.glob("*.nc"))) == 24
        for trait, post in whole.items():
            xr.testing.assert_identical(runs[trait], post)
