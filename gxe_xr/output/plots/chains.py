"""Plots of the chains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ...checks.convergence import MAX_RHAT, monitored_scalars, psrf
from ...model import Model
from ...posterior.checking import as_posterior
from ...posterior.draws import BetaDraws
from ...schema import DRAW_DIMS
from .canvas import ACCENT, LIGHT, leaders, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_trace(post: xr.Dataset, *, top: int = 4) -> np.ndarray:
    """Draw each chain's path for the noise scale, the model size and the leading effects.

    Parameters
    ----------
    post
        A posterior.
    top
        The number of effects.

    Returns
    -------
    numpy.ndarray
        The axes of a new figure, one for each quantity.
    """
    post = as_posterior(post)
    draws, noise = BetaDraws.of(post), Model.of(post).errors.monitored
    scalars = monitored_scalars(post, draws)
    series = {
        name: scalars[name] for name in (*(noise or ["intercept"]), "model size") if name in scalars
    }
    for row in leaders(post, top).itertuples():
        series[row.name] = draws.dense(np.array([row.Index]))[0]
    axes = np.atleast_1d(new_axes(7, 0.6 + 1.15 * len(series), len(series)))
    for ax, (name, values) in zip(axes, series.items(), strict=True):
        ax.plot(post.draw, values.T, linewidth=0.5, alpha=0.7)
        ax.set_title(name, loc="left", fontsize="medium")
    axes[-1].set_xlabel("Draw; one colour for each chain")
    return axes


def plot_psrf(post: xr.Dataset, *, top: int = 30, ax: Axes | None = None) -> Axes:
    """Draw the leading effects' `psrf` against iteration, and name the three that end highest.

    Parameters
    ----------
    post
        A posterior with at least two chains.
    top
        The number of effects, in the order of `summary`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    post = as_posterior(post)
    table = leaders(post, top)
    # Only the leaders' curves are worked out, each as a gene of one effect.
    beta = BetaDraws.of(post).dense(table.index.to_numpy())[..., None]
    few = post.drop_vars("beta").isel(gene=table.index // post.sizes["effect"], effect=[0])
    few = few.assign(beta=(("gene", *DRAW_DIMS, "effect"), beta))
    curves = psrf(few).isel(effect=0)
    ax = ax or new_axes(7, 3.8)
    ax.plot(curves.iteration, curves, color=LIGHT, linewidth=0.7)
    worst = np.argsort(-curves.values[-1])[:3]
    lines = [
        *ax.plot(curves.iteration, curves[:, worst]),
        ax.axhline(MAX_RHAT, color=ACCENT, linestyle="--"),
    ]
    ax.legend(lines, [*table.name.iloc[worst], f"cutoff, {MAX_RHAT}"], fontsize="small")
    ax.set(xlabel="Iteration", ylabel="PSRF", title=f"Leading {len(table)} effects")
    return ax
