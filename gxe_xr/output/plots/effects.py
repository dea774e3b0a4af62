"""Plots of effects. Each shows the leading effects only, and so stays legible at any size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.factors import columns_of
from ...errors import suggestion, whole_number
from ...findings.effect_sizes import gene_effect
from ...posterior.checking import as_posterior, terms_of, with_spike
from ...selection import inclusion_probability
from .canvas import ACCENT, DARK, LIGHT, genome_axis, label_text, leaders, new_axes, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLACES_ACROSS = 5000


def plot_inclusion(post: xr.Dataset, *, top: int = 30, ax: Axes | None = None) -> Axes:
    """Draw a heat map of inclusion probabilities, with a dot on those of 0.5 or more.

    Parameters
    ----------
    post
        The posterior of a spike-and-slab method.
    top
        The number of genes, taken by their most probable effect.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    post = with_spike(post, "A plot of inclusion probabilities")
    named = terms_of(post).shown(post.effect)
    every = inclusion_probability(post)[:, list(named)].assign_coords(effect=list(named.values()))
    if every.size == 0:
        raise ValueError("`post` has no genes to plot.")
    order = np.lexsort((-every.sum("effect").values, -every.max("effect").values))
    shown = every[order[: whole_number("top", top, 1)]]
    genes, effects = shown.shape
    ax = ax or new_axes(4 + min(0.35 * effects, 0.15 * effects + 3), 1.8 + 0.22 * max(genes, 4))
    image = ax.imshow(shown, vmin=0, vmax=1, cmap="Blues", aspect="auto")
    rows, columns = np.nonzero(shown.values >= 0.5)
    ax.scatter(columns, rows, s=8, color="white")
    names = map(label_text, shown.effect.values)
    ax.set_xticks(range(effects), names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(genes), map(label_text, shown.gene.values))
    ax.set_title(f"Leading {genes} of {len(every):,} genes" if genes < len(every) else "All genes")
    ax.figure.colorbar(image, ax=ax, label="Inclusion probability")
    return ax


def plot_forest(
    post: xr.Dataset, *, top: int = 25, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw the leading effects' medians and credible intervals, the selected ones dark.

    Parameters
    ----------
    post
        A posterior.
    top
        The number of effects, in the order of `summary`.
    prob
        The probability inside the intervals.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    post = as_posterior(post)
    table = leaders(post, top, prob)
    ax = ax or new_axes(7, 1.3 + 0.24 * len(table))
    rows, colours = np.arange(len(table)), np.where(table.selected, DARK, LIGHT)
    ax.axvline(0, color="grey", linewidth=0.8)
    ax.hlines(rows, table.lower, table.upper, colours.tolist())
    ax.scatter(table["median"], rows, s=22, color=colours, zorder=3)
    ax.set_yticks(rows, table.name)
    what = (ratio_axis(post, ax.xaxis) or "median").capitalize()
    ax.set_xlabel(f"{what} and {100 * prob:g}% interval; dark if selected")
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax


def values_along(post: xr.Dataset, env: str, values: Any = None) -> Any:
    """Return the given values of a factor, or its categories, or steps over its range."""
    columns = columns_of(post, "env")
    if not (own := [column for column in columns if column.factor == env]):
        raise ValueError(
            f"`env` {env!r} is not an E factor. {suggestion(env, [c.factor for c in columns])}"
        )
    if values is not None:
        return np.atleast_1d(values)
    if own[0].level:
        return [own[0].reference, *(column.level for column in own)]
    return np.linspace(post.env_min.sel(env=env).item(), post.env_max.sel(env=env).item(), 50)


def draw_along(post: xr.Dataset, effect: xr.Dataset, env: str, ax: Axes | None = None) -> Axes:
    """Draw a result of `gene_effect` or `locus_effect` across a factor: a band, or a bar a level."""
    median, lower, upper = (effect[name].values for name in ("median", "lower", "upper"))
    values = effect[effect["median"].dims[0]].values
    is_category = any(column.level for column in columns_of(post, "env") if column.factor == env)
    ax = ax or new_axes(max(6, 0.3 * len(values) * is_category), 3.6)
    ax.axhline(0, color="grey", linewidth=0.8)
    if is_category:
        places = np.arange(len(values))
        ax.vlines(places, lower, upper, DARK)
        ax.plot(places, median, "o", color=DARK)
        ax.set_xticks(places, map(label_text, values), rotation=90 if len(values) > 5 else 0)
        ax.set_xlim(-0.5, len(values) - 0.5)
    else:
        ax.fill_between(values, lower, upper, color=LIGHT, alpha=0.6, linewidth=0)
        ax.plot(values, median, color=DARK)
    what = (ratio_axis(post, ax.yaxis) or "effect").capitalize()
    label = f"{what}, with {100 * effect.prob:g}% interval"
    ax.set(xlabel=label_text(env), ylabel=label, title=label_text(effect.gene))
    return ax


def plot_gene_effect(
    post: xr.Dataset,
    gene: str,
    env: str,
    *,
    values: Any = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw a gene's effect across one E factor, on average over the others.

    Parameters
    ----------
    post
        A posterior.
    gene, env
        The gene, and the factor by its original name, such as ``"sex"``.
    values
        The factor's values. The default is all its categories, or its range in the training data.
    prob
        The probability inside the interval.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    post = as_posterior(post)
    effect = gene_effect(post, gene, {env: values_along(post, env, values)}, prob=prob)
    return draw_along(post, effect, env, ax)


def plot_genome(post: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw each variant's probability of a main effect, and of its likeliest interaction, by position.

    Parameters
    ----------
    post
        The posterior of a spike-and-slab method, with ``chromosome`` and ``position`` coordinates.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    post = with_spike(post, "A plot of inclusion probabilities")
    if not {"chromosome", "position"} <= set(post.coords) or post.sizes["gene"] == 0:
        raise ValueError(
            "`post` has no `chromosome` and `position`. Read a genotype file with read_data, or add "
            "them to the genes with assign_coords."
        )
    inclusion, chromosome = inclusion_probability(post), post.chromosome.values.astype(str)
    x = genome_axis(ax := ax or new_axes(9, 3.4), chromosome, post.position.values)
    is_main = ~terms_of(post).interacts
    for part, label, marker, colour in [
        (is_main, "main effect", "o", DARK),
        (~is_main, "interaction", "^", ACCENT),
    ]:
        if part.any():
            y = inclusion.values[:, part].max(axis=1)
            # Of the many points near zero, one for each place on the page is enough.
            columns = (x - np.nanmin(x)) * (PLACES_ACROSS / (np.nanmax(x) - np.nanmin(x) or 1))
            drawn = ~pd.DataFrame({"x": columns.round(), "y": y.round(3)}).duplicated().to_numpy()
            style: dict[str, Any] = {"marker": marker, "color": colour, "linewidths": 0}
            ax.scatter(x[drawn], y[drawn], s=12, label=label, rasterized=True, **style)
    ax.axhline(0.5, color="grey", linewidth=0.8, linestyle="--")
    ax.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(ylim=(-0.03, 1.03), ylabel="Inclusion probability")
    return ax
