"""All that the commands print, for each kind of input. Tables are compared with the library's values."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.output.answer import shares_in_words

from ..readers import cohort

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOCI = "Loci, with the probability of each kind of effect"
IMPUTED = "gxe-xr: warning: Imputed 6 missing values in 6 genes, for now with each gene's mean."


def expression(c, folder):
    levels = c.counts + np.random.default_rng(0).normal(5, 0.1, c.counts.shape)
    pd.DataFrame(levels.T, cohort.NAMES, cohort.IDS).to_csv(folder / "levels.tsv", sep="\t")
    return folder / "levels.tsv"


def one_id(c, folder):
    columns = {"id": cohort.IDS, "y": c.y, "sex": np.where(c.male, "M", "F")}
    pd.DataFrame(columns).to_csv(folder / "traits.csv", index=False)
    return folder / "traits.csv"


def lines(text):
    """Leave out only what depends on the clock or the cache."""
    timed = r"Compiling the sampler.*|RBSG-SS: [1-9]\d?% \(.*"
    kept = [" ".join(line.split()) for line in text.splitlines() if not re.fullmatch(timed, line)]
    return [re.sub(r", \d+ s$", "", line) for line in kept]


def locus_lines(post, least):
    table = gx.loci(post)
    table = table[(table.probability >= 0.5) | (table.index < least)]
    mapped, allele = "position" in post.coords, "counted_allele" in post.coords
    rows = [f"locus {'chr span ' * mapped}snps lead {'allele ' * allele}any main × sex"]
    for i, row in table.iterrows():
        where = [row.chromosome, "-".join(dict.fromkeys(f"{x:g}" for x in row[["start", "end"]]))] if mapped else []  # fmt: skip
        chances = row[["probability", "main", "interaction[sex]"]]
        cells = [i, *where, row.snps, row.lead, *([row.counted_allele] if allele else [])]
        rows.append(" ".join(map(str, cells + [f"{np.round(x, 2):g}" for x in chances])))
    return [LOCI, *rows]


def size_lines(post):
    """The tiny cohort has main effects alone."""
    sizes = gx.loci(post, min_probability=0.5).effect
    step = "each copy of the lead SNP's counted allele"
    if "counted_allele" not in post.coords:
        step = "one step of the lead SNP's coding from 0 to 2, which without dominance is half the difference between its two homozygotes"
    means = ", ".join(f"locus {i} {size:+.2g}" for i, size in sizes.items())
    return [
        "",
        f"An effect is the change in y for {step}.",
        f"At the average E: {means}",
        "",
        shares_in_words(post),
    ]


def table_lines(table):
    rows = [[f"{x:.3g}" if isinstance(x, float) else x for x in row] for row in table.to_numpy()]
    return [" ".join(" ".join(map(str, row)).split()) for row in [table.columns, *rows]]


def assert_prints(text, expected):
    def plain(line):  # pandas pads a column's numbers with zeros
        return re.sub(r"\b\d\.\d+(?= |$)", lambda number: f"{float(number[0]):g}", line)

    assert list(map(plain, lines(text))) == list(map(plain, expected))


@pytest.mark.parametrize(
    ("genes", "traits"),
    [
        *((write, cohort.phenotypes) for write in cohort.WRITERS),
        (expression, one_id),
        (cohort.vcf, one_id),
    ],
    ids=lambda write: write.__name__,
)
@pytest.mark.slow
def test_every_line(genes, traits, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    c = cohort.Cohort.drawn(0)
    files = [str(write(c, Path())) for write in (genes, traits)]
    read = f"Read 22 samples from {files[0]}, 22 samples from {files[1]}; matched 22; kept 22 rows and 6 genes."
    is_snps = genes is not expression

    fit = "--outcome y --env sex --draws 2000 --warmup 300 --thin 5 --seed 1 -o run.nc"
    assert main(["fit", *files, *fit.split()]) == 0
    printed, post = capsys.readouterr(), gx.load("run.nc")
    progress = [f"RBSG-SS: {done} of 41,200 iterations)" for done in ("0% (0", "100% (41,200")]
    saved = f"Saved run.nc, with {int(gx.select(post).sum())} selected effects."
    loci = [*locus_lines(post, 5), *size_lines(post), ""] if is_snps else []
    assert_prints(printed.err, [IMPUTED, read, post.choice, *progress, *loci, saved])
    assert not printed.out

    assert main(["summary", "run.nc"]) == 0
    printed = capsys.readouterr()
    loci = [*locus_lines(post, 10), *size_lines(post), "", "Effects"] if is_snps else []
    effects = table_lines(gx.summary(post))
    effects += ["A level's effect here is the difference from the reference level: sex[F]."]
    assert_prints(printed.out, ["Converged: the chains agree.", "", *loci, *effects])
    assert not printed.err

    assert main(["predict", "run.nc", *files]) == 0
    printed = capsys.readouterr()
    assert_prints(printed.err, [IMPUTED, read])
    expected = gx.predict(post, gx.read_data(*files, outcome=None, env="sex"), prob=0.95)
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(printed.out), index_col="sample"),
        expected.to_dataframe()[["predicted", "lower", "upper"]],
        check_index_type=False,
    )

    if genes in (cohort.bed, expression):  # it reads only the posterior
        assert main(["report", "run.nc", "-o", "run.html"]) == 0
        assert capsys.readouterr() == ("", "Wrote run.html.\n")
