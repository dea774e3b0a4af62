"""Layouts in which a careless reader would pair the wrong samples, or invent or lose a gene."""

import openpyxl
import pytest

import gxe_xr as gx

pytestmark = pytest.mark.filterwarnings("ignore::gxe_xr.DataWarning")
GENES = "id,a|1,1.5|2,2.5|3,3.5"
TRAITS = "id,y,age|3,3.5,7|1,1.5,5|2,2.5,6"


@pytest.fixture
def read(tmp_path):
    def read(*texts, **options):
        paths = [tmp_path / f"{i}.csv" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text.replace("|", "\n") + "\n")
        return gx.read_data(paths[0], paths[1:], outcome="y", env="age", **options)

    return read


# In each case there is one gene, which equals y, and age is y + 3.5.
@pytest.mark.parametrize(
    ("texts", "gene"),
    [
        ([",id,a|1,S1,1.5|2,S2,2.5|3,S3,3.5", ",line,y,age|1,S3,3.5,7|2,S1,1.5,5|3,S2,2.5,6"], "a"),
        ([",line,a|1,11,1.5|2,12,2.5|3,13,3.5", ",line,y,age|1,13,3.5,7|2,11,1.5,5|3,12,2.5,6"], "a"),
        ([",a|1,1.5|2,2.5|3,3.5", ",y,age|1,1.5,5|2,2.5,6|3,3.5,7"], "a"),
        (["Unnamed: 0,id,a|0,1,1.5|1,2,2.5|2,3,3.5", TRAITS], "a"),
        (["id,y,a|1,1.5,1.5|2,2.5,2.5|3,3.5,3.5", TRAITS], "a"),
        ([GENES, "sample_id,y,patient_id|1,1.5,3|2,2.5,1|3,3.5,2", ",patient_id,age|1,2,7|2,3,5|3,1,6"], "a"),
        ([GENES, "batch,id,y,age|#N/A,1,1.5,5|x,2,2.5,6|x,3,3.5,7"], "a"),
        (["symbol,probe,1,2,3|#N/A,p1,1.5,2.5,3.5", TRAITS], "p1"),
        (["Geneid,Chr,Start,End,Strand,Length,1,2,3|7000,chr1,5,9,+,4,1.5,2.5,3.5|Source: core", TRAITS], "7000"),
        (["!Sample_title,t1,t2,t3|!Sample_geo,1,2,3|ID_REF,1,2,3|p1,1.5,2.5,3.5|!table_end", TRAITS], "p1"),
    ],
)  # fmt: skip
def test_right_pairs(read, texts, gene):
    data = read(*texts, id_column="sample_id" if len(texts) > 2 else None)
    assert data.gene.values.tolist() == [gene] and data.sizes["sample"] == 3
    assert (data.G[:, 0] == data.y).all() and (data.E[:, 0] == data.y + 3.5).all()


@pytest.mark.parametrize(
    ("texts", "options", "message"),
    [
        ([GENES, ",id,y,age|1,003,3.5,7|2,001,1.5,5|3,002,2.5,6"], {}, "no shared.*leading zeros"),
        ([GENES, "id,plot,y,age|L1,3,3.5,7|L2,1,1.5,5|L3,2,2.5,6"], {}, "no shared.*id_column"),
        ([",X1,X2,X3|1,1.5,2.5,3.5|2,1,2,3|3,4,5,6", TRAITS], {}, "genes_in"),
        (
            [GENES, 'id,y,age,note|1,1.5,5,"redo|2,2.5,6,ok|3,3.5,7,"redo'],
            {},
            "line 2, opens a quote",
        ),
        ([GENES, "id;y;age|1;1.250;5|2;901;6|3;1.5;7"], {"decimal": ","}, "has '1.5'"),
    ],
)
def test_refusals(read, texts, options, message):
    with pytest.raises(ValueError, match=message):
        read(*texts, **options)


def test_traw_keeps_its_alleles(read):
    traw = "CHR SNP (C)M POS COUNTED ALT f_1 f_2|1 rs1 0 10 G A 0 2|1 rs2 0 20 T C 1 1"
    data = read(traw, "FID IID y age|f 2 1 5|f 1 2 6")
    assert data.G.sel(gene="rs1").values.tolist() == [2, 0]
    assert data.counted_allele.values.tolist() == ["G", "T"] and data.position.values.tolist() == [
        10,
        20,
    ]


def test_genes_and_phenotypes_on_two_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "both.xlsx"
    for name, text in {"pheno": TRAITS, "geno": GENES}.items():
        sheet = book.create_sheet(name)
        for row in text.split("|"):
            sheet.append(row.split(","))
    book.save(path)
    with pytest.raises(ValueError, match="gene_sheet"):
        gx.read_data(path, path, outcome="y", env="age")
    data = gx.read_data(path, path, outcome="y", env="age", gene_sheet="geno")
    assert (data.G.sel(gene="a") == data.y).all()


def from_lines(folder, genes, traits=None, **options):
    paths = [folder / "g.txt", folder / ("p.txt" if traits else "g.txt")]
    for path, lines in zip(paths, (genes, traits or genes), strict=True):
        path.write_text("\n".join(lines) + "\n")
    return gx.read_data(*paths, outcome="y", **options)


def test_dropouts_do_not_turn_a_mapping_round(tmp_path):
    genes = ["id,m", *(f"{i},{i % 3}" for i in range(1, 25) if i != 5)]
    traits = ["id,y", *(f"{i},{i}.5" for i in range(1, 25) if i != 4)]
    data = from_lines(tmp_path, genes, traits, match_ids={i: i % 24 + 1 for i in range(1, 25)})
    assert data.y.sel(sample="2") == 3.5


def test_families_count_in_either_column(tmp_path):
    genes = ["IID FID m", *(f"s{i} {'B' if i < 2 else 'A'}{i} {i % 3}" for i in range(12))]
    traits = ["FID IID y", *(f"A{i} s{i} {i}.5" for i in range(12))]
    assert from_lines(tmp_path, genes, traits).y.values.tolist() == [i + 0.5 for i in range(2, 12)]


def test_a_lone_allele_column_is_kept(tmp_path):
    genes, traits = (
        ["snp,A1,s0,s1,s2", "m1,A,2,0,1", "m2,C,0,1,1"],
        ["id,y", "s0,1.5", "s1,2.5", "s2,4"],
    )
    assert from_lines(tmp_path, genes, traits).counted_allele.values.tolist() == ["A", "C"]


def test_partial_calls_and_unused_marks_are_refused(tmp_path):
    rows = [f"{i}.5,{i % 5 + 1},{i % 3 + 1},{i % 2 + 1},{i % 3 + 1}" for i in range(12)]
    cross = ["y,m1,m2,m3,m4", ",1,1,2,X", ",0,10.5,0,5", *rows]
    with pytest.raises(ValueError, match="codes 4 or 5"):
        from_lines(tmp_path, cross)
    assert from_lines(tmp_path, cross, missing_values={"genes": [4, 5]}).G.max() == 3
    with pytest.raises(ValueError, match="use the key 'genes'"):
        from_lines(tmp_path, [cross[0], *rows], missing_values={"m1": 5})
