"""What the plots share."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import whole_number
from ...intervals import ranked_effects
from ...model import Model
from ...posterior.draws import BetaDraws
from ...readers.marker_maps import UNPLACED

DARK, LIGHT, ACCENT = "#1f4e79", "#9db4c9", "#c0392b"
LONGEST_LABEL = 32


def new_axes(width: float, height: float, rows: int = 1) -> Any:
    """Return the axes of a new figure."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it, or gxe_xr's `plot` extra.") from error
    return pyplot.subplots(rows, figsize=(width, height), sharex=True, layout="constrained")[1]


def label_text(label: Any) -> str:
    """Shorten a user's label, and keep matplotlib from reading it as mathematics."""
    text, half = " ".join(str(label).split()), LONGEST_LABEL // 2
    short = text if len(text) <= LONGEST_LABEL else f"{text[:half]}…{text[-half + 1 :]}"
    return short.replace("$", r"\$")


def leaders(post: xr.Dataset, top: int, prob: float = 0.95) -> pd.DataFrame:
    """Return the leading effects, named and indexed by cell."""
    table = ranked_effects(post, BetaDraws.of(post), prob, whole_number("top", top, 1))
    if (table := table.dropna()).empty:  # a curve has no one size
        raise ValueError("`post` has no genes to plot.")
    names = [
        f"{label_text(g)} × {label_text(e)}" for g, e in zip(table.gene, table.effect, strict=True)
    ]
    return table.assign(name=names)


def new_panels(count: int) -> np.ndarray:
    """Return so many axes of a new figure, three to a row, on one vertical scale."""
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = new_axes(max(3 * columns, 4), 2.8 * rows).figure
    figure.clear()
    axes = np.ravel(figure.subplots(rows, columns, sharey=True))
    for ax in axes[count:]:
        ax.remove()
    return axes[:count]


def ratio_axis(post: xr.Dataset, axis: Any) -> str:
    """If the effects are logarithms, mark an axis in ratios and return their name."""
    from matplotlib.ticker import FixedLocator, MaxNLocator

    if ratio := Model.of(post).trait.ratio:
        places = MaxNLocator(6).tick_values(*axis.get_view_interval())
        ratios = np.array([float(f"{value:.2g}") for value in np.exp(np.clip(places, -700, 700))])
        axis.set_major_locator(
            FixedLocator(np.log(ratios).tolist() if len(set(ratios)) == len(ratios) else places)
        )
        axis.set_major_formatter(lambda place, _: f"{np.exp(min(place, 700)):.4g}")
    return ratio


def _natural(name: str) -> list[tuple[int, str]]:
    return [
        (int(part), "") if part.isdecimal() else (10**9, part)
        for part in re.findall(r"\d+|\D+", name)
    ]


def genome_axis(ax: Any, chromosome: Any, position: Any) -> Any:
    """Lay the chromosomes side by side, and return where each gene is."""
    names, x = sorted(set(chromosome), key=_natural), position.astype(float)
    if len(names) > 1:
        spans = np.array([np.ptp(x[chromosome == name]) for name in names])
        widths = spans + 0.08 * (spans.mean() or 1)
        starts = np.cumsum(widths) - widths
        for i, name in enumerate(names):
            on = chromosome == name
            x[on] += starts[i] + (widths[i] - spans[i]) / 2 - x[on].min()
            if i % 2:
                ax.axvspan(starts[i], starts[i] + widths[i], color="0.94", linewidth=0)
        wide = np.flatnonzero(widths > widths.sum() / 60)
        ax.set_xticks(
            (starts + widths / 2)[wide], [label_text(names[i]) for i in wide], fontsize="small"
        )
        ax.set_xlim(0, widths.sum())
    xlabel = "Chromosome" if len(names) > 1 else f"Position on chromosome {label_text(names[0])}"
    ax.set_xlabel("Position" if names == [UNPLACED] else xlabel)
    return x
