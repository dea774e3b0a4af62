import io
import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.cli import main

from ..system import windows

FIT = "fit genes.csv traits.tsv --outcome y --env age site --covariates year smoker --draws 200 --warmup 200 --seed 1 -o run.nc"


@pytest.fixture(autouse=True)
def files(tmp_path, tables, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables["genes"].to_csv("genes.csv")
    traits = pd.concat([tables["y"].rename("y"), tables["env"], tables["covariates"]], axis=1)
    traits.to_csv("traits.tsv", sep="\t", index_label="id")
    traits[3:4].drop(columns="y").assign(site=lambda t: t.site.str.upper()).to_csv("new.csv")


def test_from_files_to_report(data, capsys, tmp_path):
    assert main([*FIT.split(), "--checkpoint", "run.checkpoint"]) == 0
    post = gx.load("run.nc")
    np.testing.assert_array_equal(
        post.beta, gx.sample(data, draws=200, warmup=200, seed=1, progress=False).beta
    )
    assert "matched 120" in capsys.readouterr().err

    assert main(["summary", "run.nc", "-o", "effects.csv"]) == 0
    assert capsys.readouterr().out.splitlines()[3].split()[:3] == ["g1", "main", "1"]
    assert (~pd.read_csv("effects.csv").effect.str.match("dominance|curved")).sum() == 24

    assert main(["predict", "run.nc", "genes.csv", "new.csv"]) == 0
    row = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[0]
    assert row["sample"] == "s003" and row.predicted == pytest.approx(
        float(gx.predict(post, data)[3])
    )

    assert main(["report", "run.nc", "-o", "run.html"]) == 0
    assert "interactions: y" in (tmp_path / "run.html").read_text("utf-8")


def test_genotypes_are_summarised_by_locus(tables, capsys):
    (tables["genes"].rank(pct=True) * 2.99).astype(int).to_csv("genes.csv")
    assert main(FIT.split()) == 0
    printed = capsys.readouterr()
    assert "× site" in printed.err and not printed.out

    assert main(["summary", "run.nc", "-o", "effects.csv"]) == 0
    out = capsys.readouterr().out
    assert out.index("× age") < out.index("inclusion  selected")
    assert (~pd.read_csv("effects.csv").effect.str.match("dominance|curved")).sum() == 24

    assert main(["summary", "run.nc", "--loci", "--top", "2", "-o", "loci.csv"]) == 0
    written, expected = pd.read_csv("loci.csv"), gx.loci(gx.load("run.nc"))[:2]
    assert written.lead.tolist() == expected.lead.tolist() and set(written.lead) == {"g1", "g2"}
    np.testing.assert_allclose(written["interaction[age]"], expected["interaction[age]"])


def test_screening_and_overwriting(capsys):
    assert (
        main([*FIT.split(), "--top", "3", "-q"]) == 0 and "matched" not in capsys.readouterr().err
    )
    assert main([*FIT.split(), "--screen"]) == 1 and "--overwrite" in capsys.readouterr().err
    assert gx.load("run.nc").sizes["gene"] == 3
    assert (
        main([*FIT.split(), "--screen", "--overwrite"]) == 0
        and gx.load("run.nc").sizes["gene"] == 2
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (FIT + " --outcome yy", "--outcome names the column 'yy'"),
        (FIT + " -o nowhere/run.nc", "folder that does not exist"),
        (FIT + " -o traits.tsv --overwrite", "a file that this command reads"),
        (FIT + " --chains 0", "--chains must be"),
        (FIT + " --method lasso", "--method 'lasso' is unknown"),
        (FIT + " --reference site", "COLUMN=LEVEL"),
        (FIT + " --scheduler gpu", "--scheduler 'gpu'"),
        (FIT.replace("genes.csv", "absent.bed"), "no file absent.bed"),
        ("summary genes.csv", "not a NetCDF file"),
    ],
)
def test_mistakes_end_before_sampling_with_one_message(capsys, command, message):
    assert main(command.split()) == 1
    error = capsys.readouterr().err
    assert message in error and "iterations" not in error


@pytest.mark.parametrize(
    ("words", "code"),
    [("--help", 0), ("fit --help", 0), ("", 2), ("report absent.nc -o a.html", 1)],
)
@pytest.mark.slow
def test_as_a_program(words, code):
    done = subprocess.run(
        [sys.executable, "-m", "gxe_xr", *words.split()], capture_output=True, text=True
    )
    assert (
        done.returncode == code
        and "gxe-xr" in done.stdout + done.stderr
        and "Traceback" not in done.stderr
    )


def test_printing_into_a_windows_pipe(tables, monkeypatch):
    names = {"s000": "José", "s001": "試料"}
    tables["genes"].rename(names).add_prefix("β×").to_csv("genes.csv")
    pd.read_csv("traits.tsv", sep="\t", index_col=0).rename(names).to_csv("traits.tsv", sep="\t")
    assert main(FIT.split()) == 0
    monkeypatch.setattr("os.linesep", "\r\n")

    def printed(command, stream="stdout"):
        monkeypatch.setattr(sys, stream, pipe := windows.pipe())
        code = main(command.split())
        pipe.flush()
        return code, pipe.buffer.getvalue()

    code, text = printed("summary run.nc")
    assert code == 0 and rb"\u03b2xg1" in text
    code, csv = printed("predict run.nc genes.csv traits.tsv")
    assert code == 0 and b"\r" not in csv
    samples = pd.read_csv(io.BytesIO(csv))["sample"]
    assert len(samples) == 120 and set(names.values()) <= set(samples)
    assert printed("summary a×b.nc", "stderr") == (
        1,
        b"gxe-xr: error: There is no file axb.nc.\r\n",
    )


@pytest.mark.parametrize(
    "command",
    [FIT, "summary absent.nc", "predict absent.nc genes.csv new.csv", "report absent.nc"],
)
def test_a_locked_output_is_found_before_any_work(command, tmp_path, capsys, monkeypatch):
    (tmp_path / "open").write_text("old")
    windows.lock(tmp_path / "open", monkeypatch)
    assert main([*command.split(), "-o", "open", "--overwrite"]) == 1
    error = capsys.readouterr().err
    assert "open in another program" in error and len(error.splitlines()) == 1
    assert "HDF5" not in error and (tmp_path / "open").read_text() == "old"


def test_a_folder_that_netcdf_cannot_use_is_found_before_sampling(tmp_path, capsys, monkeypatch):
    (tmp_path / "José").mkdir()
    windows.ascii_netcdf(monkeypatch, temporary=tmp_path / "José", program_data=tmp_path / "absent")
    assert main([*FIT.split(), "-o", "José/run.nc"]) == 1
    error = capsys.readouterr().err
    assert "not ASCII" in error and len(error.splitlines()) == 1
    assert not list((tmp_path / "José").iterdir())


def test_a_disk_that_hdf5_cannot_lock_is_found_before_sampling(capsys, monkeypatch):
    def refuse(*_, **__):
        raise OSError(-101, "NetCDF: HDF error")

    monkeypatch.setattr("netCDF4.Dataset", refuse)
    assert main(FIT.split()) == 1
    error = capsys.readouterr().err
    assert "HDF5_USE_FILE_LOCKING" in error and len(error.splitlines()) == 1


def test_a_reader_that_has_left_is_no_error(post):
    gx.save(post, "run.nc")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "gxe_xr", "summary", "run.nc"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 0 and "Broken" not in done.stderr


@pytest.mark.filterwarnings("always::DeprecationWarning")
def test_another_librarys_deprecation_is_not_the_commands_warning(monkeypatch, capsys):
    def load(_path):
        warnings.warn("going away", DeprecationWarning, stacklevel=1)
        raise ValueError("enough")

    monkeypatch.setattr(gx, "load", load)
    with pytest.warns(DeprecationWarning, match="going away"):
        assert main(["summary", "run.nc"]) == 1
    assert capsys.readouterr().err == "gxe-xr: error: enough\n"
