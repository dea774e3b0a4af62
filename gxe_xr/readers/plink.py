"""PLINK 1 and 2 file sets. The libraries read the calls, but for those of a large .bed."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data.genotypes.alleles import MULTIALLELIC, genotype_array
from ..data.genotypes.packed import Calls, Store
from ..data.genotypes.tallies import LOW_BITS
from ..data.identity import Samples
from ..errors import warn
from ..execution.blocks import each_block
from ..system.files import start_of
from ..system.memory import batches
from .packing import Given, Labels, Rows, Source, encoded, variant_source
from .text import as_plain_text, companion, optional_module, read_lines, read_text
from .values import to_number
from .variants import FAILED, GeneFile, Variant, check_size, has_failed, unreadable

PVARS = (".pvar", ".pvar.zst", ".pvar.gz")
BED_START = b"\x6c\x1b\x01"
HEADINGS = re.compile(r"#?(fid|iid|chr|chrom|chromosome)", re.IGNORECASE)
# A .bim as PLINK writes it, with one kind of separator and nothing to tidy.
PLAIN_BIM = re.compile(
    r'(?:\w[^\s"]*+(?:\t[^\s"]++){2}\t[0-9]{1,18}+(?:\t[^\s"]++){2}\n)++'
    r'|(?:\w[^\s"]*+(?: [^\s"]++){2} [0-9]{1,18}+(?: [^\s"]++){2}\n)++'
)


def _split(line: str, least: int) -> list[str]:
    for fields in (line.split("\t"), line.split(), line.split(";"), line.split(",")):
        if len(fields) >= max(least, 2) and all(" " not in f.strip() for f in fields[:1]):
            return [field.strip().strip('"') for field in fields]
    return line.split()


def read_fields(
    path: Path, least: int, encoding: str | None = None
) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Return the header, if any, and the numbered rows of a file such as .fam or .bim."""
    return _fields(path, read_text(path, encoding), least)


def _fields(path: Path, text: str, least: int) -> tuple[list[str], list[tuple[int, list[str]]]]:
    header: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip(" \t,;") or line.startswith(("##", "# ")):
            continue
        fields = _split(line.strip(), least)
        is_named = "IID" in line[:9].upper() or not any(map(str.isdecimal, fields))
        if not rows and HEADINGS.fullmatch(fields[0]) and is_named:
            header = [field.lstrip("#").upper() for field in fields]
            continue
        width = len(header or (rows[0][1] if rows else fields))
        if len(fields) < least or len(fields) != width:
            raise ValueError(
                f"{path}, line {number}, has {len(fields)} fields, not {max(width, least)}. Mend "
                "the row, but keep one row for each sample or variant, in their order."
            )
        rows.append((number, fields))
    if not rows:
        raise ValueError(f"{path} has no rows. Copy or export it again.")
    return header, rows


def _position(path: Path, line: int, text: str) -> int:
    number = int(text) if text.isdecimal() else to_number(text, ".")
    if text == "NA":
        return 0  # PLINK's unknown position
    if number is None or number % 1 or abs(number) > 2**62:
        raise ValueError(f"{path}, line {line}, has the position {text!r}. Write a whole number.")
    return int(number)


def _check_sample_count(path: Path, fam: Path, samples: int, variants: int) -> None:
    """Compare the .bed with its .fam: by its size, and by the spare bits after each variant."""
    if start_of(path, 3) != BED_START:
        return  # for bed-reader to judge
    width, size = -(-samples // 4), path.stat().st_size - 3
    remedy = "Restore the original, and remove samples with plink2 --remove, never by editing it."
    if size != width * variants:
        raise ValueError(
            f"{path} is not a whole, valid PLINK file for the {samples:,} samples of its .fam and the "
            f"{variants:,} variants of its .bim. It was cut short, or one of those was edited. {remedy}"
        )
    last = np.array(np.memmap(path, np.uint8, "r", 3, (min(variants, 5000), width))[:, -1])
    slots, used = (last[:, None] >> np.array([0, 2, 4, 6])) & 3, samples % 4 or 4
    # Writers fill the spare bits with zeros, or with one other value.
    if len(np.unique(slots[:, used:])) > 1:
        raise ValueError(
            f"{path} holds genotypes for more samples than the {samples:,} of {fam}, so that has lost "
            f"a row, and every later sample would get another's genotypes. {remedy}"
        )
    if (slots[:, used:] > 1).any():
        warn(f"The padding of {path} may hold one more sample. Check that {fam} has lost no row.")
    elif used > 1 and len(last) >= 20 and not slots[:, used - 1].any() and slots[:, 0].any():
        warn(f"The last sample of {path} looks like padding. Check that {fam} has gained no row.")


def _read_bim(path: Path, encoding: str | None) -> Labels:
    if PLAIN_BIM.fullmatch(text := read_text(path, encoding)):
        cells = text.split()
        chromosome, names, counted, other = (cells[c::6] for c in (0, 1, 4, 5))
        position = list(map(int, cells[3::6]))
    else:
        markers = _fields(path, text, 5)[1]
        position = [_position(path, line, fields[-3]) for line, fields in markers]
        chromosome, names, counted, other = ([f[c] for _, f in markers] for c in (0, 1, -2, -1))
    labels = {
        "names": names, "chromosome": chromosome, "position": position, "counted_allele": counted,
        "other_allele": other,
    }  # fmt: skip
    return {key: np.array(values) for key, values in labels.items()}


def _bed_counts(path: Path, shape: tuple[int, int], rows: Rows, part: slice) -> Any:
    from bed_reader import open_bed

    try:
        bed = open_bed(path, iid_count=shape[0], sid_count=shape[1])
        return bed.read((rows, part), dtype="float32")
    except (ValueError, OSError) as error:
        raise unreadable(path, "PLINK file", error) from error


def _bed_block(path: Path, shape: tuple[int, int], rows: Rows, part: slice) -> Store:
    n, width, count = shape[0], -(-shape[0] // 4), part.stop - part.start
    with path.open("rb") as file:
        if file.read(3) != BED_START:  # a row for each sample, or no .bed at all
            return encoded(_bed_counts(path, shape, rows, part).T)
        file.seek(3 + part.start * width)
        raw = file.read(count * width)
    if len(raw) < count * width:
        raise unreadable(path, "PLINK file", "it was cut short while it was read")
    store = Store.zeros(count, 2, n)
    store.codes[:, :width] = np.frombuffer(raw, np.uint8).reshape(count, width)
    # PLINK's 00, 01, 10 and 11 are 2 copies, missing, 1 and 0.
    words = store.codes.view("<u8")
    words ^= words >> np.uint64(1) & LOW_BITS
    words ^= ~LOW_BITS
    store.codes[:, width:] = 0
    store.codes[:, width - 1] &= 255 >> 2 * (-n % 4)
    if np.array_equal(rows, np.arange(n)):
        return store
    return Store.of(Calls.of(store)[rows].codes(), 2)


def open_bed(path: Path, given: Given) -> Source:
    """Prepare to count allele 1 of a PLINK 1 file set."""
    bim, fam, encoding = companion(path, ".bim"), given.listing(path, ".fam"), given.encoding
    people = [fields for _, fields in read_fields(fam, 5, encoding)[1]]
    samples = Samples.of([f[0] for f in people], [f[1] for f in people])
    labels = _read_bim(bim, encoding)
    shape = len(people), len(labels["names"])
    _check_sample_count(path, fam, *shape)

    def whole(rows: Rows) -> GeneFile:
        check_size(path, len(rows), shape[1])
        counts = _bed_counts(path, shape, rows, slice(None))
        return GeneFile(
            samples, genotype_array(path, counts, np.array(samples.ids)[rows], **labels)
        )

    def in_blocks(rows: Rows, add: Callable[[Store], None]) -> Labels:
        read, parts = partial(_bed_block, path, shape, rows), list(zip(batches(*shape[::-1])))
        for block in each_block(read, parts, f"Reading {path.name}", local=True):
            add(block)
        return labels

    return Source(path, samples, shape[1], whole, in_blocks)


def _read_psam(path: Path, encoding: str | None) -> Samples:
    header, rows = read_fields(path, 1, encoding)
    if not header and len(rows[0][1]) >= 5:  # a .fam
        header = ["FID", "IID"]
    if "IID" not in header:
        raise ValueError(f"{path} has no IID column. Its header must start with #FID IID or #IID.")
    columns = {name: [fields[c] for _, fields in rows] for c, name in enumerate(header)}
    return Samples.of(columns.get("FID"), columns["IID"])


def _has_only_calls(path: Path) -> bool:
    """Tell whether a .pgen's header rules dosages out: by its mode, or by 4-bit record types."""
    header = start_of(path, 12)
    return header[2] in (1, 2) or (header[2] == 0x10 and header[11] & 15 < 4)


def _failed(path: Path, encoding: str | None) -> set[int]:
    """Return the places of a .pvar's variants that failed FILTER, of which pgenlib says nothing."""
    lines = read_lines(path, encoding)()
    rows = (line.split() for line in lines if line.strip() and not line.startswith("##"))
    if "FILTER" not in (header := next(rows, [])):
        return set()
    return {j for j, row in enumerate(rows) if has_failed(row[header.index("FILTER")])}


def _pgen_variants(
    reader: Any, pvar: Any, failed: set[int], rows: Rows, *, as_calls: bool
) -> Iterator[Variant]:
    """Yield dosages with NaN for missing or, which is faster, calls with -9."""
    values = np.empty(reader.get_raw_sample_ct(), np.int8 if as_calls else np.float32)
    everybody = np.array_equal(rows, np.arange(len(values)))
    for j in range(pvar.get_variant_ct()):
        counts: Any = FAILED if j in failed else MULTIALLELIC
        if pvar.get_allele_ct(j) == 2 and j not in failed:
            (reader.read if as_calls else reader.read_dosages)(j, values)
            counts = values.copy() if everybody else values[rows]
            if not as_calls:
                counts[counts == -9] = np.nan
        name, chromosome = pvar.get_variant_id(j).decode(), pvar.get_variant_chrom(j).decode()
        other, counted = (pvar.get_allele_code(j, allele).decode() for allele in (0, 1))
        yield Variant(name, chromosome, pvar.get_variant_pos(j), other, counted, counts)


def _pvar_reader(file: Path, pgenlib: Any, encoding: str | None) -> Any:
    # pgenlib reads Zstandard too, in which PLINK keeps the largest files.
    with nullcontext(file) if file.suffix == ".zst" else as_plain_text(file, encoding) as plain:
        try:
            return pgenlib.PvarReader(os.fsencode(plain))
        except RuntimeError as error:
            cause = os.fsdecode(error.args[0]).replace(str(plain), file.name).strip()
            raise unreadable(file, "list of variants", cause or "it has a blank line") from error


def _pvar(path: Path, pgenlib: Any, encoding: str | None) -> tuple[Path, Any]:
    """Open the variants. A set that was written again can leave a stale copy, so all must agree."""
    found = [each for each in map(path.with_suffix, PVARS) if each.is_file()]
    found = found or [companion(path, ".bim" if path.with_suffix(".bim").is_file() else ".pvar")]
    readers = [_pvar_reader(each, pgenlib, encoding) for each in found]

    def alleles(pvar: Any) -> tuple[Any, ...]:
        name, at, allele = pvar.get_variant_id, pvar.get_variant_pos, pvar.get_allele_code
        return tuple((name(j), at(j), allele(j, 0)) for j in range(pvar.get_variant_ct()))

    if len(found) > 1 and len(set(map(alleles, readers))) > 1:
        raise ValueError(
            f"{' and '.join(map(str, found))} list different variants or alleles. Remove the one that was "
            f"not written together with {path.name}."
        )
    return found[0], readers[0]


def open_pgen(path: Path, given: Given) -> Source:
    """Prepare to read the dosages of ALT in a PLINK 2 file set."""
    pgenlib = optional_module("pgenlib", "pgenlib", path)
    pvar_path, pvar = _pvar(path, pgenlib, given.encoding)
    samples = _read_psam(given.listing(path, ".psam", ".fam"), given.encoding)
    count, failed = pvar.get_variant_ct(), _failed(pvar_path, given.encoding)

    def variants(rows: Rows, packed: bool) -> Iterator[Variant]:
        try:
            with pgenlib.PgenReader(os.fsencode(path), len(samples.ids), pvar=pvar) as reader:
                if reader.get_variant_ct() != count:
                    raise RuntimeError(f"{pvar_path.name} has another number of variants")
                as_calls = packed and _has_only_calls(path)
                yield from _pgen_variants(reader, pvar, failed, rows, as_calls=as_calls)
        except RuntimeError as error:
            raise unreadable(path, "PLINK 2 file set", error) from error

    return variant_source(path, samples, count, variants)
