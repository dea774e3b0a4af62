import errno
import sys
from pathlib import Path

import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.system.files import check_writable, replacing

from . import windows

TABLE = pd.DataFrame({"gene": ["β×1"]})


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out").write_text("old")
    return tmp_path / "out"


@pytest.mark.parametrize("on_windows", [True, False])
@pytest.mark.parametrize("writer", ["write_csv", "save", "report"])
def test_a_locked_file_is_named_as_such(old, post, writer, on_windows, monkeypatch):
    for module in ("output.export", "persistence", "output.report"):
        monkeypatch.setattr(sys.modules[f"gxe_xr.{module}"], "refuse_to_replace", lambda *_: None)
    windows.lock(old, monkeypatch)
    monkeypatch.setattr("gxe_xr.system.files.WINDOWS", on_windows)  # a Windows share locks too
    monkeypatch.setattr("gxe_xr.output.pages.details.effect_plots", lambda *_: ())
    with pytest.raises(PermissionError, match="open in another program") as caught:
        getattr(gx, writer)(TABLE if writer == "write_csv" else post, old)
    assert "HDF5" not in str(caught.value)
    assert list(old.parent.iterdir()) == [old] and old.read_text() == "old"


def test_windows_does_not_replace_a_read_only_file(old, monkeypatch):
    monkeypatch.setattr("gxe_xr.system.files.WINDOWS", True)
    old.chmod(0o444)
    with pytest.raises(PermissionError, match="protected"):
        check_writable(old)


@pytest.mark.parametrize("on_windows", [True, False])
def test_a_rehearsal_changes_nothing(old, on_windows, monkeypatch):
    monkeypatch.setattr("gxe_xr.system.files.WINDOWS", on_windows)
    check_writable(old)
    check_writable(old.with_name("new"))
    assert list(old.parent.iterdir()) == [old] and old.read_text() == "old"


def test_failing_to_tidy_up_does_not_hide_the_cause(old, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "The file is in use")

    monkeypatch.setattr(Path, "unlink", refuse)
    with pytest.raises(OSError, match="quota is full"), replacing(old):
        raise OSError(errno.ENOSPC, "No space left")


def test_a_csv_file_on_windows(old, monkeypatch):
    old.unlink()
    monkeypatch.setattr("os.linesep", "\r\n")
    gx.write_csv(TABLE, old)
    assert old.read_bytes() == "gene\r\nβ×1\r\n".encode("utf-8-sig")


def test_a_long_name_in_wide_characters(tmp_path):
    gx.write_csv(TABLE, path := tmp_path / ("試" * 80))
    assert list(tmp_path.iterdir()) == [path]
