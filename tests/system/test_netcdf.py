import os
import sys

import numpy as np
import pytest
import xarray as xr

from gxe_xr.system.netcdf import check_netcdf, open_group, read_netcdf, write_group, write_netcdf

from ..cases import full_disk
from . import windows

DATASET = xr.Dataset({"z": ("x", np.random.default_rng(0).random(9999)), "a": 1})


def write(path):
    write_netcdf(path, lambda file: write_group(file, DATASET))


def read(path):
    return read_netcdf(path, lambda file: open_group(file).load())


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The working and temporary folder of a Windows user named José."""
    for name in ("José", "ProgramData"):
        (tmp_path / name).mkdir()
    windows.ascii_netcdf(monkeypatch, tmp_path / "José", tmp_path / "ProgramData")
    monkeypatch.chdir(tmp_path / "José")
    return tmp_path / "José"


@pytest.mark.parametrize("name", ["run.nc", "../試料.nc", "../plain.nc"])
def test_any_path_on_windows(home, name):
    with pytest.raises(PermissionError):
        DATASET.to_netcdf("run.nc", engine="netcdf4")
    check_netcdf(name)
    assert not files_in(home.parent)
    write(name)
    check_netcdf(name)
    xr.testing.assert_identical(read(name), DATASET)
    assert files_in(home.parent) == [(home / name).resolve()]
    assert not list((home.parent / "ProgramData").iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_folder_whose_name_is_not_unicode(tmp_path):
    (folder := tmp_path / os.fsdecode(b"Jos\xe9")).mkdir()
    write(folder / "run.nc")
    xr.testing.assert_identical(read(folder / "run.nc"), DATASET)


def test_a_plain_path_is_not_copied(tmp_path):
    written = []
    write_netcdf(tmp_path / "run.nc", lambda file: written.append(file.filepath()))
    assert os.path.dirname(written[0]) == str(tmp_path)  # noqa: PTH120
    assert read_netcdf(tmp_path / "run.nc", lambda file: file.filepath()) == str(
        tmp_path / "run.nc"
    )


@pytest.mark.parametrize("action", [write, read, check_netcdf])
def test_no_plain_folder_gives_the_cause_and_the_remedy(home, action):
    write("run.nc")
    (home.parent / "ProgramData").rmdir()
    with pytest.raises(OSError, match="run.nc.*not ASCII.*TMPDIR") as caught:
        action("run.nc")
    assert "HDF5" not in str(caught.value) and files_in(home.parent) == [home / "run.nc"]


@pytest.mark.parametrize(("name", "place"), [("run.nc", "ProgramData"), ("../run.nc", "")])
def test_a_full_disk_leaves_the_old_file(home, name, place):
    (home / name).write_text("old")
    with full_disk(20_000), pytest.raises(OSError, match=f"run.nc.*{place}.*quota is full"):
        write(name)
    assert [file.read_text() for file in files_in(home.parent)] == ["old"]
