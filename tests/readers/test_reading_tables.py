import csv
import gzip
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gxe_xr as gx

from ..cases import told

IDS = ["007", "7", "010", "A 1", "é2", "1e3"]
PHENOTYPES = [
    ["id", "Größe", "age", "site", "note"],
    ["007", 1.5, 40, "Köln", "a, b"],
    ["7", -2.25, 51.5, "Nord", "c; d"],
    ["010", 1234.5, 38, "Köln", "e"],
    ["A 1", None, 60, "Nord", "f"],
    ["é2", 0.125, 45, "Köln", None],
    ["1e3", 3, 47, "Nord", "g"],
]
GENES = [["id", "g1", "g2"], *([each, i / 4, None if i == 2 else -i] for i, each in enumerate(IDS))]
COLUMNS = {"outcome": "Größe", "env": ["age", "site"]}

forms = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from([",", ";", "\t", " ", "xlsx"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "missing": st.sampled_from(["NA", ".", "[Not Available]", "NaN", ""]),
        "preamble": st.sampled_from(
            [[], [["Trial"]], [["# it's \"open"], [], ["#a", "b", "c", "d", "e"]]]
        ),
        **dict.fromkeys(["comma", "gaps", "spaces", "gzip"], st.booleans()),
    }
)


def write(
    path, rows, delimiter=",", encoding="utf-8", newline="\n", missing="NA", preamble=(), **flags
):
    def text(cell):
        if cell is None:
            return missing or ("NA" if delimiter == " " else "")
        cell = (
            str(cell).replace(".", ",")
            if flags.get("comma") and not isinstance(cell, str)
            else cell
        )
        return f" {cell} " if flags.get("spaces") else cell

    if delimiter == "xlsx":
        book = openpyxl.Workbook()
        for row in [*preamble, *rows]:
            book.active.append([text(c) if c is None or isinstance(c, str) else c for c in row])
        book.save(path)
        return path
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator=newline)
    buffer.writelines(delimiter.join(row) + newline for row in preamble)
    for row in rows:
        writer.writerow(map(text, row))
        buffer.write((delimiter * (len(row) - 1) + newline + newline) * flags.get("gaps", False))
    raw = buffer.getvalue().encode(encoding)
    path.write_bytes(gzip.compress(raw) if flags.get("gzip") else raw)
    return path


def read(*paths, **options):
    with warnings.catch_warnings(action="ignore", category=gx.DataWarning):
        return gx.read_data(*paths, **COLUMNS | options)


@pytest.fixture(scope="module")
def genes(tmp_path_factory):
    return write(tmp_path_factory.mktemp("clean") / "genes.csv", GENES)


@pytest.fixture(scope="module")
def clean(genes):
    return read(genes, write(genes.with_name("phenotypes.csv"), PHENOTYPES))


def test_the_clean_files(clean):
    assert clean["sample"].values.tolist() == ["007", "7", "010", "é2", "1e3"]
    assert clean.y.values.tolist() == [1.5, -2.25, 1234.5, 0.125, 3]
    assert clean.env.values.tolist() == ["age", "site[Nord]"]
    assert clean.E.values.T.tolist() == [[40, 51.5, 38, 45, 47], [0, 1, 0, 0, 1]]
    assert clean.G.values.T.tolist() == [[0, 0.25, 0.5, 1, 1.25], [0, -1, -2.5, -4, -5]]


@settings(max_examples=300)
@given(forms, forms, st.booleans(), st.booleans(), st.permutations(range(5)))
@pytest.mark.slow
def test_any_form_reads_the_same(
    clean, tmp_path_factory, form, gene_form, transposed, shouting, order
):
    folder = tmp_path_factory.mktemp("form")
    rows = [[row[c] for c in order] for row in PHENOTYPES]
    if shouting:
        rows[0] = [name.title() if name == "Größe" else name.upper() for name in rows[0]]
        rows[3] = ["kÖLN" if cell == "Köln" else cell for cell in rows[3]]
    gene_rows = list(zip(*GENES, strict=True)) if transposed else GENES
    found = read(
        write(folder / "genes", gene_rows, **gene_form), write(folder / "traits", rows, **form)
    )
    xr.testing.assert_identical(found, clean)


def test_counts_are_reported(tmp_path, genes, caplog):
    path = write(tmp_path / "p.csv", [*PHENOTYPES[:-1], ["x", 1, 2, "Nord", ""]])
    with caplog.at_level("INFO", "gxe_xr"), told() as said:
        gx.read_data(genes, path, **COLUMNS)
    assert "matched 5" in said[0] and "('1e3')" in said[0]
    assert "6 samples" in caplog.text and "kept 4 rows" in caplog.text


def changed(row, column, value):
    rows = [list(each) for each in PHENOTYPES]
    rows[row][column] = value
    return rows


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (changed(2, 2, "fifty"), {}, r"p\.csv, line 3, column 'age', has 'fifty'.*missing_values.*categorical"),
        (changed(2, 1, "<0.1"), {}, "line 3, column 'Größe', has '<0.1'"),
        (changed(2, 1, "2,25"), {}, "has '2,25'"),
        (PHENOTYPES, {"env": "agee"}, "Did you mean 'age'"),
        (PHENOTYPES, {"id_column": "idd"}, "Did you mean 'id'"),
        (PHENOTYPES, {"env": "größe"}, "already in `outcome`"),
        (changed(2, 0, "007"), {}, "repeated sample IDs: '007'.*repeated_ids"),
        (changed(0, 4, "age"), {}, "several columns named 'age'"),
        ([*PHENOTYPES, ["z", 1, 2]], {}, "line 8, has 3 fields"),
        ([*PHENOTYPES, ["z", 1, 2, "a", "b", "c"]], {}, "line 8, has 6 fields"),
        ([PHENOTYPES[0], ["10", 1, 2, "a", "b"]], {}, "no shared sample IDs.*'007'.*'10'.*leading zeros"),
        ([PHENOTYPES[0], ["7", "1,234", 2, "a", "b"]], {}, "'1,234'.*`decimal`"),
        ([["a", "b", *PHENOTYPES[0][1:4]], ["7", "010", 1, 2, "x"], ["010", "7", 1, 2, "y"]], {}, "'a', 'b'.*id_column"),
        (PHENOTYPES[:1], {}, "has no table"),
    ],
)  # fmt: skip
def test_ambiguity_is_named(tmp_path, genes, rows, options, message):
    with pytest.raises(ValueError, match=message):
        read(genes, write(tmp_path / "p.csv", rows), **options)


def test_options_settle_it(tmp_path, genes):
    path = write(
        tmp_path / "p.csv",
        [
            PHENOTYPES[0],
            ["7", "1,234", 10, "a", ""],
            ["010", 5, 2, "b", ""],
            ["007", "nd", 3, "b", ""],
        ],
    )
    assert read(genes, path, decimal=".", missing_values="ND").y.values.tolist() == [1234, 5]
    data = read(
        genes, path, decimal=",", missing_values=["nd"], categorical="AGE", reference={"Site": "B"}
    )
    assert data.y.values.tolist() == [1.234, 5] and data.env.values.tolist() == [
        "age[10]",
        "site[a]",
    ]
    path.write_bytes("id;Größe;age;site\n7;1;2;Łódź\n010;2;3;Brno\n".encode("cp1250"))
    assert read(genes, path, encoding="cp1250").env.values[1] == "site[Łódź]"


def test_minus_nine_is_missing_in_plink_style_files_only(tmp_path, genes):
    path = tmp_path / "p.txt"
    path.write_text(
        "#FID  IID\tGröße age site\nf 7 -9.0 1 a\nf 010 2 -9 a\nf 007 3 4 b\nf 1e3 3 5 a\n", "utf-8"
    )
    assert read(genes, path)["sample"].values.tolist() == ["007", "1e3"]
    with told() as said:
        assert gx.read_data(genes, write(path, changed(1, 2, -9)), **COLUMNS).E[0, 0] == -9
    assert any("line 2, column 'age'" in words for words in said)


def test_several_files_side_by_side_or_stacked(tmp_path, genes, clean):
    left = write(tmp_path / "a.csv", [row[:2] for row in PHENOTYPES])
    right = write(
        tmp_path / "b.tsv", [[r[0], *r[2:]] for r in PHENOTYPES[:1] + PHENOTYPES[:0:-1]], "\t"
    )
    xr.testing.assert_identical(read(genes, [left, right]), clean)
    top, bottom = write(left, PHENOTYPES[:4]), write(right, PHENOTYPES[:1] + PHENOTYPES[4:])
    xr.testing.assert_identical(read(genes, [top, bottom]), clean)
    with pytest.raises(ValueError, match="in another file too"):
        read(genes, [write(left, PHENOTYPES), write(right, [r[:2] for r in changed(1, 1, 9)])])


def test_row_names_as_r_writes_them(tmp_path, genes, clean):
    path = write(tmp_path / "p.txt", [PHENOTYPES[0][1:], *PHENOTYPES[1:]], " ")
    xr.testing.assert_identical(read(genes, path), clean)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("between", ["", "/"])
def test_letter_pairs(tmp_path, transposed, between):
    calls = {"rs1": "AA AG GA GG AA AA", "rs2": "tt TT CT TT 00 TT", "rs3": "CC CC CC CC CC --"}
    rows = [["snp", *IDS], *([k, *map(between.join, v.split())] for k, v in calls.items())]
    path = write(tmp_path / "g.csv", list(zip(*rows, strict=True)) if transposed else rows)
    data = read(path, write(tmp_path / "p.csv", PHENOTYPES), outcome=None)
    np.testing.assert_array_equal(data.G.T, [[0, 1, 1, 2, 0, 0], [0, 0, 1, 0, 0.2, 0], [0] * 6])
    assert (data.counted_allele.values.tolist(), data.other_allele.values.tolist()) == (
        ["G", "C", ""],
        ["A", "T", "C"],
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*GENES[:-1], ["1e3", "low", 1]], "line 7, column 'g1', has 'low'"),
        ([*GENES, GENES[1]], "g.csv has repeated sample IDs: '007'"),
        ([["id", "g", "g"], *GENES[1:]], "'g' more than once"),
        ([["id", "7", "010"], ["7", 1, 2], ["010", 3, 4]], "genes_in"),
        ([["id", "rs1"], ["7", "AG"], ["010", "CC"]], "more than two alleles .'rs1'"),
    ],
)
def test_bad_gene_tables(tmp_path, rows, message):
    with pytest.raises(ValueError, match=message):
        read(write(tmp_path / "g.csv", rows), write(tmp_path / "p.csv", PHENOTYPES))


def test_a_guessed_code_page_is_reported_and_mixed_encodings_are_refused(tmp_path, genes):
    path = write(tmp_path / "p.csv", PHENOTYPES, encoding="cp1252")
    with told() as said:
        gx.read_data(genes, path, **COLUMNS)
    assert "line 1, is not UTF-8 text, and was read as Windows-1252" in said[0]
    path.write_bytes(write(path, PHENOTYPES).read_bytes() + "x,1,2,Köln,\n".encode("cp1252"))
    with pytest.raises(ValueError, match="line 8, is not UTF-8 text, but other lines are"):
        read(genes, path)


def test_an_opendocument_sheet_is_read(tmp_path):
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = [["id", "y"], ["a", "1.5"], ["b", "2.5"]]
    body = "".join(
        f"<table:table-row>{''.join(map(cell.format, r))}</table:table-row>" for r in rows
    )
    with zipfile.ZipFile(tmp_path / "p.ods", "w") as file:
        file.writestr("mimetype", kind)
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f'<table:table table:name="s">{body}</table:table>')
    (tmp_path / "g.csv").write_text("id,g1\nb,0\na,2\n")
    data = gx.read_data(tmp_path / "g.csv", tmp_path / "p.ods", outcome="y")
    assert data.y.to_series().to_dict() == {"a": 1.5, "b": 2.5}
