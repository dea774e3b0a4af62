"""Genotypes from PLINK and VCF files, through the field's own readers."""

import os
from collections.abc import Set
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...errors import warn
from ...system.memory import require_memory
from ..genes import genotype_array
from .text import existing, optional_module


class GeneFile(NamedTuple):
    """Every sample ID in a file, and the genes of those that the phenotypes may have."""

    ids: list[str]
    genes: xr.DataArray


def check_size(path: Any, samples: int, genes: int) -> None:
    """Refuse a matrix that would not fit, as it is read and as it is stored."""
    remedy = "Keep fewer first, such as one chromosome or an LD-pruned set."
    require_memory(
        10 * samples * genes, f"Reading {samples:,} samples × {genes:,} genes of {path}", remedy
    )


def plink_ids(families: Any, individuals: Any) -> list[str]:
    """Return the individual IDs, or FID_IID if they are unique only within a family."""
    if (
        families is None
        or len(set(individuals)) == len(individuals)
        or list(families) == list(individuals)
    ):
        return list(map(str, individuals))
    return [f"{fid}_{iid}" for fid, iid in zip(families, individuals, strict=True)]


def _rows(ids: list[str], wanted: Set[str]) -> np.ndarray:
    return np.flatnonzero([each in wanted for each in ids])


def _unreadable(path: Path, kind: str, error: Exception) -> ValueError:
    return ValueError(f"{path} is not a whole, valid {kind} ({error}). Copy or export it again.")


def read_bed(path: Path, wanted: Set[str]) -> GeneFile:
    """Count allele 1 of a PLINK 1 file set."""
    from bed_reader import open_bed

    for suffix in (".bim", ".fam"):
        existing(path.with_suffix(suffix), f", which belongs with {path.name}")
    try:
        bed = open_bed(path)
        ids, names = plink_ids(bed.fid, bed.iid), bed.sid
    except (ValueError, OSError) as error:
        raise _unreadable(path, "PLINK file set", error) from error
    rows = _rows(ids, wanted)
    check_size(path, len(rows), len(names))
    try:
        counts = bed.read((rows, slice(None)), dtype="float32")
    except (ValueError, OSError) as error:
        raise _unreadable(path, "PLINK file for its .bim and .fam", error) from error
    genes = genotype_array(
        counts, np.array(ids)[rows], names, chromosome=bed.chromosome, position=bed.bp_position,
        counted_allele=bed.allele_1, other_allele=bed.allele_2,
    )  # fmt: skip
    return GeneFile(ids, genes)


def _biallelic(
    path: Path, ids: list[str], rows: Any, variants: list[Any], counts: list[Any], skipped: int
) -> GeneFile:
    """Label counts of ALT. Each variant is (name, chromosome, position, REF, ALT)."""
    if not variants:
        raise ValueError(f"{path} has no variants with two alleles.")
    if skipped:
        warn(
            f"Skipped {skipped:,} variants of {path} with more than two alleles. Split them to keep them."
        )
    names, chromosome, position, other, counted = zip(*variants, strict=True)
    genes = genotype_array(
        np.array(counts, np.float32).T, np.array(ids)[rows], names, chromosome=chromosome,
        position=position, counted_allele=counted, other_allele=other,
    )  # fmt: skip
    return GeneFile(ids, genes)


def read_pgen(path: Path, wanted: Set[str]) -> GeneFile:
    """Read the dosages of ALT in a PLINK 2 file set."""
    pgenlib = optional_module("pgenlib", "pgenlib", path)
    purpose = f", which belongs with {path.name}"
    compressed = path.with_suffix(".pvar.zst")
    pvar_path = compressed if compressed.is_file() else existing(path.with_suffix(".pvar"), purpose)
    lines = existing(path.with_suffix(".psam"), purpose).read_text("utf-8-sig").splitlines()
    fields = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    has_family = not any(line.startswith("#IID") for line in lines)
    ids = plink_ids([f[0] for f in fields] if has_family else None, [f[has_family] for f in fields])
    rows, variants, counts = _rows(ids, wanted), [], []
    try:
        pvar = pgenlib.PvarReader(os.fsencode(pvar_path))
        total, dosages = pvar.get_variant_ct(), np.empty(len(ids), np.float32)
        check_size(path, len(rows), total)
        with pgenlib.PgenReader(os.fsencode(path), len(ids), pvar=pvar) as reader:
            for j in (j for j in range(total) if pvar.get_allele_ct(j) == 2):
                reader.read_dosages(j, dosages)
                counts.append(np.where(dosages[rows] == -9, np.nan, dosages[rows]))
                name, chromosome = (
                    pvar.get_variant_id(j).decode(),
                    pvar.get_variant_chrom(j).decode(),
                )
                alleles = [pvar.get_allele_code(j, allele).decode() for allele in (0, 1)]
                variants.append((name, chromosome, pvar.get_variant_pos(j), *alleles))
    except RuntimeError as error:
        raise _unreadable(path, "PLINK 2 file set", error) from error
    return _biallelic(path, ids, rows, variants, counts, total - len(variants))


def _alternate_count(variant: Any, rows: Any) -> np.ndarray:
    if "GT" not in variant.FORMAT:
        return variant.format("DS")[rows, 0].astype(np.float32)
    alleles = variant.genotype.array()[rows, :-1]  # -1 is missing, and -2 pads a haploid call
    if alleles.shape[1] > 2:
        raise ValueError(f"{variant.CHROM}:{variant.POS} is polyploid; give its dosages as a table")
    # A haploid call counts twice, as in PLINK.
    count = 2 * (alleles == 1).sum(axis=1) / np.maximum((alleles >= 0).sum(axis=1), 1)
    return np.where((alleles == -1).any(axis=1), np.nan, count).astype(np.float32)


def read_vcf(path: Path, wanted: Set[str]) -> GeneFile:
    """Count ALT in a VCF or BCF file, from GT, or from DS where there is no GT."""
    cyvcf2 = optional_module("cyvcf2", "cyvcf2", path)
    variants: list[Any] = []
    counts, skipped = [], 0
    try:
        with closing(cyvcf2.VCF(str(path))) as vcf:
            ids = list(vcf.samples)
            rows = _rows(ids, wanted)
            for variant in vcf:
                if len(variant.ALT) > 1:
                    skipped += 1
                    continue
                counts.append(_alternate_count(variant, rows))
                alternate = variant.ALT[0] if variant.ALT else ""
                variants.append(
                    (variant.ID or ".", variant.CHROM, variant.POS, variant.REF, alternate)
                )
                if len(variants) % 10_000 == 0:
                    check_size(path, len(rows), len(variants))
    except MemoryError:
        raise
    except Exception as error:  # cyvcf2 raises plain Exception
        raise _unreadable(
            path, f"VCF with genotypes, after {len(variants):,} variants", error
        ) from error
    return _biallelic(path, ids, rows, variants, counts, skipped)
