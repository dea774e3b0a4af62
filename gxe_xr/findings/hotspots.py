"""Hotspots: the places at which many traits have a locus."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import bdtrc

from ..errors import is_positive, probability, suggestion, warn
from ..posterior.checking import with_spike
from .loci import Map, loci

LEVEL = 0.05  # over the whole genome
COLUMNS = ["effect", "chromosome", "start", "end", "count", "expected", "p_value", "traits"]


def gene_places(runs: Mapping[Any, xr.Dataset]) -> pd.DataFrame:
    """Return each gene's chromosome and position, or with no map its place in the data."""
    if isinstance(runs, xr.Dataset) or not isinstance(runs, Mapping) or not runs:
        raise TypeError(
            "`runs` must be the result of sample_traits or sample_many, with some traits."
        )
    where = Map.of(post := with_spike(next(iter(runs.values())), "A hotspot"))
    position = where.position if "position" in post else np.arange(post.sizes["gene"], dtype=float)
    table = pd.DataFrame({"chromosome": where.chromosome, "position": position}, post.gene.values)
    return table[table.position.notna() & ~table.index.duplicated()]


def findings_by_place(
    runs: Mapping[Any, xr.Dataset], places: pd.DataFrame, effect: str | None, fdr: float
) -> dict[str, pd.DataFrame]:
    """Return, by kind of effect, the loci that pass, each with its lead's place and its own span."""
    table, fdr = loci(runs).reset_index(), probability("fdr", fdr)
    names = [name[2:-1] for name in table if name.startswith("q[")]
    if effect is not None and effect not in names:
        raise ValueError(
            f"`effect` {effect!r} is not 'main' or a factor. {suggestion(effect, names)}"
        )
    if lost := int((~table.lead.isin(places.index) & (table.probability >= 0.5)).sum()):
        warn(f"{lost:,} probable loci have a lead with no position, and count in no hotspot.")
    table, position = table[table.lead.isin(places.index)], places.position.to_dict()
    found = {}
    for name in [effect] if effect else names[1:] or names:
        own = table[table[f"q[{name}]"] <= fdr]
        spans = [np.ptp([position[g] for g in genes if g in position]) for genes in own.genes]
        found[name] = places.loc[own.lead].assign(trait=own.trait.to_numpy(), span=spans)
    return found


def window_width(found: pd.DataFrame, places: pd.DataFrame, width: float | None) -> float:
    """Check a user's width, or take the loci's median span, but no less than two gaps between genes."""
    if width is not None and not is_positive(width):
        raise ValueError(f"`width` must be a number above zero, in the map's units, not {width!r}.")
    gaps = places.sort_values("position").groupby("chromosome").position.diff()
    return float(width or np.nanmax([found.span.median(), 2 * gaps[gaps > 0].median(), 1e-9]))


def _windows(found: pd.DataFrame, width: float) -> Iterator[pd.DataFrame]:
    """Yield, on each chromosome, the fullest window, then the fullest of what is left, and so on."""
    for _, left in found.sort_values("position", kind="stable").groupby("chromosome"):
        while len(left):
            at = left.position.to_numpy()
            ends = np.searchsorted(at, at + width, "right")
            first = int((ends - np.arange(len(at))).argmax())
            yield left.iloc[first : ends[first]]
            left = pd.concat([left.iloc[:first], left.iloc[ends[first] :]])


def find_hotspots(found: pd.DataFrame, places: pd.DataFrame, width: float) -> pd.DataFrame:
    """Return the hotspots of one kind of effect."""
    lengths = places.groupby("chromosome").position.agg(np.ptp)
    rows, n = [], len(found)
    for window in _windows(found, width):
        chromosome, start, end = (
            window.chromosome.iloc[0],
            window.position.min(),
            window.position.max(),
        )
        near = places.position[places.chromosome == chromosome].between(start, start + width).sum()
        # Loci fall where the genome is long or where the genes are dense, so allow for the larger.
        share = max(width / np.maximum(lengths, width).sum(), near / len(places))
        traits = tuple(dict.fromkeys(window.trait))
        # Any finding could have begun the window.
        p = n * bdtrc(len(traits) - 2, n - 1, share) if len(traits) > 1 else 1.0
        if p <= LEVEL:
            rows.append((chromosome, start, end, len(traits), n * share, p, traits))
    return pd.DataFrame(rows, columns=COLUMNS[1:])


def hotspots(
    runs: Mapping[Any, xr.Dataset],
    effect: str | None = None,
    *,
    fdr: float = 0.05,
    width: float | None = None,
) -> pd.DataFrame:
    """Find the places at which more traits interact than chance would put there.

    Each locus that passes `fdr` over all the traits counts at its lead. Windows are taken fullest first,
    and share no locus, so a broad hotspot can be several rows. The test takes the traits as independent.
    Traits that move together share their false loci too, so compare a run on shuffled genotypes.

    Parameters
    ----------
    runs
        The result of `sample_traits` or `sample_many`, with a spike-and-slab method and the same genes.
    effect
        A factor of E, or ``"main"``. The default is each factor, or the main effects if there is none.
    fdr
        The false discovery rate among the loci, as in the ``q`` columns of `loci`.
    width
        Of a window, in the map's units, or in genes if there is no map. The default is the median span of
        those loci.

    Returns
    -------
    pandas.DataFrame
        A row for each hotspot, largest first: the ``effect``; the ``chromosome``, ``start`` and ``end``
        of its leads; the ``count`` of traits, beside that ``expected``; a ``p_value`` for the whole
        genome, which is at most 0.05; and the ``traits``.
    """
    places = gene_places(runs)
    tables = [
        find_hotspots(found, places, window_width(found, places, width)).assign(effect=name)
        for name, found in findings_by_place(runs, places, effect, fdr).items()
    ]
    table = pd.concat([each for each in tables if len(each)] or tables[:1])[COLUMNS]
    table = table.sort_values("count", ascending=False, kind="stable", ignore_index=True)
    return table.rename_axis("hotspot")
