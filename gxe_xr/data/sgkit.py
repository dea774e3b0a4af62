"""Genotypes in sgkit's layout, which is read without importing sgkit."""

import numpy as np
import xarray as xr

from ..errors import few
from ..system.memory import batches
from .alleles import MULTIALLELIC, count_calls, genotype_array, report_skipped


def from_sgkit(dataset: xr.Dataset) -> xr.DataArray:
    """Count the first alternate allele in a Dataset with sgkit's layout."""
    needed = ["sample_id", "variant_allele", "variant_contig", "variant_position"]
    if absent := [name for name in needed if name not in dataset]:
        raise ValueError(f"`genes` is in sgkit's layout, but lacks {few(absent)}. Add them.")
    odd = np.zeros(dataset.sizes["variants"], bool)
    if "call_genotype" in dataset:
        calls = dataset.call_genotype.transpose("variants", "samples", "ploidy")
        counts = np.empty(calls.shape[:2], np.float32)
        for part in batches(len(counts), counts.shape[1]):
            block = np.nan_to_num(calls[part].values, nan=-1)  # xarray masks a file's fill value
            counts[part], odd[part] = count_calls(block), (block > 1).any(axis=(1, 2))
    else:
        counts = dataset.call_dosage.transpose("variants", "samples").values
        counts = np.where(counts < 0, np.nan, counts)

    contigs = dataset.contig_id.values if "contig_id" in dataset else dataset.attrs.get("contigs")
    contig, alleles = dataset.variant_contig.values, dataset.variant_allele.values
    genes = genotype_array(
        "`genes`",
        counts.T,
        dataset.sample_id.values,
        dataset.variant_id.values if "variant_id" in dataset else ["."] * len(counts),
        chromosome=contig if contigs is None else np.asarray(contigs)[contig],
        position=dataset.variant_position.values,
        counted_allele=alleles[:, 1],
        other_allele=alleles[:, 0],
    )
    report_skipped("`genes`", {MULTIALLELIC: genes.gene.values[odd].tolist()}, int((~odd).sum()))
    return genes[:, ~odd] if odd.any() else genes
