"""What every reader of genes returns, and the collecting of variants one at a time."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...system.memory import require_memory
from ..alleles import genotype_array, report_skipped
from ..identity import Roster, Samples


class GeneFile(NamedTuple):
    """Every sample in a file, and the genes of those that the phenotypes may have."""

    samples: Samples
    genes: xr.DataArray


class Variant(NamedTuple):
    """A variant's labels, and the copies of `counted` in the wanted samples or why there are none."""

    name: str
    chromosome: str
    position: int
    other: str
    counted: str
    counts: np.ndarray | str


def check_size(path: Any, samples: int, genes: int) -> None:
    """Refuse a matrix that would not fit, as it is read and as it is stored."""
    remedy = "Keep fewer first, such as one chromosome or an LD-pruned set."
    require_memory(
        10 * samples * genes, f"Reading {samples:,} samples × {genes:,} genes of {path}", remedy
    )


def wanted_rows(samples: Samples, roster: Roster) -> np.ndarray:
    """Return the positions of the samples that the phenotypes may have."""
    wanted = roster.among(samples.ids)
    return np.flatnonzero([each in wanted for each in samples.ids])


def unreadable(path: Path, kind: str, cause: Any) -> ValueError:
    """Return the error for a damaged file."""
    return ValueError(f"{path} is not a whole, valid {kind} ({cause}). Copy or export it again.")


def collected(path: Path, samples: Samples, rows: Any, variants: Iterable[Variant]) -> GeneFile:
    """Put variants side by side, skipping those that cannot be counted."""
    kept, skipped = [], defaultdict(list)
    for variant in variants:
        if isinstance(variant.counts, str):
            place = f"{variant.chromosome}:{variant.position}"
            skipped[variant.counts].append(place if variant.name in ("", ".") else variant.name)
            continue
        kept.append(variant)
        if len(kept) % 10_000 == 0:
            check_size(path, len(rows), len(kept))
    report_skipped(path, skipped, len(kept))
    names, chromosome, position, other, counted, counts = zip(*kept, strict=True)
    genes = genotype_array(
        path, np.array(counts, np.float32).T, np.array(samples.ids)[rows], names,
        chromosome=chromosome, position=position, counted_allele=counted, other_allele=other,
    )  # fmt: skip
    return GeneFile(samples, genes)
