"""BGEN, through the bgen package."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..data.genotypes.alleles import MULTIALLELIC, as_diploid, expected_count
from ..data.identity import Samples
from .layouts import is_type_row
from .packing import Given, Source, variant_source
from .plink import read_fields
from .text import optional_module
from .variants import Variant, unreadable


def _samples(path: Path, reader: Any, given: Given) -> Samples:
    """Take the IDs from the .sample file, which has the families, or else from the file itself."""
    own, roster = list(reader.samples) if reader.header.has_sample_ids else [], given.roster
    if own and not (given.sample_file or path.with_suffix(".sample").is_file()):
        return Samples(own)
    listing = given.listing(path, ".sample")
    header, numbered = read_fields(listing, 1, given.encoding)
    if not header and len(numbered) == reader.header.nsamples and len(numbered[0][1]) < 3:
        header = ["FID", "IID"][-len(numbered[0][1]) :]  # a bare list
    header, types, *rows = [header] * bool(header) + [fields for _, fields in numbered] + [[""]]
    is_typed = is_type_row(types)
    rows, names = [types] * (not is_typed) + rows[:-1], [name.upper() for name in header] + [""]
    has_two = names[1] in ("ID_2", "ID2", "IID", "FID") or (
        is_typed and types[1:2] == ["0"] and "MISS" not in names[1]
    )
    first, second = ([fields[c] for fields in rows] for c in (0, int(has_two)))
    first, second = (second, first) if names[1] == "FID" else (first, second)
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


def _variants(path: Path, rows: Any) -> Iterator[Variant]:
    try:
        with _reader(path) as reader:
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


def open_bgen(path: Path, given: Given) -> Source:
    """Prepare to read the dosages of each variant's second allele."""
    with _reader(path) as reader:
        samples, count = _samples(path, reader, given), reader.header.nvariants
    return variant_source(path, samples, count, lambda rows, _: _variants(path, rows))
