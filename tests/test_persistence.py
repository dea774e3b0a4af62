import signal
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gxe_xr as gx

from .cases import QUICK, full_disk


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


def round_trip(value, path):
    gx.save(value, path)
    return gx.load(path)


@pytest.mark.parametrize("method", ["RBSG-SS", "BG"])
def test_posterior(data, path, method):
    post = gx.sample(data.isel(covariate=[]), method, **QUICK | {"seed": None})
    before = post.copy(deep=True)
    loaded = round_trip(post, path)
    xr.testing.assert_identical(loaded, post)
    xr.testing.assert_identical(post, before)
    assert loaded.covariate.dtype.kind in "UO"
    xr.testing.assert_identical(gx.predict(loaded, data), gx.predict(post, data))
    xr.testing.assert_identical(round_trip(loaded, path), post)
    with xr.open_dataset(path) as plain:
        assert plain.format_version == 6 and plain.beta.encoding["zlib"]
        xr.testing.assert_equal(plain, post)


def test_data_slices_and_mappings(data, post, path):
    with pytest.warns(gx.DataWarning):
        imputed = gx.make_data([1, 2, 4], [0, np.nan, 2], ["a", "b", "a"])
    for value in (
        data,
        imputed,
        gx.screen(gx.simulate(seed=1)),
        post.sel(gene="g1", chain=0),
        gx.diagnose(post),
    ):
        xr.testing.assert_identical(round_trip(value, path), value)
    mapping = {"z/é": post, 7: data, ("a", 1): post.isel(chain=[0])}
    loaded = round_trip(mapping, path)
    assert list(loaded) == list(mapping) and all(loaded[k].identical(mapping[k]) for k in mapping)
    assert round_trip({}, path) == {}


text = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)
attributes = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | text,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(text, inner, max_size=2),
    max_leaves=3,
)


@given(
    st.lists(text, min_size=6, max_size=6, unique=True),
    st.dictionaries(text, attributes, max_size=3),
)
def test_any_labels_and_attributes(data, tmp_path_factory, genes, attrs):
    changed = data.assign_coords(gene=genes)
    changed.attrs = attrs
    loaded = round_trip(changed, tmp_path_factory.mktemp("any") / "data.nc")
    xr.testing.assert_identical(loaded, changed)
    assert {k: type(v) for k, v in loaded.attrs.items()} == {k: type(v) for k, v in attrs.items()}


def test_unreadable_files(post, path):
    gx.save(post, path)
    whole = path.read_bytes()
    middle = len(whole) * 3 // 4
    for broken in (
        b"",
        b"y,g\n1,2\n",
        whole[:100],
        whole[:-1],
        whole[:middle] + bytes(5000) + whole[middle + 5000 :],
    ):
        path.write_bytes(broken)
        with pytest.raises(ValueError, match="run.nc is truncated or damaged"):
            gx.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path)
    with pytest.raises(ValueError, match="not written by gxe_xr"):
        gx.load(path)
    path.write_bytes(whole)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 7
    with pytest.raises(ValueError, match="format version 6.*Upgrade"):
        gx.load(path)
    with pytest.raises(FileNotFoundError):
        gx.load(path.with_name("absent.nc"))


@pytest.mark.parametrize("room", [0, 5000, 60_000])
def test_full_disk_leaves_the_old_file(data, post, path, room):
    gx.save(data, path)
    with full_disk(room), pytest.raises(OSError, match="run.nc.*disk or quota is full"):
        gx.save(post, path)
    xr.testing.assert_identical(gx.load(path), data)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_failed_save_gives_its_space_back(post, path):
    with full_disk(60_000), pytest.raises(OSError, match="full") as caught:
        gx.save(post, path)
    held = [
        link.stat().st_size
        for link in Path("/proc/self/fd").iterdir()
        if link.is_symlink() and str(path.parent) in str(link.readlink())
    ]
    assert sum(held) == 0 and caught.tb is not None  # a notebook keeps the traceback


def test_saving_needs_no_scheduler(path):
    code = f"""
import os, distributed, gxe_xr as gx
gx.posterior.draws.LAZY_BYTES = 0
post = gx.sample(gx.simulate(p=200, seed=1), draws=20, warmup=200, progress=False)
assert post.beta.chunks
cluster = distributed.LocalCluster(
    n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
)
client = distributed.Client(cluster.scheduler_address, timeout=2)
cluster.sync(cluster.scheduler.close)
gx.save(post, {str(path)!r})
assert gx.summary(gx.load({str(path)!r})).equals(gx.summary(post))
os._exit(0)
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 0


@pytest.mark.slow
def test_saving_and_loading_beside_a_thread_that_reads():
    script = Path(__file__).parents[1] / "examples" / "benchmarks" / "saving.py"
    command = [sys.executable, script, "--seconds", "4", "--processes", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "1 of 1 processes" in done.stdout, done.stdout + done.stderr


def test_killed_save_leaves_the_old_file(data, path):
    gx.save(data, path)
    code = f"""
import os, gxe_xr as gx
write = gx.storage.datasets.write_group
def write_then_die(*args, **options):
    write(*args, **options)
    os.kill(os.getpid(), 9)
gx.storage.datasets.write_group = write_then_die
gx.save({{"a": gx.simulate(seed=1)}}, {str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    xr.testing.assert_identical(gx.load(path), data)


def test_overwriting_an_open_file(data, post, path):
    gx.save(post, path)
    with xr.open_dataset(path) as still_open:
        gx.save(data, path)
        np.testing.assert_array_equal(still_open.beta, post.beta)


def test_saving_from_threads(post, path):
    """In a new process, since the tests above leave the NetCDF library with files that it failed on."""
    gx.save(post, path)
    code = f"""
from concurrent.futures import ThreadPoolExecutor
import gxe_xr as gx
post = gx.load({str(path)!r})
def round_trip(i):
    gx.save(post, name := {str(path)!r} + str(i))
    return gx.load(name)
with ThreadPoolExecutor(4) as pool:
    assert all(each.identical(post) for each in pool.map(round_trip, range(8)))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "coords", [{"symbol": ("gene", ["a", None] * 3)}, {"a name": ("gene", range(6))}]
)
def test_what_would_come_back_changed_is_refused(data, path, coords):
    with pytest.raises(ValueError, match="NetCDF cannot hold"):
        gx.save(data.assign_coords(coords), path)
