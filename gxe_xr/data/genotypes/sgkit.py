"""Genotypes in sgkit's layout, which is read without importing sgkit."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...errors import few
from ...system.memory import batches
from .alleles import MULTIALLELIC, count_calls, genotype_array, report_skipped
from .matrix import as_lazy
from .packed import MISSING_CODE, Calls, Store, is_large


def _counted(calls: xr.DataArray) -> tuple[Any, NDArray[np.bool_]]:
    """Return (sample, variant) counts, packed if they are many, and the variants with more alleles."""
    p, n, ploidy = calls.shape
    store = Store.zeros(p, 2, n) if is_large(n * p) and ploidy <= 2 else None
    counts, odd = np.empty((0 if store else p, n), np.float32), np.zeros(p, bool)
    for part in batches(p, n):
        block = np.nan_to_num(calls[part].values, nan=-1)  # xarray masks a file's fill value
        odd[part] = (block > 1).any(axis=(1, 2))
        if store:
            store.put(part, np.fmin(count_calls(block), MISSING_CODE[2]).astype(np.uint8))
        else:
            counts[part] = count_calls(block)
    return as_lazy(Calls.of(store)) if store else counts.T, odd


def from_sgkit(dataset: xr.Dataset) -> xr.DataArray:
    """Count the first alternate allele in a Dataset with sgkit's layout."""
    needed = ["sample_id", "variant_allele", "variant_contig", "variant_position"]
    if absent := [name for name in needed if name not in dataset]:
        raise ValueError(f"`genes` is in sgkit's layout, but lacks {few(absent)}. Add them.")
    odd = np.zeros(dataset.sizes["variants"], bool)
    if "call_genotype" in dataset:
        counts, odd = _counted(dataset.call_genotype.transpose("variants", "samples", "ploidy"))
    else:
        counts = dataset.call_dosage.transpose("variants", "samples").values
        counts = np.where(counts < 0, np.nan, counts).T

    contigs = dataset.contig_id.values if "contig_id" in dataset else dataset.attrs.get("contigs")
    contig, alleles = dataset.variant_contig.values, dataset.variant_allele.values
    genes = genotype_array(
        "`genes`",
        counts,
        dataset.sample_id.values,
        dataset.variant_id.values if "variant_id" in dataset else ["."] * len(odd),
        chromosome=contig if contigs is None else np.asarray(contigs)[contig],
        position=dataset.variant_position.values,
        counted_allele=alleles[:, 1],
        other_allele=alleles[:, 0],
    )
    report_skipped("`genes`", {MULTIALLELIC: genes.gene.values[odd].tolist()}, int((~odd).sum()))
    return genes[:, ~odd] if odd.any() else genes
