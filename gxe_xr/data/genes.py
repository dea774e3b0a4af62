"""The gene matrix: its storage type, its missing values, and sgkit's layout of it."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import few
from ..schema import labelled
from ..system.memory import batches

# A smaller G is always float64, in which users' own arithmetic cannot overflow.
COMPACT_CELLS = 2**23
MISSING_CODES = (-1, -9, -127)


def _is_count(values: NDArray[Any]) -> NDArray[np.bool_]:
    return (values == 0) | (values == 1) | (values == 2)


def check_missing_codes(values: NDArray[Any]) -> None:
    """Refuse allele counts or dosages in which a reader's code for a missing call is still a number."""
    found, has_two = set(), False
    for part in batches(len(values), values.shape[1]):
        block = values[part]
        found |= set(np.unique(block[(block < 0) | (block > 2)]).astype(float).tolist())
        if len(found) > 1:
            return
        has_two = has_two or bool((block == 2).any())
    # -1, 0, 1 is a coding in its own right.
    if found and found <= set(MISSING_CODES) and (has_two or found != {-1}):
        raise ValueError(
            f"`genes` holds allele counts and the value {found.pop():g}, which genotype readers use "
            "for a missing call. Replace it with NaN."
        )


def _storage_type(values: NDArray[Any]) -> type:
    if values.size <= COMPACT_CELLS:
        return np.float64
    complete = True
    for part in batches(len(values), values.shape[1]):
        is_count = _is_count(values[part])
        if not (is_count | np.isnan(values[part])).all():
            return np.float32 if values.dtype == np.float32 else np.float64
        complete = complete and bool(is_count.all())
    return np.int8 if complete else np.float32


def store_genes(values: NDArray[Any], rows: NDArray[np.intp]) -> dict[str, xr.Variable]:
    """Return `G` for the given rows, with missing values at the gene's mean, and `imputed`."""
    stored: NDArray[Any] = np.empty((len(rows), values.shape[1]), _storage_type(values), order="F")
    imputed, fill = np.zeros(stored.shape, bool, order="F"), np.zeros(values.shape[1])
    for part in batches(values.shape[1], len(rows)):
        block = values[:, part][rows]
        if (missing := np.isnan(block)).any():
            fill[part] = _observed_means(block).astype(stored.dtype)
            block, imputed[:, part] = np.where(missing, fill[part], block), missing
        stored[:, part] = block
    if not imputed.any():
        return labelled(G=stored)
    return labelled(G=stored, imputed=imputed, imputed_value=fill)


def _observed_means(block: NDArray[Any]) -> NDArray[np.float64]:
    return np.nansum(block, axis=0, dtype=float) / np.maximum((~np.isnan(block)).sum(axis=0), 1)


def observed_genes(data: xr.Dataset, genes: Any, samples: Any = slice(None)) -> NDArray[np.float64]:
    """Return part of G, by position, with NaN where it was imputed and has not been changed since."""
    values = data.G.values[samples][:, genes].astype(float)
    if "imputed" in data and "imputed_value" in data:
        untouched = values == data.imputed_value.values[genes]
        values[data.imputed.values[samples][:, genes] & untouched] = np.nan
    return values


def reimputed(data: xr.Dataset) -> xr.Dataset:
    """Impute from these samples alone, if they are a slice of those that were imputed together.

    Otherwise held-out samples would leak in, and a gene that is constant here would seem to vary.
    """
    if "imputed" not in data or "imputed_value" not in data:
        return data
    genes, fill = data.G.values, data.imputed_value.values.copy()
    for part in batches(len(fill), len(genes)):
        block = observed_genes(data, part)
        means, missing = _observed_means(block).astype(genes.dtype), np.isnan(block)
        if not np.allclose(means[missing.any(axis=0)], fill[part][missing.any(axis=0)], 1e-9, 0):
            genes = genes.copy(order="K") if genes is data.G.values else genes
            genes[:, part], fill[part] = np.where(missing, means, block), means
    return data.assign(labelled(G=genes, imputed_value=fill))


def variant_names(names: Any, chromosome: Any, position: Any, other: Any, counted: Any) -> Any:
    """Name variants that have no ID, or share one, by their place and alleles."""
    names = np.asarray(names).astype(str)
    _, inverse, counts = np.unique(names, return_inverse=True, return_counts=True)
    result = names.astype(object)
    for i in np.flatnonzero((counts[inverse] > 1) | np.isin(names, [".", ""])):
        # The alleles are sorted, so that the name does not depend on which one is counted.
        result[i] = ":".join(
            map(str, [chromosome[i], position[i], *sorted([other[i], counted[i]])])
        )
    return result.astype(str)


def genotype_array(counts: Any, samples: Any, names: Any, **variant: Any) -> xr.DataArray:
    """Label (sample, gene) counts. `variant` has chromosome, position and both alleles."""
    variant = {
        key: np.asarray(value).astype(np.int64 if key == "position" else str)
        for key, value in variant.items()
    }
    keys = ("chromosome", "position", "other_allele", "counted_allele")
    genes = variant_names(names, *(variant[key] for key in keys))
    coords = {"sample": np.asarray(samples).astype(str), "gene": genes, **labelled(**variant)}
    return xr.DataArray(counts, coords, ("sample", "gene"))


def from_sgkit(dataset: xr.Dataset) -> xr.DataArray:
    """Count the first alternate allele in a Dataset with sgkit's layout."""
    needed = ["sample_id", "variant_allele", "variant_contig", "variant_position"]
    if absent := [name for name in needed if name not in dataset]:
        raise ValueError(f"`genes` is in sgkit's layout, but lacks {few(absent)}. Add them.")
    if "call_genotype" in dataset:
        calls = dataset.call_genotype.transpose("variants", "samples", "ploidy")
        counts = np.empty(calls.shape[:2], np.float32)
        for part in batches(len(counts), counts.shape[1]):
            block = calls[part].values
            if (block > 1).any():
                raise ValueError(
                    "`genes` has variants with more than two alleles. Split or drop them first."
                )
            counts[part] = np.where((block == -1).any(axis=2), np.nan, (block == 1).sum(axis=2))
    else:
        counts = dataset.call_dosage.transpose("variants", "samples").values
        counts = np.where(counts < 0, np.nan, counts)

    contigs = dataset.contig_id.values if "contig_id" in dataset else dataset.attrs.get("contigs")
    contig, alleles = dataset.variant_contig.values, dataset.variant_allele.values
    return genotype_array(
        counts.T,
        dataset.sample_id.values,
        dataset.variant_id.values if "variant_id" in dataset else ["."] * len(counts),
        chromosome=contig if contigs is None else np.asarray(contigs)[contig],
        position=dataset.variant_position.values,
        counted_allele=alleles[:, 1],
        other_allele=alleles[:, 0],
    )
