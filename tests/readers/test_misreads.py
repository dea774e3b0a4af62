"""Small files that a careless reader gets wrong, each with its right value."""

import shutil
import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.readers.text import read_text

CASES = Path(__file__).parent / "cases"
M1 = [0, 1, 2, 0, 1, 2, 0, 1, 1, 0, 2, 1]
BRIEF = {"seed": 1, "draws": 50, "warmup": 50, "chains": 1, "progress": False}


def told(function, *arguments, **options):
    """Return a result, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    return result, " ".join(str(w.message) for w in caught if w.category is gx.DataWarning)


def read(case, genes=None, **options):
    files = sorted((CASES / case).iterdir())
    traits = next((f for f in files if f.stem in ("p", "pheno", "clin")), files[0])
    others = [f for f in files if f != traits] or files
    genes = CASES / case / genes if genes else others[0]
    return told(gx.read_data, genes, traits, **{"outcome": "y"} | options)


# The case, its options, G's shape, the start of the first gene, and a part of the warning.
READ = [
    ("allele-named-N", {}, (40, 4), [0, 0, 0, 1, 0, 1], ""),
    ("bim-large-position", {}, (12, 3), M1, ""),
    ("bim-spaces", {}, (12, 3), M1, ""),
    ("code-999-centred", {"env": "age"}, (12, 3), M1, "line 3, column 'age', has -999"),
    ("duplicate-variants", {}, (12, 3), M1, "g.bed has duplicate variants, with the same place and alleles: 'm1'"),
    ("fid-ignored", {}, (6, 3), M1[:6], "'7 (family famB)'"),
    ("fid-ignored", {"match_ids": "auto"}, (6, 3), M1[:6], "'7 (family famB)'"),
    ("fid-ignored", {"match_ids": "iid"}, (12, 3), M1, ""),
    ("gene-table-remarks", {}, (12, 3), M1, "unlike the rest: 'remarks'"),
    ("genotype-9", {"missing_values": 9}, (12, 3), [0, 10 / 11, 2], "Imputed"),
    ("geo-phenotypes-in-header", {"env": "sex"}, (40, 60), [8.03, 8.52], ""),
    ("gt-hides-ds", {}, (12, 1), M1, "Set `dosages`"),
    ("gt-hides-ds", {"dosages": False}, (12, 1), M1, ""),
    ("gt-hides-ds", {"dosages": True}, (12, 1), [0.42, 0.61, 1.55], ""),
    ("hapmap-one-letter", {}, (12, 3), M1, ""),
    ("hapmap-one-triallelic", {}, (40, 5), [0, 0, 0, 1], "more than two alleles ('m2')"),
    ("hash-id", {}, (12, 3), M1, ""),
    ("missing-values-hit-genes", {"env": "age", "missing_values": ["0"]}, (11, 3), M1[:3] + M1[4:], "was kept there"),
    ("missing-values-hit-genes", {"env": "age", "missing_values": {"AGE": 0}}, (11, 3), M1[:3] + M1[4:], "Dropped 1"),
    ("one-table-extra-phenotypes", {"env": "sex"}, (40, 8), [0, 1, 2], "unlike the rest: 'site', 'age'"),
    ("one-table-status-as-gene", {"outcome": "os_months", "env": "sex"}, (40, 4), [-0.971], "unlike the rest: 'os_status', 'stage'"),
    ("plink-zero-missing", {"env": "sex"}, (11, 3), M1[:3] + M1[4:], "PLINK's code for unknown"),
    ("psam-one-column", {}, (12, 3), M1, ""),
    ("rqtl-csv-AHB", {"env": "sex"}, (40, 4), [0, 0, 1, 0, 1], "Imputed 1 "),
    ("tcga-barcode-15-vs-12", {"match_ids": "prefix"}, (40, 4), [-1.197, 1.871], ""),
    ("traw-fid-prefix", {}, (20, 2), [2, 0, 2, 1], ""),
    ("ungenotyped-samples-kept", {}, (34, 6), [1, 0, 2], "no call at all: 'P01'"),
    ("vcf-gp-only", {}, (12, 1), M1, ""),
    ("vcf-uncertain-calls", {"dosages": False}, (20, 1), [1.35, 0, 0.61, 2], ""),
    ("xlsx-gene-became-date", {}, (20, 4), [-0.44], "2 gene names of"),
    ("xlsx-merged-cells", {"env": "site"}, (20, 2), [2, 1, 0], ""),
]  # fmt: skip


@pytest.mark.parametrize(("case", "options", "shape", "first", "warning"), READ)
def test_read(case, options, shape, first, warning):
    data, said = read(case, **options)
    assert data.G.shape == shape
    np.testing.assert_allclose(data.G[: len(first), 0], first, atol=1e-6)
    assert warning in said if warning else not said
    assert "match_ids" not in said


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("bimbam", "BIMBAM.*Add a first line"),
        ("fam-row-deleted", "g.fam, so that has lost a row"),
        ("genotype-9", "g.csv holds allele counts and the value 9"),
        ("numeric-genotype-minus9", "geno.csv holds.*-9.*`missing_values`"),
        ("rda-called-text", "R data file.*write.csv"),
        ("tcga-barcode-15-vs-12", 'prefix of the other.*match_ids="prefix"'),
        ("vcf-tetraploid", "ploidy above 2.*table of allele counts"),
        ("zip-called-spreadsheet", "zip archive.*Unzip"),
    ],
)
def test_refused(case, message):
    with pytest.raises(ValueError, match=message):
        read(case)


def test_positions_and_merged_cells():
    assert read("bim-large-position")[0].position[2] == 2_500_000_000
    cross = read("rqtl-csv-AHB")[0]
    assert cross.chromosome.values.tolist() == ["1", "1", "2", "X"]
    assert cross.position.values.tolist() == [0, 45.5, 12, 88.1]
    assert read("xlsx-merged-cells", env="site")[0].E.values.T.tolist() == [[0] * 10 + [1] * 10]


def test_x_passes_the_filters():
    assert gx.filter_snps(read("chrx-hwe")[0]).gene.values.tolist() == ["m1", "m2"]


def test_a_cross_counts_one_founder_and_the_summary_names_it():
    data = read("cross-counted-allele-flips")[0]
    assert np.corrcoef(data.G.T)[0, 1] > 0.9
    assert told(gx.summary, gx.sample(data, **BRIEF))[0].counted_allele.tolist() == ["B", "B"]


@pytest.mark.parametrize(
    ("case", "suffix"), [("predict-raw-flip", "raw"), ("predict-ref-alt-table", "tsv")]
)
def test_prediction_follows_the_alleles(case, suffix):
    train, new = (read(case, f"{name}.{suffix}", env="age")[0] for name in ("train", "new"))
    post = gx.sample(train, **BRIEF)
    xr.testing.assert_allclose(told(gx.predict, post, new)[0], gx.predict(post, train))
    if suffix == "raw":
        with pytest.raises(ValueError, match="include-alt"):
            gx.predict(post, new.assign_coords(counted_allele=("gene", ["T", "G"])))


def test_sgkit_counts_haploid_calls_as_vcf_does():
    vcf = read("sgkit-haploid", "g.vcf")[0]
    data = gx.make_data(vcf.y, xr.load_dataset(CASES / "sgkit-haploid" / "g.nc"))
    assert data.G.values.tolist() == vcf.G.values.tolist() == [[0], [2], [1], [2]] * 3


@pytest.mark.parametrize("output", ["g.fam", "g.bim", "g.bed"])
def test_no_input_is_overwritten(tmp_path, monkeypatch, capsys, output):
    monkeypatch.chdir(shutil.copytree(CASES / "overwrite-fam", tmp_path / "copy"))
    assert main(["fit", "g", "p.csv", "--outcome", "y", "--overwrite", "-o", output]) == 1
    assert "a file that this command reads" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_ulimit_is_respected():
    code = """
import psutil, resource
from gxe_xr.readers.variants import check_size
limit = psutil.Process().memory_info().vms + 2**29
resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))
check_size("g.bed", 10_000, 10_000)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "would need about 1.0 GB of memory, and 0." in done.stderr


def test_a_table_takes_twenty_bytes_a_cell(tmp_path, monkeypatch):
    # The buffers of fixed size shrink with the table.
    monkeypatch.setattr("gxe_xr.system.memory.BATCH_CELLS", 2**12)
    monkeypatch.setattr("gxe_xr.readers.text.STREAMED_BYTES", 2**14)
    monkeypatch.setattr("gxe_xr.readers.tables.SAMPLED_CELLS", 5000)
    calls = np.random.default_rng(0).choice(["GG", "AG", "AA"], (600, 500))
    ids = pd.Index([f"S{i}" for i in range(600)], name="id")
    pd.DataFrame(calls, ids).add_prefix("m").to_csv(tmp_path / "g.csv")
    pd.DataFrame({"y": range(600)}, ids).to_csv(tmp_path / "p.csv")
    read_text(tmp_path / "p.csv")  # chardet loads its own tables once
    tracemalloc.start()
    try:
        data = gx.read_data(tmp_path / "g.csv", tmp_path / "p.csv", outcome="y")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * calls.size and ((data.G == 1) == (calls == "AG")).all()
