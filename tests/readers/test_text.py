"""Text comes back as it was written, however it was encoded and compressed."""

import bz2
import gzip
import lzma
import random
import shutil
import tracemalloc

import pytest
import xarray as xr
from xopen import xopen

import gxe_xr as gx
from gxe_xr.readers.text import BLOCK_BYTES, read_lines, read_text

from .test_misreads import CASES

pytestmark = pytest.mark.filterwarnings("ignore:.*read as Windows-1252:gxe_xr.DataWarning")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
WESTERN = ["Müller", "José", "µg", "°C", "Größe", "é2", "±5", "O’Neil", "FRANÇOIS", "€", "×", "Île"]
OTHER = ["Łódź", "β-gene", "北京", "Москва", "≥5"]
CELLS = [["0", "1", "2"], ["0.125", "-3.5"], ["A/G", "--", "0|1"], ['"-"', "<0.1", "#N/A", ""]]
ROW = "s1,0,1,2.5,north\n"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_short_tables_with_a_few_accents(tmp_path, encoding):
    rng, path = random.Random(0), tmp_path / "p.csv"
    for _ in range(200):
        width, cells = rng.choice([2, 3, 8]), rng.choice(CELLS)
        rows = [[f"s{i}", *rng.choices(cells, k=width)] for i in range(rng.choice([2, 3, 6, 40]))]
        for word in rng.choices(WESTERN + OTHER * (encoding != "cp1252"), k=rng.randrange(4)):
            rng.choice(rows)[rng.randrange(width)] = word
        text = "\n".join(map(rng.choice(",;\t ").join, rows)) + "\n"
        path.write_text(text, encoding, newline=rng.choice(["\n", "\r\n"]))
        assert read_text(path) == text


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_large_file_with_its_first_accent_at_the_end_is_not_held(tmp_path, encoding, monkeypatch):
    monkeypatch.setattr("gxe_xr.readers.text.STREAMED_BYTES", 2**18)
    (path := tmp_path / "g.csv").write_text(ROW.replace(",", ",0" * 99) * 5000 + "José\n", encoding)
    read_text(path)  # chardet loads its own tables once
    tracemalloc.start()
    try:
        assert max(read_lines(path, None)(), key=lambda line: line[0] == "J") == "José"
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("blocks", [1, 2, 3])
@pytest.mark.parametrize("shift", [-3, -2, -1, 0])
def test_an_accent_at_the_edge_of_a_block(tmp_path, encoding, blocks, shift):
    text = (ROW * BLOCK_BYTES)[: blocks * BLOCK_BYTES + shift] + "€\n" + ROW * 9000
    (path := tmp_path / "g.csv").write_text(text, encoding, newline="\n")
    assert read_text(path) == text


@pytest.mark.parametrize(
    ("raw", "encoding", "message"),
    [
        (
            ("é\n" + ROW * 20_000).encode() + b"\xe9\n",
            None,
            "line 20002, is not UTF-8 text, but other",
        ),
        (b"id,x\n1,\x81\n", None, "line 2, is not cp1252 text"),
        (ROW.encode("utf-16")[:-1], None, "not whole utf-16 text"),
        (bytes(range(256)), None, "not a text file"),
        (ROW.encode(), "western", "'western' is unknown"),
    ],
    ids=["mixed", "no such letter", "cut short", "binary", "no such encoding"],
)
def test_what_is_not_text_is_refused(tmp_path, raw, encoding, message):
    (path := tmp_path / "p.csv").write_bytes(raw)
    with pytest.raises(ValueError, match=message):
        read_text(path, encoding)


def test_a_mark_counts_more_than_the_encoding_that_is_given(tmp_path):
    (path := tmp_path / "p.csv").write_text("id,Łódź\n", "utf-16")
    assert read_text(path, "cp1250") == "id,Łódź\n"


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst"])
def test_a_compressed_file_is_read_whole_or_refused(tmp_path, suffix):
    text = "".join(f"s{i},{i * i}\n" for i in range(5000))
    with xopen(path := tmp_path / f"g.csv.{suffix}", "wb", threads=0) as file:
        file.write(text.encode())
    assert read_text(path) == text
    raw = path.read_bytes()
    for damaged in (raw[:12], raw[: len(raw) // 2], raw[:-2], raw[:12] + bytes(99) + raw[111:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=rf"g\.csv\.{suffix} .* truncated or damaged"):
            read_text(path)


@pytest.mark.parametrize("name", ["g.csv", "g.csv.gz"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_the_contents_tell_the_compression_and_may_be_several_streams(tmp_path, name, pack):
    (path := tmp_path / name).write_bytes(pack(ROW.encode()) * 2)
    assert read_text(path) == ROW * 2


@pytest.fixture
def pvar(tmp_path):
    pytest.importorskip("pgenlib")
    return shutil.copytree(CASES / "psam-one-column", tmp_path / "set") / "g.pvar"


def read_beside(pvar):
    return gx.read_data(pvar.with_suffix(".pgen"), pvar.with_name("p.csv"), outcome="y")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_pvar_with_blank_lines(pvar, encoding):
    clean = read_beside(pvar)
    pvar.write_text(pvar.read_text().replace("\n", "\n\n"), encoding)
    xr.testing.assert_identical(read_beside(pvar), clean)


@pytest.mark.parametrize(("end", "cause"), [("\n", "a blank line"), ("1\t5\n", "line 5 of g.pvar")])
def test_a_fault_far_down_a_pvar_is_named(pvar, end, cause, monkeypatch):
    monkeypatch.setattr("gxe_xr.readers.text.STREAMED_BYTES", 40)
    pvar.write_text(pvar.read_text() + end)
    with pytest.raises(ValueError, match=rf"g\.pvar is not .*{cause}"):
        read_beside(pvar)
