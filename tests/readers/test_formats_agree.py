"""Every format gives the same data up to the counted allele, and the same predictions."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx

from . import cohort
from .cohort import ALT, IDS, NAMES, Cohort
from .test_misreads import BRIEF

pytestmark = pytest.mark.filterwarnings("ignore::gxe_xr.DataWarning")


def read(path, traits):
    return gx.read_data(path, traits, outcome="y", env="sex")


def assert_is(data, c, name):
    assert data["sample"].values.tolist() == IDS[::-1] and data.gene.values.tolist() == NAMES, name
    counts = data.G.where(~data.imputed).values[::-1]
    if "counted_allele" in data.coords:
        counts = np.where(data.counted_allele.values == list(ALT), counts, 2 - counts)
    np.testing.assert_array_equal(counts, c.counts, name)
    np.testing.assert_allclose(data.y[::-1], c.y, err_msg=name)
    if "position" in data.coords:
        assert data.position.values.tolist() == cohort.POSITIONS, name
        assert data.chromosome.values.tolist() == cohort.CHROMOSOMES, name


@pytest.mark.parametrize("seed", range(3))
def test_one_cohort_in_every_format(tmp_path, seed):
    c = Cohort.drawn(seed)
    traits = cohort.phenotypes(c, tmp_path)
    found = {write.__name__: read(write(c, tmp_path), traits) for write in cohort.WRITERS}
    found["rqtl"] = found["rqtl"].drop_vars(["counted_allele", "other_allele"])  # B stands for ALT
    first = found["vcf"]
    sex = pd.DataFrame({"sex": np.where(c.male, "M", "F")}, IDS)
    found["sgkit"] = gx.make_data(first.y, cohort.sgkit(c), sex)
    post = gx.sample(first, **BRIEF)
    expected = gx.predict(post, first)
    assert np.corrcoef(expected, first.y)[0, 1] > 0.5
    for name, data in found.items():
        assert_is(data, c, name)
        xr.testing.assert_allclose(gx.predict(post, data), expected)


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
def test_against_plink(tmp_path):
    def plink(out, *arguments):
        command = ["plink2", "--threads", "1", "--memory", "640", *arguments, "--out", out]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    c = Cohort.drawn(0)
    traits = cohort.phenotypes(c, tmp_path)
    for write in (cohort.bed, cohort.pgen, cohort.vcf, cohort.oxford):
        write(c, tmp_path)
    exports = {
        "bed": ["--make-bed"], "pgen": ["--make-pgen"], "raw": ["--export", "A", "include-alt"],
        "traw": ["--export", "Av"], "vcf": ["--export", "vcf", "vcf-dosage=DS-force"],
        "bcf": ["--export", "bcf"], "bgen": ["--export", "bgen-1.2"],
    }  # fmt: skip
    for suffix, arguments in exports.items():
        plink("its", "--pfile", "g", *arguments)
        assert_is(read(tmp_path / f"its.{suffix}", traits), c, suffix)
    imports = [
        ["--bfile", "g"],
        ["--vcf", "GT.vcf", "--id-delim", "_", "--psam", "g.psam"],
        ["--bgen", "g.bgen", "ref-first", "--sample", "g.sample", "--update-sex", "g.psam"],
    ]
    for arguments in imports:
        plink("ours", *arguments, "--make-pgen")
        assert_is(read(tmp_path / "ours.pgen", traits), c, arguments[0])


def test_bgen_equals_pgen(shared):
    folder = shared / "formats" / "gem_example"
    bgen, pgen = (
        gx.read_data(folder / f"example.{suffix}", folder / "example.pheno", outcome="pheno2")
        for suffix in ("bgen", "pgen")
    )
    assert bgen.G.shape == (500, 1000)
    xr.testing.assert_identical(bgen, pgen)


def test_listeria_as_rqtl_keeps_it(shared):
    path, folder = shared / "formats" / "rqtl_listeria.csv", shared / "listeria"
    cross = gx.read_data(path, path, outcome="T264")
    plain = gx.read_data(
        folder / "genotypes.tsv",
        folder / "phenotypes.tsv",
        outcome="hours",
        marker_map=folder / "map.tsv",
    )
    assert cross.G.shape == (116, 133) and (cross.chromosome == plain.chromosome).all()
    for name in ("y", "G", "position"):
        np.testing.assert_allclose(cross[name], plain[name], atol=1e-3)
