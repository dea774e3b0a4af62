"""One thing taken for two, two things taken for one, and codes taken for values."""

import bz2
import lzma
import shutil
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx

from ..cases import told
from .test_misreads import CASES

SHORT = {"chains": 1, "warmup": 300, "draws": 600, "thin": 1, "seed": 1, "progress": False}
SITES = {"outcome": "y", "env": "site", "repeated_ids": True}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def case(request, tmp_path, monkeypatch):
    """Return a function that goes into a copy of a case's folder."""
    return lambda name: monkeypatch.chdir(shutil.copytree(CASES / name, tmp_path / name))


def read(*files, **options):
    with told() as words:
        data = gx.read_data(*files or ("g.csv", "p.csv"), **{"outcome": "y"} | options)
    return data, " ".join(words)


def edit(name, change):
    change(pd.read_csv(name)).to_csv(name, index=False)


def test_copied_genotypes_are_one_individual(case):
    case("replicates-under-own-ids")
    data, said = read()
    assert "200 samples have only 50 different genotypes" in said
    assert data.subject.values[3:5].tolist() == ["L1_1", "L2_1"]
    assert (gx.loci(gx.sample(data, **SHORT)).probability < 0.5).all()
    scores = gx.cross_validate(data, **SHORT | {"draws": 200}).pmse.mean("fold")
    assert scores.min() > 0.9 * scores.sel(model="baseline")


@pytest.mark.parametrize(
    ("blocks", "size", "frequency"), [(8, 1, 0.3), (4, 100, 0.3), (60, 1, 0.01)]
)
def test_genotypes_that_agree_by_chance_stay_apart(blocks, size, frequency):
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, frequency, (600, blocks)).repeat(size, axis=1)
    genes = np.where(rng.random(genes.shape) < 0.003, 1, genes)
    with told() as words:
        assert "subject" not in gx.make_data(rng.normal(size=600), genes).coords and not words


def test_a_few_duplicates_are_named():
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.3, (300, 80))[[*range(299), 7]]
    with pytest.warns(gx.DataWarning, match="'299' repeat those of '7'. Unless they are twins"):
        gx.make_data(rng.normal(size=300), genes)


def test_an_id_with_other_genotypes_is_a_new_individual(case):
    case("predict-reused-line-numbers")
    post = gx.sample(data := read(**SITES)[0], **SHORT)
    reused, renamed = (
        read(f"{k}_g.csv", f"{k}_p.csv", **SITES | {"outcome": None})[0] for k in ("new", "renamed")
    )
    with pytest.warns(gx.DataWarning, match="60 IDs.*with other genotypes"):
        found = gx.predict(post, reused, prob=0.95)
    np.testing.assert_allclose(found, gx.predict(post, renamed, prob=0.95))
    edit(
        "g.csv",
        lambda g: g.mask((np.random.default_rng(0).random(g.shape) < 0.03) & (g.columns != "line")),
    )
    again = read(**SITES)[0].isel(gene=slice(None, None, -1))
    with told() as words:
        assert (
            np.corrcoef(gx.predict(post, again), gx.predict(post, data))[0, 1] > 0.98 and not words
        )


@pytest.mark.parametrize("change", [
    lambda p: p,
    lambda p: p.rename(columns={"trait": "what"}),
    lambda p: p.assign(value=p.value - p.groupby("trait").value.transform("mean")),
])  # fmt: skip
def test_a_long_table_of_two_traits_is_refused(case, change):
    case("long-table-two-traits")
    edit("p.csv", change)
    with pytest.raises(
        ValueError, match=r"several traits.*column '(trait|what)'.*'yield', 'height'"
    ):
        read(**SITES | {"outcome": "value"})
    edit("p.csv", lambda p: p[p.iloc[:, 2] == "yield"])
    assert read(**SITES | {"outcome": "value"})[0].sizes["sample"] == len(pd.read_csv("p.csv"))


@pytest.mark.parametrize(("name", "files", "options", "message"), [
    ("daily-weather-table", ["g.csv", ["p.csv", "weather.csv"]], SITES | {"env": "rain"}, "several rows for each 'site'.*summarise"),
    ("weather-key-named-otherwise", ["g.csv", ["p.csv", "weather.csv"]], SITES | {"env": "rain", "covariates": "site"}, "'env'.*the trials in 'site'.*same name"),
    ("kinship-matrix-file", ["kinship.csv", "p.csv"], {}, "relationship matrix"),
    ("kinship-matrix-file", ["kinship.csv", "p.csv"], {"genes_in": "columns"}, "relationship matrix"),
    ("standard-errors-as-weights", [], {"outcome": "mean", "weights": "SE"}, "'SE'.*named like a standard error"),
    ("four-way-cross-codes", ["cross.csv"] * 2, {}, "four-way cross.*each parent's allele"),
    ("genotypes-without-ids", ["g.txt", "p.csv"], {}, "no header and no sample IDs.*Add"),
])  # fmt: skip
def test_refused(case, name, files, options, message):
    case(name)
    with pytest.raises(ValueError, match=message):
        read(*files, **options)


def test_a_relationship_matrix_is_named_as_one(case):
    case("kinship-matrix-file")
    assert "kinship.csv is a relationship matrix" in read("g.csv", ["p.csv", "kinship.csv"])[1]
    with pytest.raises(ValueError, match="relationship matrix"):
        gx.make_data(pd.read_csv("p.csv", index_col=0).y, pd.read_csv("kinship.csv", index_col=0))


@pytest.mark.parametrize(("column", "is_flagged"), [("SE", True), ("precision", False)])
def test_weights_that_grow_with_the_noise(case, column, is_flagged):
    case("standard-errors-as-weights")
    edit("p.csv", lambda p: p.rename(columns={column: "w"}))
    with told() as words:
        gx.sample(read(outcome="mean", env="water", weights="w")[0], **SHORT)
    assert ("residuals grow with the `weights`" in " ".join(words)) == is_flagged


def test_two_spellings_of_a_chromosome_give_one_locus(case):
    case("chromosome-two-spellings")
    data = read(["array.bed", "extra.bed"], "p.csv", env="diet")[0]
    locus = gx.loci(gx.sample(data, **SHORT)).iloc[0]
    assert set(data.chromosome.values) == {"1", "2"} and {"m5", "extra_a"} <= set(locus.genes)
    assert locus["interaction[diet]"] > 0.9 and locus["effect[diet=fat]"] == pytest.approx(
        0.93, abs=0.1
    )


@pytest.mark.parametrize(("given", "positions", "expected"), [
    ("chr01 1 1 Chr1", [1] * 4, "1 1 1 1"),
    ("22 X X 23", [5e7, 1e7, 2e7, 1e8], "22 X X X"),
    ("chrM MT MT 26", [1] * 4, "MT MT MT MT"),
    ("23 29 X X", [1] * 4, "23 29 X X"),
    ("23 26 X X", [6e7, 4e7, 1, 1], "23 26 X X"),
    ("22 23 X X", [6e7, 5e7, 1, 1], "22 23 X X"),
])  # fmt: skip
def test_one_name_for_each_chromosome(given, positions, expected):
    coords = {
        "gene": list("abcd"),
        "chromosome": ("gene", given.split()),
        "position": ("gene", positions),
    }
    genes = xr.DataArray(
        np.random.default_rng(0).binomial(2, 0.4, (30, 4)), coords, ("sample", "gene")
    )
    assert gx.make_data(np.arange(30.0), genes).chromosome.values.tolist() == expected.split()


def test_a_flipped_strand_is_named(case):
    case("merged-cohorts-strand")
    data = read("g.bed", "p.csv", env="cohort")[0]
    with pytest.warns(gx.ModelWarning, match=r"m1 has a frequency of 0.(88|16).*mirrored.*strand"):
        gx.sample(data, **SHORT)
    mended = data.G.where((data.gene != "m1") | (data.E[:, 0] == 0), 2 - data.G).transpose(
        *data.G.dims
    )
    data = data.assign(G=mended.variable, y=data.y + (mended[:, 1] * data.E[:, 0]).variable)
    assert not gx.check_model(gx.sample(data, **SHORT), data).flagged.sel(check="frequencies")


def test_mens_dosages_on_x_count_twice(case):
    case("x-dosage-without-calls")
    data, said = read("g.vcf", "p.csv", env="sex")
    assert "sex 'M'" in said and data.G[data.E[:, 0].values == 1].max() > 1.9
    locus = gx.loci(gx.sample(data, **SHORT)).iloc[0]
    assert locus.lead == "rs1" and locus["interaction[sex]"] < 0.2
    assert locus["effect[sex=M]"] == pytest.approx(0.82, abs=0.1)


def test_autosomes_beyond_22_are_tested(case):
    case("autosomes-beyond-22")
    data = read("g.bed", "p.csv")[0]
    dropped = set(data.gene.values) - set(gx.filter_snps(data).gene.values)
    assert dropped == {"c5_1", "c23_1", "c24_1", "c26_1", "c28_1"}


@pytest.mark.parametrize(("x", "size"), [("30", 40), ("30", 6), ("19", 40)])
def test_a_numbered_x_of_another_species_is_kept(x, size):
    rng, names = np.random.default_rng(0), np.repeat([*map(str, range(1, int(x))), x], size)
    genes = rng.binomial(2, 0.4, (400, len(names)))
    genes[:200, names == x] = 2 * rng.binomial(1, 0.4, (200, size))
    genes = xr.DataArray(genes, {"chromosome": ("gene", names)}, ("sample", "gene"))
    assert gx.filter_snps(gx.make_data(rng.normal(size=400), genes)).sizes["gene"] == len(names)


@pytest.mark.parametrize("code", ["9999.9", "999.9", "99.9", "99.99", "-9999.9"])
def test_any_run_of_nines_is_named(case, code):
    case("weather-code-9999-point-9")
    edit("p.csv", lambda p: p.replace(9999.9, float(code)))
    assert f"'temperature', has {code}" in read(env="temperature")[1]


def test_plinks_zero_is_missing_in_many_traits(case):
    case("traits-plink-zero")
    data, said = read("g.bed", "p.txt", outcome=None, traits=["bmi", "asthma"], env="age")
    tally = data.y.sel(trait="asthma").to_pandas().fillna(0).value_counts().to_dict()
    assert tally == {1: 83, 2: 96, 0: 21} and data.y.isnull().sum() == 21 and "'asthma'" in said


def test_dates_of_eight_digits_are_days(case):
    case("date-as-eight-digits")
    post, dates = (
        gx.sample(read(env="sowing_date")[0], **SHORT),
        ["2021-11-25", "2021-12-31", "2022-01-01"],
    )
    edit(
        "p.csv",
        lambda p: p.assign(
            sowing_date=(pd.to_datetime(p.sowing_date.astype(str)) - pd.Timestamp(dates[0])).dt.days
        ),
    )
    expected = gx.locus_effect(
        gx.sample(read(env="sowing_date")[0], **SHORT), 0, {"sowing_date": [0, 36, 37]}
    )
    for at in (dates, [20211125, 20211231, 20220101]):
        found = gx.locus_effect(post, 0, {"sowing_date": at})["median"]
        np.testing.assert_allclose(found, expected["median"], atol=0.03)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y-%m-%d 00:00:00", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y%m%d"],
)
def test_dates_are_days_in_any_spelling(case, form):
    case("date-column-as-factor")
    table = pd.read_csv("p.csv", index_col=0, parse_dates=["sown"])
    days = (table.sown - pd.Timestamp(0)).dt.days
    edit("p.csv", lambda p: p.assign(sown=table.sown.dt.strftime(form).values))
    data = read(env="sown")[0]
    np.testing.assert_array_equal(data.E[:, 0], days)
    np.testing.assert_array_equal(gx.make_data(table.y, data.G, table[["sown"]]).E, data.E)


def test_times_are_hours_and_an_ambiguous_date_is_refused(case):
    case("date-column-as-factor")
    edit("p.csv", lambda p: p.assign(sown=[f"{6 + i % 12}:{i % 5 * 12:02}" for i in p.index]))
    np.testing.assert_allclose(read(env="sown")[0].E[:3, 0], [6, 7.2, 8.4])
    edit("p.csv", lambda p: p.assign(sown=[f"{1 + i % 12}/{1 + i % 5}/2021" for i in p.index]))
    with pytest.raises(ValueError, match="the day or the month may come first"):
        read(env="sown")


def test_joinmaps_second_parent(case):
    case("joinmap-nn-np-calls")
    data, said = read(env="water")
    np.testing.assert_array_equal(abs(data.G[:, 0] - data.G[0, 0]), pd.read_csv("g.csv").m1 == "np")
    assert not said and gx.loci(gx.sample(data, **SHORT)).lead[0] == "m1"


def test_not_detected_is_below_the_limit(case):
    case("date-column-as-factor")
    low = pd.read_csv("p.csv").y < -1
    edit("p.csv", lambda p: p.assign(y=p.y.astype(str).mask(low, "ND")))
    np.testing.assert_array_equal(read(detection_limits=(-1, None))[0].censored[low.values], -1)
    with pytest.raises(ValueError, match=r"'ND'.*`detection_limits`.*not measured"):
        read()


@pytest.mark.parametrize("name", ["expression.txt", "expression.bed"])
@pytest.mark.parametrize("traits", ["ENSG*", "*", ["ENSG01", "ENSG02", "ENSG03"]])
def test_traits_in_rows(case, name, traits):
    case("expression-bed-as-traits")
    data, said = read("g.csv", [name, "p.csv"], outcome=None, traits=traits, env="sex")
    np.testing.assert_array_equal(data.y.T, pd.read_csv("expression.txt", sep="\t", index_col=0))
    assert not said and read("g.csv", [name, "p.csv"], outcome="ENSG02")[0].y[0] == 0.79


def vcf(tmp_path, *rows, pack=bytes):
    lines = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=1>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
    ]
    lines += [
        '##FORMAT=<ID=HDS,Number=2,Type=Float,Description="">',
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c",
    ]
    lines += [f"1 {i + 1} v{i} A G . {row}" for i, row in enumerate(rows)]
    (tmp_path / "g.vcf").write_bytes(pack("\n".join([*lines, ""]).replace(" ", "\t").encode()))
    (tmp_path / "p.csv").write_text("id,y\na,1.5\nb,2\nc,4\n")
    return tmp_path / "g.vcf", tmp_path / "p.csv"


@pytest.mark.parametrize(
    "pack", [bytes, lzma.compress, bz2.compress, lambda raw: bz2.compress(raw, 1)]
)
@pytest.mark.parametrize(("row", "values"), [
    ("GT:HDS 0|0:0.1,0.2 0|1:0,0.9 1:0.8", [0.3, 0.9, 1.6]),
    ("GT:DP 0/0:9 0/1:. 1/1:30", [0, 1, 2]),
    ("GT:DS 0/0:0.25 0/1:1 1/1:1.75", [0.25, 1, 1.75]),
])  # fmt: skip
def test_a_vcfs_fields_in_any_compression(tmp_path, pack, row, values):
    data = read(*vcf(tmp_path, f"PASS . {row}", pack=pack), dosages=True)[0]
    np.testing.assert_allclose(data.G[:, 0], values, atol=1e-6)


def test_variants_that_failed_filter_are_skipped(tmp_path):
    rows = [f"{each} . GT 0/0 0/1 1/1" for each in ("PASS", "LowQual", ".", "PASS;GENOTYPED")]
    data, said = read(*vcf(tmp_path, *rows))
    assert (
        data.gene.values.tolist() == ["v0", "v2", "v3"] and "FILTER that they failed ('v1')" in said
    )


def test_a_psam_with_a_numbered_column_and_a_pvar_with_a_filter(case, tmp_path):
    case("psam-one-column")
    expected, psam, pvar = (
        read("g.pgen", "p.csv")[0],
        *(next(tmp_path.glob(f"*/g.{k}")) for k in ("psam", "pvar")),
    )
    header, *ids = psam.read_text().split()
    psam.write_text(f"{header}\t21001\n" + "".join(f"{k}\t{20.5 + i}\n" for i, k in enumerate(ids)))
    header, *rows = (x.split()[:5] for x in pvar.read_text().splitlines() if not x.startswith("##"))
    marks = ["FILTER", "PASS", "q10", "PASS"]
    pvar.write_text(
        "".join("\t".join([*r, m]) + "\n" for r, m in zip([header, *rows], marks, strict=True))
    )
    data = read("g.pgen", psam, outcome="21001")[0]
    np.testing.assert_array_equal(data.G, expected.G[:, [0, 2]])
    assert data.y[1] == 21.5


def test_a_sample_file_that_is_a_bare_list(case, tmp_path):
    case("sample-header-fid-iid")
    expected, listing = read("g.bgen", "p.csv")[0], next(tmp_path.glob("*/g.sample"))
    listing.write_text("\n".join(expected["sample"].values))
    xr.testing.assert_identical(read("g.bgen", "p.csv")[0], expected)


def test_sorted_ids_are_no_row_numbers(tmp_path):
    ids = [775, 2166, 31007, 4937014]
    pd.DataFrame({"m1": [0, 1, 2, 1], "m2": [2, 2, 0, 1]}, ids).to_csv(tmp_path / "g.csv")
    pd.DataFrame({"y": [1.5, 2, 3, 5]}, ids).to_csv(tmp_path / "p.csv")
    data, said = read(tmp_path / "g.csv", tmp_path / "p.csv")
    assert data["sample"].values.tolist() == list(map(str, ids)) and not said


def test_a_gene_set_may_be_empty(tmp_path):
    (path := tmp_path / "sets.gmt").write_text("A\tabout\tg1\tg2\nB\tabout\nC\n")
    assert gx.read_gmt(path) == {"A": {"g1", "g2"}, "B": set(), "C": set()}


@pytest.mark.parametrize("odd", [99999999, 20211304, -9])
def test_one_odd_value_among_dates_is_named(case, odd):
    case("date-as-eight-digits")
    edit("p.csv", lambda p: p.assign(sowing_date=p.sowing_date.mask(p.index == 5, odd)))
    with pytest.raises(ValueError, match=f"holds dates.*also '{odd}'"):
        read(env="sowing_date")
    assert read(env="sowing_date", missing_values=odd)[0].E.max() < 20_000


def test_other_numbers_of_eight_digits_stay():
    depth = np.random.default_rng(0).integers(19_000_000, 21_000_000, (100, 1))
    np.testing.assert_array_equal(
        gx.make_data(np.arange(100.0), np.arange(100) % 3, depth).E, depth
    )


def test_a_vcf_with_a_blank_or_short_line(tmp_path):
    files = vcf(tmp_path, "PASS . GT 0/0 0/1 1/1")
    files[0].write_text(files[0].read_text() + "\n \n")
    assert read(*files)[0].G[:, 0].values.tolist() == [0, 1, 2]
    files[0].write_text(files[0].read_text() + "1\t9")
    with pytest.raises(ValueError, match="not a whole, valid VCF"):
        read(*files)


@pytest.mark.parametrize(("write", "message"), [
    (lambda i: f"21-{1 + i % 12:02}-{1 + i % 25:02}", "year has two digits"),
    (lambda i: f"{1 + i % 25:02}-Mar-21", "year has two digits"),
    (lambda i: f"{(22 + i % 4) % 24}:{i % 59:02}", "both sides of midnight"),
    (lambda i: f"{'1:' * (i % 2)}{i % 20}:{i % 59:02}", "where a number should be"),
])  # fmt: skip
def test_dates_and_times_that_could_mean_two_things(case, write, message):
    case("date-column-as-factor")
    edit("p.csv", lambda p: p.assign(sown=p.index.map(write)))
    with pytest.raises(ValueError, match=message):
        read(env="sown")


@pytest.mark.parametrize(("x", "factor", "coding", "is_doubled"), [
    ("X", "group", "haploid", True), ("30", "sex", "haploid", True), ("23", "cross", "haploid", False),
    ("X", "sex", "an F2", False), ("X", "sex", "doubled", False),
])  # fmt: skip
def test_which_values_on_x_are_doubled(x, factor, coding, is_doubled):
    rng, is_male = np.random.default_rng(0), np.arange(200) < 100
    genes, single = rng.binomial(2, 0.4, (200, 30)), rng.binomial(1, 0.4, (200, 9))
    genes[is_male, 21:] = single[is_male] * (
        1 if coding == "haploid" else 2
    )  # gene 20 is on both X and Y
    if coding == "an F2":
        genes[~is_male, 21:] = single[~is_male]
    labelled = xr.DataArray(
        genes, {"chromosome": ("gene", ["1"] * 20 + [x] * 10)}, ("sample", "gene")
    )
    data = gx.make_data(rng.normal(size=200), labelled, {factor: is_male})
    np.testing.assert_array_equal(
        data.G, genes * (1 + is_doubled * np.outer(is_male, np.arange(30) > 20))
    )


@pytest.mark.parametrize(("names", "is_refused"), [
    ("grain_weight_se weight_se wt_sd se_1 SE2 SEyield sigma std.error Variance", True),
    ("one_over_var n_per_var n_std reliability_pev 1/SE2 inverse_variance n_plots seeds variety", False),
])  # fmt: skip
def test_the_names_of_weights(names, is_refused):
    for name in names.split():
        with pytest.raises(ValueError, match="named like") if is_refused else nullcontext():
            gx.make_data(np.arange(9.0), np.arange(9) % 3, weights={name: np.arange(1.0, 10)})


def test_an_unused_site_far_from_the_rest_is_no_second_trait(case):
    case("one-trial-in-other-units")
    assert "unused column 'site'" in read(repeated_ids=True)[1]


@pytest.mark.parametrize("key", ["station", "id"])
def test_a_few_trials_are_not_the_first_lines(case, key):
    case("weather-key-named-otherwise")
    edit("p.csv", lambda p: p[p.site <= 3])
    edit("weather.csv", lambda w: w.rename(columns={"env": key})[: 3 if key == "id" else 9])
    with pytest.raises(ValueError, match="same name in both files"):
        read("g.csv", ["p.csv", "weather.csv"], **SITES | {"env": "rain"})
