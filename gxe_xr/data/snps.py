"""Quality filters for SNPs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import few, probability, warn
from ..execution.blocks import each_block
from ..schema import as_data
from ..system.memory import batches
from .genotypes.chromosomes import last_numbers, sex_linked
from .genotypes.equilibrium import hardy_weinberg_p
from .genotypes.matrix import computed_but_genes, observed, packed_genes, with_packed_genes
from .genotypes.packed import Calls, Matrix
from .genotypes.tallies import code_counts
from .history import with_history
from .many_traits import has_traits, without_traits

# A diploid sample must expect this many heterozygous calls, to be told from a haploid one.
LEAST_HETEROZYGOUS = 5
LEAST_CALLED = 20
UNSURE = 0.05  # a dosage this far from a count
# If so many common SNPs fail the Hardy-Weinberg test, the cause is the population and not their calls.
FAILING_SHARE, LEAST_FAILING, FAILING_MEDIAN = 0.25, 4, 1e-3


def _sums(block: Matrix, weights: Any = 1) -> Floats:
    """Return the calls, alleles, rounded alleles, heterozygotes and impossible values of each gene.

    Then come those that rounding may have got wrong, and those above 1.
    """
    g = np.asarray(block, float)
    rounded = np.round(g)
    impossible, unsure = (g < 0) | (g > 2), np.abs(g - rounded) > UNSURE
    terms = (
        ~np.isnan(g),
        np.nan_to_num(g),
        np.nan_to_num(rounded),
        rounded == 1,
        impossible,
        unsure,
        g > 1,
    )
    return np.array([(term * weights).sum(axis=0) for term in terms], float)


def _blocks(data: xr.Dataset, genes: NDArray[np.intp], rows: Any) -> Iterator[tuple[Matrix]]:
    parts = batches(len(genes), data.sizes["sample"])
    return ((observed(data, genes[part], rows),) for part in parts)


def _gene_sums(data: xr.Dataset, genes: NDArray[np.intp], rows: Any = slice(None)) -> Floats:
    calls = None if packed_genes(data) is None else observed(data, genes, rows)
    if isinstance(calls, Calls) and calls.store.bits == 2:
        return _sums(np.array(np.broadcast_arrays(0, 1, 2, calls.fill)), code_counts(calls).T)
    total = len(list(batches(len(genes), data.sizes["sample"])))
    found = each_block(_sums, _blocks(data, genes, rows), "Counting alleles", total)
    return np.hstack([np.zeros((7, 0)), *found])


def _equilibrium(sums: Floats, *, excess_only: bool = False) -> Floats:
    called, _, alleles, heterozygotes, _, unsure, _ = sums.astype(np.int64)
    minor = np.minimum(alleles, 2 * called - alleles)
    # Rounding makes too many heterozygotes of dosages, so the unsure ones get the benefit of the doubt.
    excess = heterozygotes - minor * (1 - minor / np.maximum(2 * called, 1))
    heterozygotes -= 2 * np.trunc(np.clip(excess, -unsure, unsure) / 2).astype(np.int64)
    return hardy_weinberg_p(heterozygotes, minor, called, excess_only)


def _heterozygous(block: Matrix) -> Floats:
    """Return how many heterozygous calls each sample has, and how many a diploid one expects."""
    g = np.asarray(block, float)
    p = np.nansum(g, axis=0) / np.maximum(2 * (~np.isnan(g)).sum(axis=0), 1)
    return np.array([(np.round(g) == 1).sum(axis=1), ~np.isnan(g) @ (2 * p * (1 - p))])


def _sex_linked_equilibrium(data: xr.Dataset, genes: NDArray[np.intp]) -> Floats:
    """Test a chromosome among the samples whose heterozygous calls show that they have two of it.

    Too few SNPs cannot show that. Haploid samples only lower the share of heterozygotes, so then
    only an excess is tested.
    """
    found = each_block(_heterozygous, _blocks(data, genes, slice(None)), "Finding haploid samples")
    seen, expected = sum(found, np.zeros((2, data.sizes["sample"])))
    is_known = bool(np.median(expected) >= LEAST_HETEROZYGOUS)
    rows = seen > expected / 5 if is_known else slice(None)
    return _equilibrium(_gene_sums(data, genes, rows), excess_only=not is_known)


def _out_of_line(data: xr.Dataset, hwe: Floats, common: NDArray[np.bool_]) -> list[str]:
    """Name those of the last chromosomes that fail the test throughout, as a numbered X does."""
    tests = pd.Series(hwe[common]).groupby(data.chromosome.values[common].astype(str))
    failing = (tests.median() < 0.01) & (tests.size() >= LEAST_FAILING)
    return [k for k in last_numbers(failing.index) if failing[k]] if failing.mean() <= 0.5 else []


def snp_statistics(data: xr.Dataset) -> xr.Dataset:
    """Describe each SNP, from its observed calls and with each individual counted once.

    Parameters
    ----------
    data
        Data whose G holds allele counts or dosages, from 0 to 2.

    Returns
    -------
    xarray.Dataset
        ``maf``, ``missing_rate`` and the exact Hardy-Weinberg p-value ``hwe``, over ``gene``. The test
        rounds dosages to counts, in favour of equilibrium where they are unsure, and on sex chromosomes
        allows for haploid samples. Genes that run from 0 to 1 are doubled first, with a warning.
    """
    data = computed_but_genes(as_data(without_traits(data)))
    if "subject" in data.coords:
        data = data.isel(sample=np.unique(data.subject.values, return_index=True)[1])
    sums = _gene_sums(data, np.arange(data.sizes["gene"]))
    called, alleles, _, _, outside, _, above_one = sums
    if outside.any():
        raise ValueError(
            f"`data` has values outside 0 to 2 in {few(data.gene.values[outside > 0])}, so they "
            "are not allele counts. SNP filters do not apply to them."
        )
    # Where most samples had one copy, some would have two.
    if not above_one.any() and ((alleles > 0.55 * called) & (called >= LEAST_CALLED)).any():
        warn(
            "No gene has a value above 1, so 1 was taken for two copies of the allele, and 0.5 for one."
        )
        twice = {name: 2 * data[name] for name in ("G", "imputed_value") if name in data}
        return snp_statistics(data.assign(twice))
    frequency = alleles / np.maximum(2 * called, 1)
    maf, missing = np.minimum(frequency, 1 - frequency), 1 - called / data.sizes["sample"]
    hwe = _equilibrium(sums)
    odd = _out_of_line(data, hwe, maf >= 0.05) if "chromosome" in data.coords else []
    for name in {*sex_linked(data), *odd}:
        genes = np.flatnonzero(data.chromosome.values.astype(str) == name)
        hwe[genes] = _sex_linked_equilibrium(data, genes)
    values = {"maf": maf, "missing_rate": missing, "hwe": hwe}
    return xr.Dataset({name: ("gene", v) for name, v in values.items()}, data.gene.coords)


def _unbalanced(found: xr.Dataset, hwe: float) -> NDArray[np.bool_]:
    """Tell which SNPs fail the Hardy-Weinberg test, or none if the samples do not suit it."""
    failing, common = found.hwe.values < hwe, found.maf.values >= 0.05
    count = (failing & common).sum()
    if count < LEAST_FAILING or (
        count < FAILING_SHARE * common.sum() and np.median(found.hwe[common]) > FAILING_MEDIAN
    ):
        return failing
    warn(
        f"{count:,} of {common.sum():,} common SNPs fail the Hardy-Weinberg test, so the samples look "
        "inbred, or are hybrids or of several populations. It would drop the sound SNPs, and was left out, "
        "as with hwe=0."
    )
    return np.zeros_like(failing)


@with_history
def filter_snps(
    data: xr.Dataset, *, maf: float = 0.05, hwe: float = 1e-6, missing_rate: float = 0.1
) -> xr.Dataset:
    """Drop rare, badly called and Hardy-Weinberg-violating SNPs, with a warning that counts them.

    Parameters
    ----------
    data
        Data whose G holds allele counts or dosages, from 0 to 2.
    maf
        The least minor allele frequency.
    hwe
        The least p-value of the exact Hardy-Weinberg test. The test is left out, with a warning,
        if a quarter of the common SNPs fail it, as in inbred lines.
    missing_rate
        The largest share of missing calls.

    Returns
    -------
    xarray.Dataset
        The data with fewer genes.
    """
    for name, value in [("maf", maf), ("hwe", hwe), ("missing_rate", missing_rate)]:
        probability(name, value, closed=True)
    data = with_packed_genes(data if has_traits(data) else as_data(data))
    found = snp_statistics(data)
    failed = {
        f"`maf` below {maf}": found.maf.values < maf - 1e-12,
        f"`hwe` below {hwe}": _unbalanced(found, hwe),
        f"`missing_rate` above {missing_rate}": found.missing_rate.values > missing_rate + 1e-12,
    }
    dropped = np.any(list(failed.values()), axis=0)
    reasons = ", ".join(f"{snps.sum():,} with {why}" for why, snps in failed.items() if snps.any())
    if dropped.all():
        raise ValueError(
            f"No SNP passes the filters: {reasons}. Relax them; use hwe=0 for inbred lines."
        )
    if dropped.any():
        warn(f"Dropped {dropped.sum():,} of {len(dropped):,} SNPs: {reasons}.")
    return data.isel(gene=~dropped)
