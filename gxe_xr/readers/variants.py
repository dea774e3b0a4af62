"""What every reader of genes returns, and the collecting of variants one at a time."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..data.genotypes.alleles import genotype_array, report_skipped
from ..data.identity import Roster, Samples
from ..system.memory import require_memory

FAILED = "a FILTER that they failed"


def has_failed(filters: str | None) -> bool:
    """Tell whether a variant's FILTER names a fault. Imputation servers note there how it was typed."""
    return not re.fullmatch(r"((PASS|\.|IMPUTED|(GENO)?TYPED(_ONLY)?);?)*", filters or "")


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


def countable(variants: Iterable[Variant], skipped: dict[str, list[str]]) -> Iterator[Variant]:
    """Yield the variants that can be counted, and list the others in `skipped`, by the reason."""
    for variant in variants:
        if isinstance(variant.counts, str):
            place = f"{variant.chromosome}:{variant.position}"
            skipped[variant.counts].append(place if variant.name in ("", ".") else variant.name)
        else:
            yield variant


def labels_of(variants: list[Variant]) -> dict[str, Any]:
    """Return the arguments of `genotype_array` that describe variants."""
    places = {"names": 0, "chromosome": 1, "position": 2, "counted_allele": 4, "other_allele": 3}
    return {key: [variant[i] for variant in variants] for key, i in places.items()}


def collected(path: Path, samples: Samples, rows: Any, variants: Iterable[Variant]) -> GeneFile:
    """Put variants side by side, skipping those that cannot be counted."""
    kept: list[Variant] = []
    skipped: dict[str, list[str]] = defaultdict(list)
    for variant in countable(variants, skipped):
        kept.append(variant)
        if len(kept) % 10_000 == 0:
            check_size(path, len(rows), len(kept))
    report_skipped(path, skipped, len(kept))
    counts = np.array([variant.counts for variant in kept], np.float32).T
    genes = genotype_array(path, counts, np.array(samples.ids)[rows], **labels_of(kept))
    return GeneFile(samples, genes)
