"""BGEN, through the bgen package."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..genotypes.alleles import MULTIALLELIC, as_diploid, expected_count
from ..genotypes.packed import Store
from ..identity import Roster, Samples
from .packing import Labels, Rows, Source, add_variants
from .plink import read_fields
from .text import companion, optional_module
from .variants import GeneFile, Variant, check_size, collected, unreadable


def _samples(path: Path, reader: Any, roster: Roster, encoding: str | None) -> Samples:
    """Take the IDs from the .sample file, which has the families, or else from the file itself."""
    own = list(reader.samples) if reader.header.has_sample_ids else []
    if own and not path.with_suffix(".sample").is_file():
        return Samples(own)
    listing = companion(path, ".sample")
    header, *rows = (fields for _, fields in read_fields(listing, 1, encoding)[1])
    rows = rows[1:] if rows and rows[0][0] == "0" and set(rows[0]) <= set("0DCPB") else rows
    first = [fields[0] for fields in rows]
    has_two = len(header) > 1 and header[1].upper() in ("ID_2", "ID2", "IID")
    second = [fields[1] for fields in rows] if has_two else first
    joined = [f"{fid}_{iid}" for fid, iid in zip(first, second, strict=True)]
    if len(rows) != reader.header.nsamples or any(
        own != ids and sorted(own) == sorted(ids) for ids in (second, joined)
    ):
        raise ValueError(
            f"{listing} does not list the {reader.header.nsamples:,} samples of {path.name} in their "
            "order. Restore the original."
        )
    samples = Samples.of(first, second)
    return Samples(own) if roster.among(own) and not roster.among(samples.ids) else samples


def _counts(variant: Any, rows: Any) -> np.ndarray | str:
    if len(variant.alleles) != 2:
        return MULTIALLELIC
    ploidy = np.asarray(variant.ploidy)[rows]
    if (ploidy > 2).any():
        return "polyploid calls"
    chances, haploid = np.take(variant.probabilities, rows, axis=0), ploidy == 1
    if not variant.is_phased:
        return expected_count(chances[:, :3], haploid)
    return as_diploid(np.where(haploid, chances[:, 1], chances[:, 1:4:2].sum(axis=1)), haploid)


def _variants(path: Path, reader: Any, rows: Any) -> Iterator[Variant]:
    try:
        for each in reader:
            name = each.varid if each.rsid in ("", ".") else each.rsid
            other, counted = each.alleles[0], each.alleles[-1]
            yield Variant(name, each.chrom, each.pos, other, counted, _counts(each, rows))
    except (ValueError, RuntimeError, IndexError) as error:
        raise unreadable(path, "BGEN file", error) from error


def _reader(path: Path) -> Any:
    bgen = optional_module("bgen", "bgen", path)
    try:
        return bgen.BgenReader(str(path), delay_parsing=True)
    except (ValueError, RuntimeError) as error:
        raise unreadable(path, "BGEN file", error) from error


def open_bgen(path: Path, roster: Roster, encoding: str | None) -> Source:
    """Prepare to read the dosages of each variant's second allele."""
    with _reader(path) as reader:
        samples, count = _samples(path, reader, roster, encoding), reader.header.nvariants

    def whole(rows: Rows) -> GeneFile:
        check_size(path, len(rows), count)
        with _reader(path) as reader:
            return collected(path, samples, rows, _variants(path, reader, rows))

    def in_blocks(rows: Rows, add: Callable[[Store], None]) -> Labels:
        with _reader(path) as reader:
            return add_variants(path, _variants(path, reader, rows), count, len(rows), add)

    return Source(path, samples, count, whole, in_blocks)
