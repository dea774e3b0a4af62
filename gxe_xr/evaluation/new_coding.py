"""Whether new data are coded as the fit's were."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..data.factors import VARIABLE_OF, columns_of
from ..data.genotypes.chromosomes import human_name
from ..data.genotypes.matrix import observed_genes
from ..data.indices import is_index
from ..errors import few, warn
from ..model.cohort import NewSamples
from ..posterior.records import findings
from ..system.memory import evenly

MOST_GENES, LEAST_CALLS, LEAST_SAMPLES = 200, 200, 30


def _places(dataset: xr.Dataset, genes: NDArray[np.intp]) -> list[tuple[Any, ...]]:
    names = ("chromosome", "position", "counted_allele", "other_allele")
    if not set(names) <= set(dataset.coords):
        return []
    columns = (np.char.upper(dataset[name].values[genes].astype(str)).tolist() for name in names)
    return [(human_name(c), at, *sorted(pair)) for c, at, *pair in zip(*columns, strict=True)]


def gene_columns(post: xr.Dataset, data: xr.Dataset) -> NDArray[np.intp]:
    """Find each fitted gene in the data: by its name, or else by its place and alleles."""
    columns = data.indexes["gene"].get_indexer(post.indexes["gene"])
    if len(lacking := np.flatnonzero(columns < 0)):
        free = np.setdiff1d(np.arange(data.sizes["gene"]), columns)
        known: dict[Any, int] = {}
        for j, place in zip(free, _places(data, free), strict=False):
            known[place] = -1 if place in known or place[1] == "0" else j
        for j, place in zip(lacking, _places(post, lacking), strict=False):
            columns[j] = known.pop(place, -1)
    if (columns < 0).any():
        raise ValueError(
            f"`data` lacks {(columns < 0).sum():,} genes that the model was fitted with, by name or by "
            f"place and alleles: {few(post.gene.values[columns < 0])}. Add them, or leave them out of the "
            "prediction with post.sel(gene=...)."
        )
    return columns


def _some(count: int) -> NDArray[np.intp]:
    return np.asarray(evenly(np.arange(count), MOST_GENES))


def record_ranges(data: xr.Dataset) -> list[list[Any]]:
    """List the least and the greatest of each numeric column, and with no name those of the genes."""
    found = []
    for dim, name in VARIABLE_OF.items():
        for column, values in zip(columns_of(data, dim), data[name].values.T, strict=True):
            found += [[column.label, float(values.min()), float(values.max())]] * (not column.level)
    genes = observed_genes(data, _some(data.sizes["gene"]), slice(2000))
    return [
        *found,
        ["", float(np.nanmin(genes, initial=np.inf)), float(np.nanmax(genes, initial=-np.inf))],
    ]


def _warn_of_genes(post: xr.Dataset, new: NewSamples, low: float, high: float) -> None:
    data = new.data
    columns, some = gene_columns(post, data), _some(post.sizes["gene"])
    values = observed_genes(data, columns[some], slice(2000))
    if len(seen := values[np.isfinite(values)]) < LEAST_CALLS or not low < high:
        return
    least, most = seen.min(), seen.max()
    is_beyond = (
        np.mean((seen < low - 0.1 * (high - low)) | (seen > high + 0.1 * (high - low))) > 0.05
    )
    is_halved = (low, high, most) == (0, 2, 1) and ((seen == 0.5).any() or seen.mean() > 0.2)
    if is_beyond or is_halved:
        warn(
            f"The genes of `data` run from {least:.4g} to {most:.4g}, and those of the fit from {low:.4g} "
            f"to {high:.4g}. If they are coded or scaled in another way, every prediction is wrong."
        )
        return
    if len(values) >= LEAST_SAMPLES:
        offsets = np.abs(new.genes(some, slice(2000)).mean(axis=0))
        if (far := offsets > 0.3 * (high - low)).mean() > 0.2:
            warn(
                f"{far.mean():.0%} of the genes of `data`, such as "
                f"{few(post.gene.values[some][far], 3)}, have "
                "a mean far from the fit's. If they count the other allele, the predictions are wrong."
            )


def warn_of_other_coding(post: xr.Dataset, new: NewSamples) -> None:
    """Warn of numbers that lie far from all that the fit saw. Categories are matched by name."""
    data, ranges = new.data, {name: (low, high) for name, low, high in findings(post, "ranges")}
    indices = post.env.values[is_index(post)].tolist()
    if "" in ranges:
        _warn_of_genes(post, new, *ranges[""])
    for dim, name in VARIABLE_OF.items():
        for column, values in zip(columns_of(data, dim), data[name].values.T, strict=True):
            low, high = ranges.get(column.label, (-np.inf, np.inf))
            beyond = np.maximum(low - values, values - high)
            if (
                column.label in indices
            ):  # a new trial's weather is often beyond the few that were seen
                beyond -= 3 * (high - low)
            if (beyond > 0.5 * (high - low)).any() or np.mean(beyond > 0.05 * (high - low)) > 0.25:
                warn(
                    f"`data` has {column.label!r} from {values.min():.4g} to {values.max():.4g}, and the "
                    f"fit saw it from {low:.4g} to {high:.4g} only. If it has another coding or unit, "
                    "the predictions are wrong; if not, they extrapolate."
                )
