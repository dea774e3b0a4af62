"""VCF and BCF, through cyvcf2."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.genotypes.alleles import MULTIALLELIC, as_diploid, count_calls, expected_count
from ..data.genotypes.chromosomes import may_be_haploid
from ..data.identity import Roster, Samples
from ..errors import warn
from .text import as_plain_text, optional_module
from .variants import FAILED, GeneFile, Variant, collected, has_failed, unreadable, wanted_rows

POLYPLOID = "a ploidy above 2 (write polyploid calls as a table of allele counts, and read that)"


def _field(record: Any, name: str, rows: Any) -> np.ndarray:
    """Return a field as (sample, value). One that the header does not declare comes as text."""
    if (values := record.format(name)[rows]).ndim == 1:
        parts = pd.Series(values.astype(str)).str.split(",", expand=True)
        values = parts.apply(pd.to_numeric, errors="coerce").to_numpy()
    return np.array(values, np.float32)


def _dosages(record: Any, rows: Any, haploid: Any) -> np.ndarray | None:
    """Return DS, or else the sum of the haplotypes' HDS, or what GP expects."""
    if "DS" in record.FORMAT:
        copies = _field(record, "DS", rows)[:, 0]
        copies[copies < 0] = np.nan
        # Most programs give a haploid dosage from 0 to 1, but some have doubled it already.
        return as_diploid(copies, haploid & ~(copies[haploid] > 1).any())
    if "HDS" in record.FORMAT:
        halves = _field(record, "HDS", rows)
        return halves[:, 0] + np.where(np.isnan(halves[:, -1]), halves[:, 0], halves[:, -1])
    if "GP" in record.FORMAT and (chances := _field(record, "GP", rows)).shape[1] in (2, 3):
        if (chances > 1.001).any():  # phred-scaled, as before VCF 4.3
            chances = 10 ** (-chances / 10)
        return expected_count(chances, np.isfinite(chances).sum(axis=1) == 2)
    return None


def _counts(record: Any, rows: Any, prefer_dosages: bool, tally: Counter[str]) -> np.ndarray | str:
    """Return the copies of ALT or why there are none, and note how the dosages agree with the calls."""
    if len(record.ALT) > 1:
        return MULTIALLELIC
    if has_failed(record.FILTER):
        return FAILED
    if "GT" not in record.FORMAT:
        dosages = _dosages(record, rows, np.zeros(len(rows), bool))
        return "neither GT nor DS nor a diploid GP" if dosages is None else dosages
    calls = record.genotype.array()[rows, :-1]
    ploidy = (calls != -2).sum(axis=1)
    if (ploidy > 2).any():
        return POLYPLOID
    if (calls > 1).any():
        return MULTIALLELIC
    counts = count_calls(calls)
    # A lone dot also stands for a missing diploid call.
    haploid = (ploidy == 1) & ((calls[:, 0] >= 0) | may_be_haploid(record.CHROM))
    if (dosages := _dosages(record, rows, haploid)) is None:
        missing, reference = int(np.isnan(counts).sum()), int((counts == 0).sum())
        tally.update(missing=missing, reference=reference, calls=len(rows))
        if "DP" in record.FORMAT:
            tally["unread"] += int(((_field(record, "DP", rows)[:, 0] == 0) & (counts == 0)).sum())
        return counts
    as_alt, as_ref = np.nansum(abs(dosages - counts)), np.nansum(abs(2 - dosages - counts))
    if abs(as_alt - as_ref) > max(min(as_alt, as_ref), 2):
        tally["REF" if as_ref < as_alt else "ALT"] += 1
    else:  # this variant cannot tell, so it goes with the others
        as_alt, as_ref = tally["REF"], tally["ALT"]
    dosages = 2 - dosages if as_ref < as_alt else dosages
    tally["differing"] += bool((abs(dosages - counts) > 0.005).any())
    first, second = (dosages, counts) if prefer_dosages else (counts, dosages)
    return np.where(np.isnan(first), second, first)


def _variants(path: Path, vcf: Any, rows: Any, dosages: bool | None) -> Iterator[Variant]:
    read, tally = 0, Counter[str]()
    try:
        for record in (record for record in vcf if record.CHROM.strip()):
            if not record.FORMAT:  # it may lack its alleles too, and cyvcf2 would crash on those
                raise ValueError("a line is cut short")
            counts, read = _counts(record, rows, bool(dosages), tally), read + 1
            alternate = record.ALT[0] if record.ALT else ""
            yield Variant(record.ID or ".", record.CHROM, record.POS, record.REF, alternate, counts)
    except MemoryError:
        raise
    except Exception as error:  # cyvcf2 raises plain Exception
        raise unreadable(path, f"VCF, after {read:,} variants", error) from error
    if tally["unread"]:
        warn(
            f"{path} has {tally['unread']:,} calls of 0/0 with no reads (DP=0), as GATK "
            "writes a missing call. "
            "They were read as 0/0. To make them missing, use bcftools +setGT -- -t q -n . -i 'FMT/DP=0'."
        )
    if tally["missing"] > tally["calls"] / 10 and not tally["reference"]:
        warn(
            f"{path} has many missing calls and none of 0/0, as when single samples are "
            "merged. Non-carriers "
            "would be imputed as carriers. Call the samples jointly, or merge with --missing-to-ref."
        )
    if tally["REF"]:
        warn(
            f"{path} has dosages (DS, HDS or GP) that count the other allele than GT in {tally['REF']:,} "
            "variants. They were reversed, so that G counts ALT."
        )
    if (differing := tally["differing"]) and dosages is None:
        warn(
            f"{path} has dosages (DS, HDS or GP) that differ from GT in {differing:,} variants. They were "
            "ignored wherever GT has a call. Set `dosages` to prefer them."
        )


def read_vcf(path: Path, roster: Roster, encoding: str | None, dosages: bool | None) -> GeneFile:
    """Count ALT. Calls and dosages fill each other's gaps, and `dosages` says which comes first."""
    cyvcf2 = optional_module("cyvcf2", "cyvcf2", path)
    with ExitStack() as stack:
        plain = stack.enter_context(as_plain_text(path, encoding))
        try:
            vcf = stack.enter_context(closing(cyvcf2.VCF(str(plain))))
            samples = Samples(list(vcf.samples))
        except Exception as error:
            raise unreadable(path, "VCF", error) from error
        if not samples.ids:
            raise ValueError(f"{path} lists variants but has no samples. Use a VCF with genotypes.")
        rows = wanted_rows(samples, roster)
        return collected(path, samples, rows, _variants(path, vcf, rows, dosages))
