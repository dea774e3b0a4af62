"""Plots of many traits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...findings.hotspots import find_hotspots, findings_by_place, gene_places, window_width
from ...schema import MAIN
from .canvas import ACCENT, DARK, genome_axis, label_text, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = [DARK, "#d98c1f", "#2e7d4f", "0.4"]


def plot_hotspots(
    runs: Mapping[Any, xr.Dataset],
    effect: str | None = None,
    *,
    fdr: float = 0.05,
    width: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the number of traits that have a locus near each place, and mark the `hotspots`.

    Parameters
    ----------
    runs, effect, fdr, width
        As in `hotspots`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    places = gene_places(runs).sort_values(["chromosome", "position"])
    by_effect, ax = findings_by_place(runs, places, effect, fdr), ax or new_axes(9, 3.4)
    chromosome, position = places.chromosome.to_numpy(str), places.position.to_numpy()
    x, peaks = genome_axis(ax, chromosome, position), []
    for i, (name, found) in enumerate(by_effect.items()):
        half, counts = window_width(found, places, width) / 2, np.zeros(len(x))
        for (on, _), own in found.groupby(["chromosome", "trait"]):
            genes = np.flatnonzero(chromosome == on)
            counts[genes] += (np.abs(position[genes, None] - own.position.to_numpy()) <= half).any(
                1
            )
        label = "main effect" if name == MAIN else f"× {label_text(name)}"
        ax.vlines(x, 0, counts, COLOURS[i % len(COLOURS)], linewidth=0.8, label=label)
        for spot in find_hotspots(found, places, 2 * half).itertuples():
            inside = (
                (chromosome == spot.chromosome) & (position >= spot.start) & (position <= spot.end)
            )
            peaks.append((x[inside].mean(), spot[4]))
    if peaks:
        ax.plot(*zip(*peaks, strict=True), "v", color=ACCENT, label="hotspot")
    ax.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    ax.set_ylabel("Traits")
    return ax
