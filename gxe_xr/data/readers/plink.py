"""PLINK 1 and 2 file sets. The libraries read the calls; the text beside them is read here."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import warn
from ..alleles import MULTIALLELIC, genotype_array
from ..identity import Roster, Samples
from .text import companion, optional_module, read_text
from .values import to_number
from .variants import GeneFile, Variant, check_size, collected, unreadable, wanted_rows

BED_START = b"\x6c\x1b\x01"
HEADINGS = re.compile(r"#?(fid|iid|chr|chrom|chromosome)", re.IGNORECASE)


def _split(line: str, least: int) -> list[str]:
    for fields in (line.split("\t"), line.split(), line.split(";"), line.split(",")):
        if len(fields) >= max(least, 2) and all(" " not in f.strip() for f in fields[:1]):
            return [field.strip().strip('"') for field in fields]
    return line.split()


def read_fields(
    path: Path, least: int, encoding: str | None = None
) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Return the header, if any, and the numbered rows of a file such as .fam or .bim."""
    header: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        if not line.strip(" \t,;") or line.startswith(("##", "# ")):
            continue
        fields = _split(line.strip(), least)
        if not rows and HEADINGS.fullmatch(fields[0]) and not any(map(str.isdecimal, fields)):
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


def _check_sample_count(path: Path, samples: int, variants: int) -> None:
    """Compare the .bed with its .fam: by its size, and by the spare bits after each variant."""
    with path.open("rb") as file:
        if file.read(3) != BED_START:
            return  # for bed-reader to judge
    width, size, fam = -(-samples // 4), path.stat().st_size - 3, path.with_suffix(".fam")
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


def read_bed(path: Path, roster: Roster, encoding: str | None) -> GeneFile:
    """Count allele 1 of a PLINK 1 file set."""
    from bed_reader import open_bed

    bim, fam = companion(path, ".bim"), companion(path, ".fam")
    people = [fields for _, fields in read_fields(fam, 5, encoding)[1]]
    samples = Samples.of([f[0] for f in people], [f[1] for f in people])
    markers, rows = read_fields(bim, 5, encoding)[1], wanted_rows(samples, roster)
    check_size(path, len(rows), len(markers))
    _check_sample_count(path, len(people), len(markers))
    position = [_position(bim, line, fields[-3]) for line, fields in markers]
    chromosome, names, counted, other = ([f[c] for _, f in markers] for c in (0, 1, -2, -1))
    try:
        bed = open_bed(path, iid_count=len(people), sid_count=len(markers))
        counts = bed.read((rows, slice(None)), dtype="float32")
    except (ValueError, OSError) as error:
        raise unreadable(path, "PLINK file", error) from error
    genes = genotype_array(
        path, counts, np.array(samples.ids)[rows], names, chromosome=chromosome, position=position,
        counted_allele=counted, other_allele=other,
    )  # fmt: skip
    return GeneFile(samples, genes)


def _read_psam(path: Path, encoding: str | None) -> Samples:
    header, rows = read_fields(path, 1, encoding)
    if not header and len(rows[0][1]) >= 5:  # a .fam
        header = ["FID", "IID"]
    if "IID" not in header:
        raise ValueError(f"{path} has no IID column. Its header must start with #FID IID or #IID.")
    columns = {name: [fields[c] for _, fields in rows] for c, name in enumerate(header)}
    return Samples.of(columns.get("FID"), columns["IID"])


def _pgen_variants(reader: Any, pvar: Any, rows: Any) -> Iterator[Variant]:
    dosages = np.empty(reader.get_raw_sample_ct(), np.float32)
    for j in range(pvar.get_variant_ct()):
        counts: np.ndarray | str = MULTIALLELIC
        if pvar.get_allele_ct(j) == 2:
            reader.read_dosages(j, dosages)
            counts = np.where(dosages[rows] == -9, np.nan, dosages[rows])
        name, chromosome = pvar.get_variant_id(j).decode(), pvar.get_variant_chrom(j).decode()
        other, counted = (pvar.get_allele_code(j, allele).decode() for allele in (0, 1))
        yield Variant(name, chromosome, pvar.get_variant_pos(j), other, counted, counts)


def read_pgen(path: Path, roster: Roster, encoding: str | None) -> GeneFile:
    """Read the dosages of ALT in a PLINK 2 file set."""
    pgenlib = optional_module("pgenlib", "pgenlib", path)
    compressed = path.with_suffix(".pvar.zst")
    pvar_path = compressed if compressed.is_file() else companion(path, ".pvar")
    samples = _read_psam(companion(path, ".psam"), encoding)
    rows = wanted_rows(samples, roster)
    try:
        pvar = pgenlib.PvarReader(os.fsencode(pvar_path))
        check_size(path, len(rows), pvar.get_variant_ct())
        with pgenlib.PgenReader(os.fsencode(path), len(samples.ids), pvar=pvar) as reader:
            if reader.get_variant_ct() != pvar.get_variant_ct():
                raise RuntimeError(f"{pvar_path.name} has another number of variants")
            return collected(path, samples, rows, _pgen_variants(reader, pvar, rows))
    except RuntimeError as error:
        raise unreadable(path, "PLINK 2 file set", error) from error
