"""Which allele G counts: the one place that counts calls, labels variants and compares alleles."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...errors import few, warn
from ...schema import labelled

MULTIALLELIC = "more than two alleles"
UNKNOWN = ["", "0", "."]
BASES = frozenset("ACGT")
OTHER_STRAND = str.maketrans("ACGT", "TGCA")


def as_diploid(copies: Any, haploid: Any) -> NDArray[np.float32]:
    """Count a haploid call or dosage twice, as PLINK does."""
    return np.where(haploid, 2 * copies, copies).astype(np.float32)


def count_calls(calls: NDArray[Any]) -> NDArray[np.float32]:
    """Count allele 1 along the last axis, where -1 is missing and -2 pads a shorter call."""
    ploidy = (calls != -2).sum(axis=-1)
    copies = np.where((calls == -1).any(axis=-1) | (ploidy == 0), np.nan, (calls == 1).sum(axis=-1))
    return as_diploid(copies, ploidy == 1)


def expected_count(chances: NDArray[Any], haploid: Any) -> NDArray[np.float32]:
    """Return dosages from (sample, genotype) probabilities. Zeros or equal ones are no call."""
    chances = np.nan_to_num(np.asfortranarray(chances))  # short rows are slow to reduce
    total = chances.sum(axis=1)
    copies = chances @ np.arange(chances.shape[1]) / np.where(total > 0, total, np.nan)
    blank = (np.ptp(chances, axis=1) < 0.011) & ~haploid
    return as_diploid(np.where(blank, np.nan, copies), haploid)


def rarer_first(totals: Mapping[str, int]) -> tuple[str, str]:
    """Return the allele to count and the other, from the copies of each. One unseen is empty."""
    major, minor = [*sorted(totals, key=lambda allele: (-totals[allele], allele)), "", ""][:2]
    return minor, major


def report_skipped(source: Any, skipped: Mapping[str, Sequence[str]], kept: int) -> None:
    """Name the markers that could not be counted, by what they have. Refuse if none is left."""
    listed = "; ".join(f"{len(v):,} with {why} ({few(v, 3)})" for why, v in skipped.items() if v)
    if not kept:
        raise ValueError(f"{source} has no variants that can be read: {listed or 'it is empty'}.")
    if listed:
        warn(f"Skipped variants of {source}: {listed}.")


def variant_names(names: Any, chromosome: Any, position: Any, other: Any, counted: Any) -> Any:
    """Name variants that have no ID, or share one, by their place and alleles."""
    names = np.asarray(names).astype(str)
    result = names.astype(object)
    shared = pd.Index(result, dtype=object).duplicated(keep=False)
    for i in np.flatnonzero(shared | np.isin(names, [".", ""])):
        # The alleles are sorted, so that the name does not depend on which one is counted.
        result[i] = ":".join(
            map(str, [chromosome[i], position[i], *sorted([other[i], counted[i]])])
        )
    return result


def genotype_array(
    source: Any, counts: Any, samples: Any, names: Any, **variant: Any
) -> xr.DataArray:
    """Label (sample, gene) counts. `variant` has chromosome, position and both alleles."""
    variant = {
        key: np.asarray(value).astype(np.int64 if key == "position" else str)
        for key, value in variant.items()
    }
    keys = ("chromosome", "position", "other_allele", "counted_allele")
    genes, seen = variant_names(names, *(variant[key] for key in keys)), Counter[str]()
    repeats = np.flatnonzero(pd.Index(genes, dtype=object).duplicated())
    for j in repeats:
        seen[genes[j]] += 1
        genes[j] += f"#{seen[genes[j]] + 1}"
    if len(repeats):
        warn(
            f"{source} has duplicate variants, with the same place and alleles: "
            f"{few(np.asarray(names)[repeats])}. The repeats were kept as {few(genes[repeats], 2)}."
        )
    coords = {"sample": np.asarray(samples).astype(str), "gene": genes.astype(str)}
    return xr.DataArray(counts, coords | labelled(**variant), ("sample", "gene"))


def flipped_genes(post: xr.Dataset, data: xr.Dataset, columns: Any) -> NDArray[np.bool_]:
    """Tell for which genes the data count the other allele, and refuse different alleles."""
    names = ("counted_allele", "other_allele")
    if not all(name in dataset.coords for dataset in (post, data) for name in names):
        return np.zeros(len(columns), bool)
    given = [post[name].values for name in names] + [data[name].values[columns] for name in names]
    differing = np.flatnonzero((given[0] != given[2]) | (given[1] != given[3]))
    result, labels = np.zeros(len(columns), bool), post.gene.values[differing]
    alleles = np.char.upper(np.array([values[differing] for values in given], str))
    alleles[np.isin(alleles, UNKNOWN)] = ""  # a file of few samples may not know the second allele
    counted, other, new_counted, new_other = alleles
    flipped = (counted == new_other) & (other == new_counted) & (counted != other)
    guessed, wrong, strandless = np.zeros(len(differing), bool), [], []
    for j in np.flatnonzero(((counted != new_counted) | (other != new_other)) & ~flipped):
        old, new = alleles[:2, j].tolist(), alleles[2:, j].tolist()
        if len({*old, *new} - {""}) > 2:
            wrong.append(j)
            continue
        flipped[j] = any(a and b and a != b for a, b in zip(old, new, strict=True)) or any(
            a and a == b for a, b in zip(old, new[::-1], strict=True)
        )
        guessed[j] = flipped[j] and not (set(old) & set(new)) - {""}
        if guessed[j] and max(old).translate(OTHER_STRAND) == max(new):
            strandless.append(j)
    one_sided = "Each file names one allele only, as .raw does without PLINK's include-alt"
    if wrong:
        j = wrong[0]
        raise ValueError(
            f"`data` has other alleles than the model for {few(labels[wrong])}: "
            f"{new_counted[j]}/{new_other[j]} against {counted[j]}/{other[j]}. Put both on the same "
            "strand and genome build."
        )
    if strandless:
        raise ValueError(
            f"`data` may or may not count the model's allele of {few(labels[strandless])}. "
            f"{one_sided}, and they are complements. Export the new samples with include-alt."
        )
    if guessed.any():
        warn(
            f"Flipped {few(labels[guessed])}, where the data name another allele than the "
            f"model. {one_sided}, so it was taken for the second."
        )
    result[differing] = flipped
    return result


def looks_like_genotypes(values: NDArray[Any]) -> bool:
    """Tell whether values can be allele counts or dosages, from 0 to 2 or from -1 to 1."""
    return bool(values.min() >= -1 and values.max() <= 2)


def looks_like_calls(values: NDArray[Any]) -> bool:
    """Tell whether they are mostly whole too, as methylation levels and the like are not."""
    return looks_like_genotypes(values) and bool(np.mean(values == np.rint(values)) > 0.5)
