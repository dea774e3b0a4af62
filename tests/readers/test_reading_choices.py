"""Who is matched, which allele is counted, what is missing and which columns are genes."""

import re

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.cli import main

from .test_misreads import told

TRAITS = "id,y|a,1|b,2|c,3"


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", "utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    def read(genes, traits=None, **options):
        path = write("g.csv", genes)
        traits = write("p.csv", traits) if traits else path
        return told(gx.read_data, path, traits, outcome="y", **options)

    return read


def tables(ours, theirs):
    """Write a gene that equals y, with the phenotypes in reverse."""
    genes, traits = ([f"{x},{i}.5" for i, x in enumerate(ids.split())] for ids in (ours, theirs))
    return "|".join(["id,g", *genes]), "|".join(["id,y", *traits[::-1]])


FORMS = [
    ("s1 s2 s3", "S1 S2 S3", "case"),
    ("001 002 010", "1 2 10", "zeros"),
    ("A.1 A.2 X3.B", "A-1 A-2 3-B", "punctuation"),
    ("a.01 a.02 a.03", "A-1 A-2 A-3", "form"),
    ("T.A1.01 T.A2.06 T.A10.01", "T-A1 T-A2 T-A10", "prefix"),
    ("f_a f_b g_c", "a b c", "suffix"),
]


@pytest.mark.parametrize(("ours", "theirs", "rule"), FORMS)
def test_ids_that_differ_in_form(read, ours, theirs, rule):
    with pytest.raises(ValueError, match=f'differ only.*match_ids="{rule}"'):
        read(*tables(ours, theirs))
    for each in (rule, "auto"):
        data, said = read(*tables(ours, theirs), match_ids=each)
        assert data.G[:, 0].values.tolist() == data.y.values.tolist() == [2.5, 1.5, 0.5]
        assert not said


@pytest.mark.parametrize(
    ("ours", "theirs", "rule"),
    [
        ("a-1 b-1 c-1", "a b c", lambda text: text[:1]),
        ("a-1 b-1 c-1", "a b c", lambda text: text[:-2]),
        ("a-1 b-1 c-1", "a b c", 1),
        ("1 2 3", "2 3 4", lambda text: int(text) + 1),
        ("1 2 3", "2 3 1", {1: 2, 2: 3, 3: 1}),
        ("a b c", "x y1 c", pd.Series({"x": "a", "y1": "b"})),
    ],
)
def test_functions_and_mappings(read, ours, theirs, rule):
    data, _ = read(*tables(ours, theirs), match_ids=rule)
    assert data.G[:, 0].values.tolist() == data.y.values.tolist() == [2.5, 1.5, 0.5]


def test_a_match_must_be_one_to_one_and_a_partial_one_is_explained(read):
    for rule in ("auto", 1, {"a-1": "a", "a-6": "a"}):
        with pytest.raises(ValueError, match="one to one: 'a' fits 'a-1', 'a-6'"):
            read(*tables("a-1 a-6 b-1", "a b"), match_ids=rule)
    assert "leading zeros" in read(*tables("08 09 10 11", "8 9 10 11"))[1]


def test_families(read):
    raw = "FID IID PAT MAT SEX PHENOTYPE m_A|f 1 0 0 1 -9 0|f 2 0 0 1 -9 2"
    for traits in (
        "FID IID y|g 1 9|f 1 1|f 2 2",
        "y,id,family|9,1,g|1,1,f|2,2,f",
        "FID IID y|0 1 1|0 2 2",
    ):
        assert read(raw, traits, repeated_ids=True)[0].y.values.tolist() == [1, 2]
    with pytest.raises(ValueError, match="in family 'g'"):
        read(raw, "FID IID y|g 1 1|g 2 2")
    with pytest.raises(ValueError, match="in several families"):
        read("id,m|1,0|2,2", "FID IID y|g 1 9|f 1 1|f 2 2", repeated_ids=True)


@pytest.mark.parametrize(
    ("genes", "counts", "counted"),
    [
        ("id,m,n|a,A,B|b,H,B|c,B,H", [[0, 1, 2], [2, 2, 1]], "BB"),
        ("id,m,n|a,A,H|b,H,H|c,A,A", [[0, 1, 0], [1, 1, 0]], None),
        ("id,m,n|a,B,D|b,D,B|c,B,H", [[0, 2, 0], [2, 0, 1]], "DD"),
        ("id,m,n|a,A,C|b,G,T|c,A,Y", [[0, 2, 0], [0, 2, 1]], "GT"),
        ("id,m,n|a,AA,CC|b,G,NN|c,AA,CT", [[0, 2, 0], [0, 0.5, 1]], "GT"),
        ("id,m,n|a,BB,NN|b,NN,BB|c,BB,BB", [[0, 2, 0], [2, 0, 0]], "NN"),
        ("id,m,n|a,AA,CC|b,AN,CT|c,AG,CC", [[0, 0.5, 1], [0, 1, 0]], "GT"),
        ("id,m,n,odd|a,AA,CC,AA|b,AG,CT,??x|c,AA,CC,AG", [[0, 1, 0], [0, 1, 0]], "GT"),
        ("ID,REF,ALT,a,b,c|m,A,G,0/1,1,0|n,C,T,0/0,1/1,./.|odd,A,G,0/2,0/0,0/1", [[1, 2, 0], [0, 2, 1]], "GT"),
        ("ID,REF,ALT,a,b,c|m,A,G,1,2,0|n,C,T,0,2,1", [[1, 2, 0], [0, 2, 1]], "GT"),
    ],
)  # fmt: skip
def test_calls(read, genes, counts, counted):
    data, _ = read(genes, TRAITS)
    assert data.G.values.T.tolist() == counts
    assert counted is None or "".join(data.counted_allele.values) == counted


def test_rqtl_layouts(read):
    rows = [r.split(",") for r in ["y,id,m,n", ",,1,X", ",,0,2.5", "1,a,A,H", "2,b,B,A", "3,c,H,A"]]
    joined = [
        list(map(",".join, x)) for x in (rows, zip(*rows, strict=True), [r[1:] for r in rows])
    ]
    for lines, traits in zip(joined, [None, None, TRAITS], strict=True):
        data, said = read("|".join(lines), traits)
        assert data.G.values.T.tolist() == [[0, 2, 1], [1, 0, 0]] and not said
        assert data.position.values.tolist() == [0, 2.5] and data.y.values.tolist() == [1, 2, 3]


def test_marks_keep_to_their_place(read):
    genes, traits = "id,m|a,0|b,-999|c,4.5|d,1.5", "id,y|a,1|b,2|c,3|d,0"
    assert read(genes, traits, missing_values=[0, -999])[0].G.values.T.tolist() == [[0, 2.25, 4.5]]
    assert read(genes, traits, missing_values={"genes": [0, -999]})[0].G[0, 0] == 3
    assert "has -999 among its genes" in read(genes, traits)[1]
    traits = "FID IID y arm|a a 1 NONE|b b 2 none|c c 3 drug"
    assert read(genes, traits, env="arm")[0].y.values.tolist() == [2, 3]
    with pytest.raises(ValueError, match="is a bound") as error:
        read(genes, "id,y|a,1|b,<0.1|c,3")
    assert "missing_values" not in str(error.value)


ONE = "y,flag,g1,g2,g3,score|1,0,.1,3.2,-1,7|2,1,.5,-2.1,4.5,3|3,1,2.7,.3,.2,9"


@pytest.mark.parametrize(
    "choice",
    [None, "g*", "g1:g3", slice("g1", "g3"), ["G1", "g2", "g3"], r"^g\d", re.compile(r"\d"), lambda name: len(name) == 2],
)  # fmt: skip
def test_gene_columns(read, choice):
    data, said = read(ONE, gene_columns=choice)
    assert data.gene.values.tolist() == ["g1", "g2", "g3"]
    assert "unlike the rest: 'flag', 'score'" in said if choice is None else not said


def test_a_mistyped_gene_column(read):
    with pytest.raises(ValueError, match="Did you mean 'flag'"):
        read(ONE, gene_columns=["flagg"])


def test_marker_maps(read, write):
    maps = [
        write("map.csv", "marker;chr;cM|n-1;X;2,5|other;1;3|m;2;7"),
        write("plink.map", "X n-1 2.5 0|2 m 7 0"),
        pd.DataFrame({"chr": ["X", 2], "pos": [2.5, 7]}, ["n-1", "m"]),
    ]
    for each in maps:
        data, said = read("id,m,n.1,o|a,0,1,2|b,1,1,0|c,2,0,0", TRAITS, marker_map=each)
        assert data.chromosome.values.tolist() == ["2", "X", "0"] and "no place for 'o'" in said
        assert data.position.values.tolist() == [7, 2.5, 0]


def test_x_is_tested_among_those_with_two():
    rng = np.random.default_rng(0)
    genes = np.vstack([rng.binomial(2, 0.4, (150, 40)), 2 * rng.binomial(1, 0.4, (150, 40))])
    genes[:, 0] = 2 * rng.binomial(1, 0.4, 300)
    data = gx.make_data(rng.normal(size=300), genes).assign_coords(
        chromosome=("gene", ["chrX"] * 40)
    )
    assert (gx.snp_statistics(data).hwe < 1e-6).values.tolist() == [True] + [False] * 39


def test_flags(write, tmp_path):
    genes = write(
        "g.csv",
        "id,m,n,o|" + "|".join(f"g{i},{i % 3},{9 * (i == 4) or i % 2},1" for i in range(12)),
    )
    traits = write("p.csv", "id,y|" + "|".join(f"p{i},{i * 7 % 5}.5" for i in range(12)))
    pairs = write("ids.txt", "|".join(f"g{i} p{i}" for i in range(12)))
    arguments = [
        "fit", genes, traits, "--outcome", "y", "--match-ids", pairs, "--gene-columns", "m:n", "--dosages",
        "--missing-values", "genes=9", "--marker-map", write("map.csv", "marker,chr,bp|m,1,5|n,2,6"),
        "--draws", 10, "--warmup", 10, "--chains", 1, "-q", "-o", tmp_path / "out.nc",
    ]  # fmt: skip
    assert main(list(map(str, arguments))) == 0
    post = gx.load(tmp_path / "out.nc")
    assert post.position.to_series().to_dict() == {"m": 5, "n": 6} and post.samples == 12


@pytest.mark.parametrize(
    "text",
    [
        "y,sex,m,n|,M,AA,AG|1,F,AG,GG|2,F,AA,AA|3,M,GG,AG",
        "y,m,n,o|,3,3,4|,5,7,9|1,4,4,6|2,8,3,5|3,9,9,4",
    ],
)
def test_samples_without_an_outcome_are_no_map(read, text):
    data, said = read(text)
    assert "chromosome" not in data.coords and "Dropped" in said


def test_totals_are_neither_genes_nor_samples(read):
    data, said = read("gene,chr,a,b,c|m,1.0,1,2,3|n,2.0,4,5,7|Total,,5,7,10", TRAITS)
    assert data.chromosome.to_series().to_dict() == {"m": "1", "n": "2"} and "totals" in said
    assert read("id,y,m|a,1,4|b,2,5|Total,3,9")[0].y.values.tolist() == [1, 2]


def test_gene_names_right_of_the_samples(read):
    genes = "a,b,c,gene|1,2,3,m|4,5,7,n"
    with pytest.raises(ValueError, match="sample 'a' first"):
        read(genes, TRAITS)
    assert read(genes, TRAITS, label_column="gene")[0].G.sel(gene="n").values.tolist() == [4, 5, 7]


def test_an_id_with_a_hash_in_one_table(read):
    data, said = read('id,y,m,note|#B7,1,4,"a, b"|#a comment|b,2,5,c|c,3,7,d')
    assert data["sample"].values.tolist() == ["#B7", "b", "c"] and "read as data" in said
