"""The plot of one locus."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ...findings.linkage import LEAST_CORRELATION, recorded_linkage
from ...findings.loci import Map, chosen_locus, joint_inclusion, short_kind
from ...posterior.checking import terms_of, with_spike
from ...posterior.draws import BetaDraws
from ...schema import MAIN
from .canvas import ACCENT, DARK, label_text, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FLANKING_GENES = 10
MOST_FACTORS = 3
INTERACTION_STYLES = [("^", ACCENT), ("s", "#d98c1f"), ("D", "#2e7d4f")]


def _window(post: xr.Dataset, row: pd.Series) -> tuple[Any, Any, str]:
    """Return the genes to show, where every gene is on the axis, and the axis's name."""
    where = Map.of(post)
    if np.isnan(row.get("start", np.nan)):
        flanks = np.add.outer(row.places, np.arange(-FLANKING_GENES, FLANKING_GENES + 1))
        order = np.arange(post.sizes["gene"])
        return np.intersect1d(flanks, order), order, "Gene's place in the data"
    flank = max(where.reach, (row.end - row.start) / 2)
    shown = (where.position >= row.start - flank) & (where.position <= row.end + flank)
    name = "Position"
    if "chromosome" in row:
        shown &= where.chromosome == str(row.chromosome)
        name += f" on chromosome {label_text(row.chromosome)}"
    if where.is_physical:
        return np.flatnonzero(shown), where.position / 1e6, f"{name} (Mb)"
    return np.flatnonzero(shown), where.position, name


def plot_locus(post: xr.Dataset, locus: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """Draw each SNP's probability of a main effect, and of an interaction by factor, around a locus.

    The locus's span is shaded, its own SNPs are filled, and the legend has their joint probabilities.
    Ticks below the axis are darker for a stronger correlation with the lead, where that is recorded.

    Parameters
    ----------
    post
        The posterior of a spike-and-slab method. With no map, genes are drawn in their order.
    locus
        A row of `loci`, or the name of one of a locus's genes.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    post = with_spike(post, "A plot of a locus")
    draws, kinds = BetaDraws.of(post), terms_of(post).columns
    row = chosen_locus(post, draws, locus)
    shown, x, xlabel = _window(post, row)
    own, lead = np.isin(shown, row.places), row.places[0]
    factors = sorted(
        (k for k in kinds if k != MAIN and kinds[k].any()), key=lambda kind: -row[kind]
    )
    series = [(MAIN, ("o", DARK))] * (MAIN in kinds)
    series += zip(factors[:MOST_FACTORS], INTERACTION_STYLES, strict=False)

    ax = ax or new_axes(7, 3.6)
    ax.axvspan(x[shown[own]].min(), x[shown[own]].max(), color="0.92", linewidth=1)
    highest = 0.0
    for kind, (marker, colour) in series:
        y = joint_inclusion(draws, list(shown[:, None]), kinds[kind])
        name = "main effect" if kind == MAIN else short_kind(kind)
        style: dict[str, Any] = {"marker": marker, "edgecolors": colour, "linewidths": 0.7}
        label = f"{label_text(name)}: {row[kind]:.2f}"
        ax.scatter(x[shown[own]], y[own], s=30, facecolors=colour, label=label, zorder=3, **style)
        ax.scatter(x[shown[~own]], y[~own], s=14, facecolors="none", alpha=0.6, **style)
        highest = max(highest, y[shown == lead].max(initial=0))
    if lead in shown:  # it may have no place on the map
        beside: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": "small"}
        ax.annotate(label_text(row.lead), (x[lead], highest), (7, 0), **beside)

    genes, correlation = recorded_linkage(post, draws.gene_inclusion())
    strength = correlation[np.searchsorted(genes, lead)]
    ticked = np.flatnonzero((strength >= LEAST_CORRELATION) & np.isin(genes, shown))
    ticked = ticked[np.argsort(strength[ticked])]
    greys = [f"{1.6 * (1 - value):.2f}" for value in strength[ticked]]
    ax.vlines(x[genes[ticked]], -0.1, -0.05, greys, linewidth=1)
    ax.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    ax.set(ylim=(-0.1, 1.06), xlabel=xlabel, ylabel="Inclusion probability")
    return ax
