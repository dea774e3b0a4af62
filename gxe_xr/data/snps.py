"""Quality filters for SNPs."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import few, probability, warn
from ..schema import as_data
from ..system.memory import batches
from .alleles import may_be_haploid
from .genes import observed_genes

# A diploid sample must expect this many heterozygous calls, to be told from a haploid one.
LEAST_HETEROZYGOUS = 5


def hardy_weinberg_p(
    heterozygotes: int, minor_alleles: int, called: int, excess_only: bool = False
) -> float:
    """Return the exact test's p-value: the mass of heterozygote counts no likelier than this one."""
    from scipy.special import gammaln

    possible = np.arange(minor_alleles % 2, minor_alleles + 1, 2)
    rare = (minor_alleles - possible) // 2
    log_mass = possible * np.log(2) - sum(
        gammaln(c + 1) for c in (possible, rare, called - possible - rare)
    )
    mass = np.exp(log_mass - log_mass.max())
    if excess_only:
        return float(mass[heterozygotes // 2 :].sum() / mass.sum())
    return float(mass[mass <= mass[heterozygotes // 2] * (1 + 1e-9)].sum() / mass.sum())


def _equilibrium(g: NDArray[np.float64], *, excess_only: bool = False) -> list[float]:
    g, called = np.round(g), (~np.isnan(g)).sum(axis=0)
    alleles = np.nansum(g, axis=0).astype(int)
    counts = zip(
        (g == 1).sum(axis=0), np.minimum(alleles, 2 * called - alleles), called, strict=True
    )
    return [hardy_weinberg_p(hets, minor, n, excess_only) for hets, minor, n in counts]


def _sex_linked_equilibrium(data: xr.Dataset, genes: NDArray[np.intp]) -> list[float]:
    """Test a chromosome among the samples whose heterozygous calls show that they have two of it.

    Too few SNPs cannot show that. Haploid samples only lower the share of heterozygotes, so then
    only an excess is tested.
    """
    parts = [genes[part] for part in batches(len(genes), data.sizes["sample"])]
    seen, expected = np.zeros((2, data.sizes["sample"]))
    for part in parts:
        g = observed_genes(data, part)
        p = np.nansum(g, axis=0) / np.maximum(2 * (~np.isnan(g)).sum(axis=0), 1)
        seen, expected = (
            seen + (np.round(g) == 1).sum(axis=1),
            expected + ~np.isnan(g) @ (2 * p * (1 - p)),
        )
    is_known = bool(np.median(expected) >= LEAST_HETEROZYGOUS)
    rows = seen > expected / 5 if is_known else slice(None)
    return [
        p
        for part in parts
        for p in _equilibrium(observed_genes(data, part)[rows], excess_only=not is_known)
    ]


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
        rounds dosages to counts, and on sex chromosomes allows for haploid samples.
    """
    data = as_data(data).compute()
    if "subject" in data.coords:
        data = data.isel(sample=np.unique(data.subject.values, return_index=True)[1])
    maf, missing, hwe = np.zeros((3, data.sizes["gene"]))
    for part in batches(len(maf), data.sizes["sample"]):
        g = observed_genes(data, part)
        if (outside := ((g < 0) | (g > 2)).any(axis=0)).any():
            raise ValueError(
                f"`data` has values outside 0 to 2 in {few(data.gene.values[part][outside])}, so they "
                "are not allele counts. SNP filters do not apply to them."
            )
        called = (~np.isnan(g)).sum(axis=0)
        frequency = np.nansum(g, axis=0) / np.maximum(2 * called, 1)
        maf[part], missing[part] = np.minimum(frequency, 1 - frequency), 1 - called / len(g)
        hwe[part] = _equilibrium(g)
    chromosomes = (
        data.chromosome.values.astype(str) if "chromosome" in data.coords else np.array([])
    )
    for name in filter(may_be_haploid, np.unique(chromosomes).tolist()):
        genes = np.flatnonzero(chromosomes == name)
        hwe[genes] = _sex_linked_equilibrium(data, genes)
    values = {"maf": maf, "missing_rate": missing, "hwe": hwe}
    return xr.Dataset({name: ("gene", v) for name, v in values.items()}, data.gene.coords)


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
        The least p-value of the exact Hardy-Weinberg test. Use 0 for inbred lines.
    missing_rate
        The largest share of missing calls.

    Returns
    -------
    xarray.Dataset
        The data with fewer genes.
    """
    for name, value in [("maf", maf), ("hwe", hwe), ("missing_rate", missing_rate)]:
        probability(name, value, closed=True)
    found = snp_statistics(data)
    failed = {
        f"`maf` below {maf}": found.maf.values < maf - 1e-12,
        f"`hwe` below {hwe}": found.hwe.values < hwe,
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
    return as_data(data).isel(gene=~dropped)
