"""Loci's whole effects across the environments."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...errors import suggestion, whole_number
from ...findings.effect_sizes import locus_effect
from ...model import Model
from ...posterior.checking import with_spike
from ..answer import LIKELY, Answer
from .canvas import label_text, new_axes, ratio_axis
from .effects import draw_along, values_along

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_WRITTEN = 20  # levels, for their numbers to fit


def draw_effects(answer: Answer, env: str, top: int, ax: Axes | None = None) -> Axes:
    """Draw the heat map of an answer's first loci, of which those that interact come first."""
    if env not in (factors := list(dict.fromkeys(answer.levels.factor))):
        raise ValueError(
            f"`env` {env!r} is not an E factor of a likely locus. {suggestion(env, factors)}"
        )
    shown = (
        answer.loci[f"interaction[{env}]"]
        .ge(LIKELY)
        .sort_values(ascending=False, kind="stable")
        .index[:top]
    )
    own = answer.levels[answer.levels.factor == env].set_index("locus").loc[shown]
    levels = list(dict.fromkeys(own.level))
    median, lower, upper = (
        own[k].to_numpy().reshape(len(shown), -1) for k in ("median", "lower", "upper")
    )
    ax = ax or new_axes(min(4.2 + 0.62 * len(levels), 14), 1.9 + 0.34 * max(len(shown), 3))
    limit = np.abs(median).max() or 1.0
    image = ax.imshow(median, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    for (i, j), value in np.ndenumerate(median if len(levels) <= MOST_WRITTEN else []):
        is_clear, is_dark = lower[i, j] > 0 or upper[i, j] < 0, abs(value) > 0.6 * limit
        colour, weight = (
            "white" if is_dark else "black" if is_clear else "0.45",
            "bold" if is_clear else "normal",
        )
        ax.text(
            j, i, answer.size(value), ha="center", va="center", size=8, color=colour, weight=weight
        )
    turned: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if len(levels) > 7 else {}
    )
    ax.set_xticks(range(len(levels)), map(label_text, levels), **turned)
    ax.set_yticks(range(len(shown)), [f"{k}: {label_text(answer.loci.lead[k])}" for k in shown])
    ax.set(xlabel=label_text(env), ylabel="Locus")
    ax.set_title("Bold where the 95% interval excludes no effect", size="small")
    bar = ax.figure.colorbar(image, ax=ax)
    ratio_axis(answer.post, bar.ax.yaxis)
    step = "per allele" if "counted_allele" in answer.loci else "per unit of G"
    outcome = label_text(answer.post.attrs.get("outcome", "the trait"))
    bar.set_label(
        f"{Model.of(answer.post).trait.ratio.capitalize() or f'Change in {outcome}'}\n{step}"
    )
    return ax


def draw_curve(post: xr.Dataset, locus: int, env: str) -> Axes:
    """Draw a locus's whole effect over a number's range, with its band."""
    return draw_along(post, locus_effect(post, locus, {env: values_along(post, env)}), env)


def plot_locus_effects(
    post: xr.Dataset, env: str, *, top: int = 12, ax: Axes | None = None
) -> Axes:
    """Draw a heat map of each likely locus's whole effect in each level of a factor.

    Parameters
    ----------
    post
        The posterior of a spike-and-slab method.
    env
        The factor. A numeric one is shown at its 5th and 95th percentiles, and at its mean if a curve
        is in question.
    top
        The most loci to show. Those that interact with the factor come first.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    answer = Answer.of(with_spike(post, "A plot of loci"))
    if answer.loci.empty:
        raise ValueError(f"`post` has no locus with a probability of {LIKELY} or more.")
    return draw_effects(answer, env, whole_number("top", top, 1), ax)
