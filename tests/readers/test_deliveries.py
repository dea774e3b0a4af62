"""Files as cohorts and trials deliver them, each with its right value, and others of the same kinds."""

import shutil

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.cli import main

from .test_misreads import BRIEF, CASES, told

AGE, TRIAL = {"env": "age"}, {"env": "site", "repeated_ids": True}


def read(case, genes, tables="p.csv", /, **options):
    paths = ([CASES / case / name for name in names.split()] for names in (genes, tables))
    return told(gx.read_data, *paths, **{"outcome": "y"} | options)


def written(tmp_path, phenotypes, genes=None, **options):
    """Read two tables, of which the genes are made up unless they are given."""
    phenotypes = pd.DataFrame(phenotypes)
    rng, n = np.random.default_rng(0), len(phenotypes)
    if "id" not in phenotypes and genes is None:
        phenotypes["id"] = [f"s{i}" for i in range(n)]
    if genes is None:
        genes = pd.DataFrame(rng.binomial(2, 0.4, (n, 4))).add_prefix("m").assign(id=phenotypes.id)
    pd.DataFrame({"y": rng.normal(size=n)} | dict(phenotypes)).to_csv(
        tmp_path / "p.csv", index=False
    )
    pd.DataFrame(genes).to_csv(tmp_path / "g.csv", index=False)
    return told(gx.read_data, tmp_path / "g.csv", tmp_path / "p.csv", **{"outcome": "y"} | options)


@pytest.mark.parametrize(
    ("case", "genes", "options", "warning"),
    [
        ("bgen-shared-sample-file", "chr1.bgen chr2.bgen cohort.sample", AGE, ""),
        ("bgen-shared-sample-file", "chr1.bgen chr2.bgen", {"sample_file": CASES / "bgen-shared-sample-file/cohort.sample"}, ""),
        ("dosage-counts-ref", "g.vcf", TRIAL, "count the other allele than GT"),
        ("dosage-counts-ref", "g.vcf", TRIAL | {"dosages": True}, "count the other allele than GT"),
        ("gene-columns-across-files", "chr1.bed chr2.bed", {"gene_columns": ["rs1", "rs5"]}, ""),
        ("pvar-gz", "g.pgen", AGE, ""),
        ("rsid-in-two-files", "chrX.bed chrY.bed", AGE, ""),
        ("sample-header-fid-iid", "g.bgen", AGE, ""),
    ],
)  # fmt: skip
def test_the_genotypes_are_right(case, genes, options, warning):
    data, said = read(case, genes, **options)
    right = pd.read_csv(CASES / case / "right.csv", index_col=0).rename(index=str)
    ids = data.subject if "subject" in data.coords else data["sample"]
    np.testing.assert_allclose(data.G, right.loc[ids.values], atol=0.01)
    assert warning in said if warning else not said
    assert data.indexes["gene"].is_unique


@pytest.mark.parametrize(
    ("case", "genes", "options", "message"),
    [
        ("bgen-shared-sample-file", "chr1.bgen chr2.bgen", {}, "give the `sample_file`"),
        ("calls-in-one-string", "g.txt", TRIAL, "in one string.*Split"),
        ("dart-one-row-codes", "g.csv", TRIAL, "DArT.*2 the heterozygote"),
        ("dart-star-rows", "g.csv", TRIAL, "line 5 .*remove the rows above"),
        ("gene-columns-across-files", "chr1.bed chr2.bed", {"gene_columns": ["rs1", "rs55"]}, "'rs55'.*mean 'rs5'"),
        ("lod-less-than-cells", "g.bed", {"detection_limits": (0.2, None)}, "'<0.5'.*lies beyond"),
        ("pgen-stale-pvar-zst", "g.pgen", {}, r"g.pvar and .*g.pvar.zst list different"),
        ("plot-id-taken-for-line", "g.csv", TRIAL, "columns 'ID', 'GEN'"),
        ("tetraploid-letter-calls", "g.csv", TRIAL, "polyploid calls.*count of one allele"),
    ],
)  # fmt: skip
def test_refused(case, genes, options, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read(case, genes, **options)


@pytest.mark.parametrize(
    ("case", "genes", "tables", "options", "parts"),
    [
        ("hapmap-deletion-allele", "g.hmp.txt", "p.csv", TRIAL, ["an indel", "('m3')"]),
        ("keep-list-ignored", "g.bed", "p.csv keep.txt", AGE, ["keep.txt has no column of the model, and was not used"]),
        ("missing-call-five", "g.csv", "p.csv", TRIAL, ['missing_values={"genes": "5"}']),
        ("negative-answer-codes", "g.bed", "p.csv", {"outcome": "ill", "env": "sleep"}, ['{"ill": ["-', '{"sleep": ["-']),
        ("plink-zero-missing-rare-cases", "g.bed", "p.txt", AGE, ["PLINK's coding", "`case` as 2"]),
        ("time-only-for-deaths", "g.bed", "p.tsv", {"outcome": "days_to_death", "event": "vital_status"}, ["40 of the 40 censored"]),
    ],
)  # fmt: skip
def test_warned(case, genes, tables, options, parts):
    said = read(case, genes, tables, **options)[1]
    assert all(part in said for part in parts), said


def test_the_advice_gives_the_right_data():
    data = read("plink-zero-missing-rare-cases", "g.bed", "p.txt", case=2)[0]
    assert (len(data.y), data.y.sum()) == (50, 6)
    data = read("plot-id-taken-for-line", "g.csv", id_column="GEN", **TRIAL)[0]
    plots = pd.read_csv(CASES / "plot-id-taken-for-line/p.csv")
    assert data.subject.values.tolist() == plots.GEN.astype(str).tolist()
    marks = {name: ["-1", "-3"] for name in ("ill", "sleep")}
    data = read("negative-answer-codes", "g.bed", outcome="ill", env="sleep", missing_values=marks)[
        0
    ]
    assert data.y.min() == 0 and data.E.min() == 5


def test_outcomes_and_factors():
    for options in ({}, {"case": "Case"}):
        data = read("case-control-unknown", "g.bed", **options)[0]
        assert (len(data.y), data.y.sum()) == (22, 8)
    data = read(
        "gdc-dashes-category", "g.bed", "p.tsv", outcome="time", event="vital_status", env="stage"
    )[0]
    assert len(data.y) == 48 and data.env.values.tolist() == ["stage[Stage II]"]
    data = read("lod-less-than-cells", "g.bed", detection_limits=(0.5, None))[0]
    assert len(data.y) == 24 and data.y[data.censored == -1].values.tolist() == [0.5] * 7
    data = read(
        "tassel-factor-as-number",
        "g.bed",
        "p.txt",
        outcome="height",
        env="location",
        repeated_ids=True,
    )[0]
    assert data.env.values.tolist() == ["location[2]", "location[3]"]


def test_layouts():
    data = read("eigenvec-no-header", "g.bed", "p.csv g.eigenvec", covariates=["PC1", "PC2"])[0]
    np.testing.assert_allclose(
        data.W, np.loadtxt(CASES / "eigenvec-no-header/g.eigenvec", usecols=(2, 3))
    )
    data = read("expression-bed-header", "e.bed.gz", **TRIAL)[0]
    assert len(data.y) == 48 and data.gene.values.tolist() == [f"gene{i}" for i in range(1, 7)]
    data = read("sample-phenotypes-within-family", "g.bgen", "g.sample", outcome="ill", env="age")[
        0
    ]
    assert data["sample"][0] == "1_1" and data.E.values.ravel().tolist() == list(range(40, 64))
    data = read(
        "traits-in-rows", "g.csv", "expr.txt cov.txt", outcome="gene1", env="sex", covariates="age"
    )[0]
    assert len(data.y) == 24 and (data.y[1], data.E[2, 0], data.W[0, 0]) == (0.94, 1, 43)


def test_filters():
    data, said = told(gx.filter_snps, read("half-scale-genotypes-maf", "g.txt", **TRIAL)[0], hwe=0)
    assert data.gene.values.tolist() == ["m4", "m5", "m6"] and "No gene has a value above 1" in said
    data = read("hwe-rounded-dosage", "d.csv.gz", "d.csv.gz", gene_columns="rs*")[0]
    assert gx.filter_snps(data).sizes["gene"] == 2
    data, said = told(gx.filter_snps, read("inbred-filter-keeps-worst", "g.csv", **TRIAL)[0])
    assert data.sizes["gene"] == 20 and "look inbred" in said


def test_a_failed_assay_is_dropped_among_dosages_too():
    rng = np.random.default_rng(0)
    genes = np.column_stack(
        [rng.binomial(2, 0.4, 2000), rng.random(2000) < 0.9, rng.binomial(2, 0.3, 2000)]
    )
    genes = np.abs(genes - 0.3 * (rng.random(genes.shape) < 0.05))
    assert told(gx.filter_snps, gx.make_data(rng.normal(size=2000), genes))[0].G.shape[1] == 2


def test_new_data_that_differ_from_the_fit():
    data = read("predict-env-recoded", "train.bed", env="sex")[0]
    post = gx.sample(data, **BRIEF)
    assert not told(gx.predict, post, data)[1]
    new = read("predict-env-recoded", "train.bed", "new.csv", outcome=None, env="sex")[0]
    assert "'sex' from 1 to 2, and the fit saw it from 0 to 1" in told(gx.predict, post, new)[1]
    assert (
        "genes of `data` run from -1 to 1" in told(gx.predict, post, data.assign(G=data.G - 1))[1]
    )

    data = read("predict-split-site-renamed", "train.bed", covariates="sex")[0]
    post, new = (
        gx.sample(data, **BRIEF),
        read("predict-split-site-renamed", "new.bed", covariates="sex")[0],
    )
    for other in (new, data.assign_coords(gene=list("abcd"), chromosome=("gene", ["chr1"] * 4))):
        np.testing.assert_array_equal(gx.predict(post, other), gx.predict(post, data))
    assert "'sex' from 0 to 12" in told(gx.predict, post, data.assign(W=12 * data.W))[1]


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ([1, 2] * 18 + [7, 9, 9, 1], '["7", "9"]'),
        ([*range(38), -818, -818], "-818"),
        ([0, 1] * 19 + [-1, -1], '"-1"'),
        (
            ["North", "South"] * 19 + ["North.", "South"],
            "'North.' in 1 of its rows, which is nearly 'North'",
        ),
        (["North", "South"] * 19 + ["Nroth", "South"], "nearly 'North'"),
        (["a", "b"] * 19 + ["--", "Not Reported"], "a level of its own"),
        ([0] * 5 + [*range(300, 335)], '"0"'),
        (["F", "Female", "M", "Male"] * 10, "nearly 'Female'"),
        ([-1, 0, 1, 0] * 10, ""),
        ([*range(-2, 38)], ""),
        ([1, 2, 3, 4] * 9 + [7, 8, 9, 9], ""),
        (["Stage I", "Stage III"] * 19 + ["Stage II", "Stage IV"], ""),
        (["SiteA", "SiteB"] * 19 + ["SiteC", "Site1"], ""),
        (["+", "-"] * 20, ""),
    ],
)
def test_codes_and_slips(column, words, tmp_path):
    said = written(tmp_path, {"x": column}, env="x")[1]
    assert words in said if words else not said


def test_a_stray_call_and_a_lost_level():
    genes, site = np.tile([[0], [1], [2], [3]], (10, 3)), pd.DataFrame({"site": list("ab") * 20})
    said = told(
        gx.make_data, np.where(site.site == "a", np.nan, np.arange(40)), genes, site.values
    )[1]
    assert "but for the value 3" in said and "20 of the 20 samples whose" in said
    assert not told(gx.make_data, np.arange(40.0), genes + np.arange(3))[1]


def test_two_columns_that_could_be_the_id(tmp_path):
    rng = np.random.default_rng(0)
    genes = pd.DataFrame(rng.binomial(2, 0.4, (60, 3))).add_prefix("m").assign(id=range(1, 61))
    numbers = {"id": range(1, 61), "age": rng.integers(20, 60, 60), "plot": rng.permutation(60) + 1}
    assert written(tmp_path, numbers, genes)[0]["sample"].values.tolist() == list(
        map(str, range(1, 61))
    )
    for other in ({"entry": np.tile(range(1, 21), 3)}, {"tag": numbers["plot"]}):
        with pytest.raises(
            ValueError, match=f"columns 'id', '{next(iter(other))}'. Name the `id_column`"
        ):
            written(tmp_path, numbers | other, genes)
    with pytest.raises(ValueError, match="Name the `label_column`"):
        written(tmp_path, numbers, genes.assign(line=numbers["plot"]))


def test_doubtful_joins_and_calls(tmp_path):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.binomial(2, 0.4, (60, 10))).add_prefix("m")
    ids = {"id": range(1, 61)}
    assert "but its row numbers" in written(tmp_path, ids, counts.reset_index(names=""))[1]
    parents = {"id": range(101, 161), "sire": [f"s{i}" for i in range(60)]}
    assert "parent's genes" in written(tmp_path, parents, counts.assign(id=parents["sire"]))[1]
    coded = counts.mask(
        rng.random(counts.shape) < 0.1,
        pd.DataFrame(rng.choice([-1, -2], counts.shape)).add_prefix("m"),
    )
    assert '["-2", "-1"]' in written(tmp_path, ids, coded.assign(**ids))[1]
    with pytest.raises(ValueError, match="such as 11 and 12"):
        written(tmp_path, ids, counts.replace({0: 11, 1: 12, 2: 22}).assign(**ids))

    written(tmp_path, ids | {"sex": [0, 1] * 15 + [1, 2] * 15}, counts.assign(**ids))
    for i, part in enumerate(np.split(np.arange(60), 2)):
        pd.read_csv(tmp_path / "p.csv").iloc[part].to_csv(tmp_path / f"p{i}.csv", index=False)
    tables = [tmp_path / "p0.csv", tmp_path / "p1.csv"]
    assert (
        "other codes" in told(gx.read_data, tmp_path / "g.csv", tables, outcome="y", env="sex")[1]
    )


@pytest.mark.parametrize(
    ("call", "words"), [("0/0:0", "no reads"), ("./.:9", "none of 0/0"), ("0/0:9", "")]
)
def test_calls_that_a_vcf_does_not_mean(call, words, tmp_path):
    header = ["##fileformat=VCFv4.2", "##contig=<ID=1>"]
    header += [
        f'##FORMAT=<ID={k},Number=1,Type={v},Description="">'
        for k, v in [("GT", "String"), ("DP", "Integer")]
    ]
    names = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"] + [
        f"s{i}" for i in range(6)
    ]
    row = ["1", "5", "m1", "A", "G", ".", ".", ".", "GT:DP"] + [call, "0/1:9", "1/1:9"] * 2
    (tmp_path / "g.vcf").write_text("\n".join([*header, "\t".join(names), "\t".join(row), ""]))
    written(tmp_path, {"age": range(6)})
    said = told(gx.read_data, tmp_path / "g.vcf", tmp_path / "p.csv", outcome="y")[1]
    assert words in said if words else not said


def test_predicting_from_the_other_allele():
    rng = np.random.default_rng(0)
    y, genes = rng.normal(size=100), 2 * rng.binomial(1, 0.2, (100, 10))
    post = gx.sample(gx.make_data(y, genes), **BRIEF)
    for new, words in [
        (2 - genes, "count the other allele"),
        (genes // 2 | genes[::-1] // 2, "run from 0 to 1"),
    ]:
        assert words in told(gx.predict, post, gx.make_data(None, new))[1]


def test_tables_with_no_header(tmp_path):
    written(tmp_path, {"age": np.arange(20.0)})
    for name in ("g", "p"):
        table = pd.read_csv(tmp_path / f"{name}.csv", index_col="id")
        table.to_csv(tmp_path / f"bare_{name}.csv", header=False)
    for genes, traits in [("bare_g.csv", "p.csv"), ("g.csv", "bare_p.csv")]:
        with pytest.raises(ValueError, match="seems to have no header"):
            gx.read_data(tmp_path / genes, tmp_path / traits, outcome="y")


def test_files_by_chromosome_with_other_samples(tmp_path):
    shutil.copytree(CASES / "gene-columns-across-files", tmp_path, dirs_exist_ok=True)
    whole = gx.read_data(
        [tmp_path / "chr1.bed", tmp_path / "chr2.bed"], tmp_path / "p.csv", outcome="y"
    )
    whole.G[3:, 3:].to_pandas().to_csv(tmp_path / "chr2.csv")
    data, said = told(
        gx.read_data,
        [tmp_path / "chr1.bed", tmp_path / "chr2.csv"],
        tmp_path / "p.csv",
        outcome="y",
    )
    np.testing.assert_array_equal(data.G, whole.G[3:])
    assert "Dropped 3 of 24 samples" in said and "chr2.csv" in said


def test_what_was_read_is_shown(tmp_path, capsys):
    folder = CASES / "gdc-dashes-category"
    data = read(folder, "g.bed", "p.tsv", outcome="time", event="vital_status", env="stage")[0]
    text = " ".join(gx.describe(data).split())
    events, first = int(data.event.sum()), int((data.E == 0).sum())
    for part in (
        "joined by its column 'id'",
        "matched 60",
        "Dropped 12 of 60",
        f"with {events} events",
        f"Stage I ({first}, the reference)",
        f"0 ({float((data.G == 0).mean()):.1%})",
        "0.0% were missing",
    ):
        assert part in text, text
    assert "10 rows" in gx.describe(data.isel(sample=slice(10)))

    gx.save(data, tmp_path / "data.nc")
    gx.save(gx.sample(data, **BRIEF), tmp_path / "post.nc")
    assert gx.describe(gx.load(tmp_path / "data.nc")) == gx.describe(data)
    kept, whole = (
        gx.describe(each).partition("\nSamples") for each in (gx.load(tmp_path / "post.nc"), data)
    )
    assert kept[2] == whole[2] and "joined by its column" in " ".join(kept[0].split())

    options = [
        "--outcome",
        "time",
        "--event",
        "vital_status",
        "--env",
        "stage",
        "--seed",
        "1",
        "-o",
        str(tmp_path / "new.nc"),
    ]
    assert main(["check", str(folder / "g.bed"), str(folder / "p.tsv"), *options]) == 0
    assert f"with {events} events" in capsys.readouterr().out and not (tmp_path / "new.nc").exists()
