import gzip

import numpy as np
import pandas as pd
import pgenlib
import pytest
import xarray as xr
from bed_reader import to_bed

import gxe_xr as gx

pytestmark = pytest.mark.filterwarnings("ignore::gxe_xr.DataWarning")
# Copies of G and of T, for the samples 01 to 04.
COUNTS = np.array([[0, 2], [1, np.nan], [2, 1], [1, 0]])
VCF = """##fileformat=VCFv4.2
##contig=<ID=1>
##contig=<ID=X>
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT 01 02 03 04
1 10 rs1 A G . . . GT 0/0 0|1 1/1 1/0
1 15 rs9 A G,T . . . GT 0/2 0|1 1/1 1/0
X 20 . C T . . . GT 1 ./1 0/1 0
"""


@pytest.fixture
def read(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text("id,y,e\n04,1,2\n02,2,1\n01,3,5\n03,4,4\n")
    return lambda genes: gx.read_data(genes, path, outcome="y", env="e").sortby("sample")


def write_bed(folder):
    properties = {"iid": ["01", "02", "03", "04"], "sid": ["rs1", "."], "chromosome": ["1", "X"], "bp_position": [10, 20], "allele_1": ["G", "T"], "allele_2": ["A", "C"]}  # fmt: skip
    to_bed(folder / "g.bed", COUNTS, properties)
    return folder / "g.bed"


def write_vcf(folder):
    header, body = VCF.split("#CHROM")
    (folder / "g.vcf.gz").write_bytes(
        gzip.compress((header + "#CHROM" + body.replace(" ", "\t")).encode())
    )
    return folder / "g.vcf.gz"


def write_pgen(folder):
    with pgenlib.PgenWriter(bytes(folder / "g.pgen"), 4, 2, False) as writer:
        for column in np.nan_to_num(COUNTS, nan=-9).T:
            writer.append_biallelic(column.astype(np.int8))
    (folder / "g.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n1\t10\trs1\tA\tG\nX\t20\t.\tC\tT\n")
    (folder / "g.psam").write_text("#IID\tSEX\n01\t1\n02\t1\n03\t2\n04\t1\n")
    return folder / "g.pgen"


@pytest.mark.parametrize("write", [write_bed, write_vcf, write_pgen])
def test_each_format(tmp_path, read, write):
    path = write(tmp_path)
    data = read(path)
    np.testing.assert_allclose(data.G.where(~data.imputed), COUNTS)
    names = ("gene", "chromosome", "position", "counted_allele", "other_allele")
    expected = [["rs1", "X:20:C:T"], ["1", "X"], [10, 20], ["G", "T"], ["A", "C"]]
    assert [data[name].values.tolist() for name in names] == expected
    path.write_bytes(path.read_bytes()[: -1 if write is not write_vcf else -30])
    with pytest.raises(ValueError, match="not a whole, valid"):
        read(path)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("utf-8", "\r")]
)
def test_text_as_editors_save_it(tmp_path, read, encoding, newline):
    bed, vcf = write_bed(tmp_path), write_vcf(tmp_path)
    expected = read(bed)
    texts = {
        "g.fam": "".join(f"NA 0{i} NA NA NA NA\n" for i in range(1, 5)),
        "g.bim": "1 rs1 NA 1e+01 G A\nX  .  0  20  T  C\n\n",
        "g.vcf": gzip.decompress(vcf.read_bytes()).decode(),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding, newline=newline)
    for path in (bed, tmp_path / "g.vcf"):
        xr.testing.assert_equal(read(path), expected)


def test_prefix_missing_companion_and_size(tmp_path, read, monkeypatch):
    path = write_bed(tmp_path)
    xr.testing.assert_identical(read(tmp_path / "g"), read(path))
    path.with_suffix(".fam").unlink()
    with pytest.raises(FileNotFoundError, match="g.fam, which belongs with g.bed"):
        read(path)
    with pytest.raises(gx.TooLargeError, match="Keep fewer"):
        gx.readers.variants.check_size(path, 10**6, 10**7)


def test_bed_equals_raw(shared):
    folder = shared / "formats" / "plink_arabidopsis"
    phenotypes = folder / "pheno.txt"
    bed, raw = (
        gx.read_data(sorted(folder.glob(f"*.{kind}")), phenotypes, outcome=None, env="FT10")
        for kind in ("bed", "raw")
    )
    expected = pd.read_csv(phenotypes, sep=" ", dtype={"IID": str}).set_index("IID").FT10.dropna()
    assert bed.sizes["gene"] == 900 and bed.E[:, 0].to_series().to_dict() == expected.to_dict()
    xr.testing.assert_equal(
        bed.drop_vars(["chromosome", "position", "other_allele"]), raw.drop_vars("other_allele")
    )


def test_vcf_equals_bed_once_alleles_are_matched(shared, tmp_path):
    folder = shared / "formats" / "vcf_lct"
    ids = [line.split()[1] for line in (folder / "LCT.fam").read_text().splitlines()]
    pd.DataFrame({"id": ids, "y": range(503), "e": np.arange(503) % 7}).to_csv(tmp_path / "p.csv")
    bed, vcf = (
        gx.read_data(folder / name, tmp_path / "p.csv", outcome="y", env="e")
        for name in ("LCT.bed", "LCT.vcf.gz")
    )
    assert (
        bed.G.shape == (503, 607) and bed.position.values.tolist() == vcf.position.values.tolist()
    )
    np.testing.assert_allclose(
        np.where(bed.counted_allele.values == vcf.counted_allele.values, vcf.G, 2 - vcf.G), bed.G
    )


@pytest.mark.slow
def test_mice(shared):
    path = shared / "mice" / "phenotypes.tsv"
    data = gx.read_data(
        shared / "mice" / "mice.bed", path, outcome="hdl", env=["sex", "cage_density", "litter"]
    )
    assert data.G.shape == (1594, 10346) and data.G.dtype == np.int8
    assert (
        data.y.to_series().to_dict()
        == pd.read_csv(path, sep="\t", index_col="IID").hdl.dropna().to_dict()
    )
    assert gx.screen(data, top=1).gene.item() == "rs13476237"


def test_barley(shared):
    paths = shared / "barley" / "genotypes.csv", shared / "barley" / "phenotypes.txt"
    with pytest.raises(ValueError, match="repeated_ids"):
        gx.read_data(*paths, outcome="yield", env="env")
    data = gx.read_data(*paths, outcome="yield", env="env", repeated_ids=True)
    assert data.sizes["env"] == 15 and len(set(data.subject.values)) == 149
    np.testing.assert_allclose(
        data.G.where(~data.imputed), pd.read_csv(paths[0], index_col=0).loc[data.subject.values]
    )


def test_melanoma_and_its_tcga_clinical_file(shared):
    genes, clinical = shared / "skcm" / "expression.csv.gz", shared / "skcm" / "clinical.csv"
    data = gx.read_data(genes, clinical, outcome="breslow_mm", env=["age", "sex", "clark_level"])
    np.testing.assert_allclose(
        data.G,
        pd.read_csv(genes, index_col=0).loc[data["sample"].values],
    )
    biotab = shared / "formats" / "tcga_biotab_clinical.txt"
    joined = gx.read_data(
        genes, [clinical, biotab], outcome="breslow_thickness_at_diagnosis", env=["gender", "sex"]
    )
    assert joined.sizes["sample"] > 300 and (joined.E[:, 0] == joined.E[:, 1]).all()
    assert joined.y.sel(sample="TCGA-D9-A6EG-06") == 5


def test_cbioportal(shared):
    expression, patients, samples = (
        shared / "formats" / "cbioportal" / f"data_{name}.txt"
        for name in ("expression_median", "clinical_patients", "clinical_samples")
    )
    data = gx.read_data(expression, [patients, samples], outcome="os_months", env="subtype")
    table = pd.read_csv(expression, sep="\t", index_col=0)
    np.testing.assert_allclose(
        data.G.where(~data.get("imputed", xr.DataArray(False))), table[data["sample"].values].T
    )
    assert (
        data.gene.values.tolist() == table.index.tolist()
        and data.y.sel(sample="TCGA-A1-A0SK-01") == 31.77
    )


def test_one_table_with_everything(shared):
    path = shared / "roben" / "gxe_large.csv.gz"
    data = gx.read_data(
        path,
        path,
        outcome="y",
        env=[f"E{i}" for i in range(1, 6)],
        covariates=["clin1", "clin2", "clin3"],
    )
    np.testing.assert_allclose(data.G, pd.read_csv(path).filter(regex="^G"))
