"""Amplification as it is reported: beside the slope of the noise."""

import numpy as np
import pandas as pd
import xarray as xr

from .arrays import Floats
from .errors import InterpretationWarning, few, warn
from .intervals import tails
from .posterior.checking import as_posterior

CLEAR = (0.005, 0.995)  # an interval that several factors seldom pass by chance


def _noise_slopes(post: xr.Dataset) -> Floats:
    """Return (draw, env): the slope of the log of the errors' scale at the mean of E, or NaN."""
    slopes = np.full((post.sizes["chain"] * post.sizes["draw"], post.sizes["env"]), np.nan)
    if "noise_effect" in post:
        draws = (post.noise_effect / post.noise_unit).values.reshape(len(slopes), -1)
        place = post.indexes["env"].get_indexer(post.noise_env.values)
        linear = (post.noise_power.values == 1) & (place >= 0)
        slopes[:, place[linear]] = draws[:, linear]
    return slopes


def _clear_sign(draws: Floats) -> Floats:
    lower, upper = np.quantile(draws, CLEAR, axis=0)
    return 1.0 * (lower > 0) - (upper < 0)


def amplification_table(post: xr.Dataset, *, prob: float = 0.95) -> pd.DataFrame:
    """Tell how much each E scales all main effects, and whether it scales the noise alike.

    Parameters
    ----------
    post
        A posterior that was adjusted for ``"amplification"``.
    prob
        The probability inside the intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each column of E. ``amplification`` is the posterior median of the relative change in
        every main effect, per unit of E: 0.1 means a tenth larger. ``noise_slope`` is the same for the
        sd of the noise, and NaN if that was not adjusted for. Each has its interval. ``reading`` is
        ``"none"`` unless a 99% interval excludes 0; ``"scale"`` if the noise clearly grows too, and by
        no clearly different factor, so that a change of the trait's scale may remove both; and otherwise
        ``"genetic"``.
    """
    post, levels = as_posterior(post), [0.5, *tails(prob)]
    if "amplification" not in post:
        raise ValueError(
            "`post` has no amplification. Fit with `adjust` holding 'amplification'; \"auto\" takes it "
            "only for a trait with many loci."
        )
    genetic, noise = post.amplification.values.reshape(-1, post.sizes["env"]), _noise_slopes(post)
    columns: dict[str, np.ndarray] = {}
    for name, prefix, draws in [("amplification", "", genetic), ("noise_slope", "noise_", noise)]:
        names = [name, f"{prefix}lower", f"{prefix}upper"]
        columns |= dict(zip(names, np.quantile(draws, levels, axis=0), strict=True))
    sign = _clear_sign(genetic)
    alike = (_clear_sign(noise) == sign) & (_clear_sign(genetic - noise) == 0)
    columns["reading"] = np.select([sign == 0, alike], ["none", "scale"], "genetic")
    return pd.DataFrame(columns, post.indexes["env"])


def amplification_in_words(post: xr.Dataset) -> str:
    """Say which E clearly amplify, if any."""
    if "amplification" not in post:
        return ""
    table = amplification_table(post)
    return " ".join(
        f"A unit of {env} changes all main effects by {row.amplification:+.1%} "
        f"({row.lower:+.1%} to {row.upper:+.1%})"
        + ("." if np.isnan(row.noise_slope) else f", and the noise by {row.noise_slope:+.1%}.")
        + " A change of the trait's scale may remove both." * (row.reading == "scale")
        for env, row in table[table.reading != "none"].iterrows()
    )


def warn_of_scale(post: xr.Dataset, prefix: str = "") -> None:
    """Warn where amplification may be no more than the trait's scale."""
    if "amplification" in post:
        table = amplification_table(post)
        if len(alike := table.index[table.reading == "scale"]):
            warn(
                f"{prefix}The genetic effects and the noise grow alike with {few(alike)}, so a change "
                "of scale, such as the trait's logarithm, may remove the amplification. See "
                "amplification_table(post).",
                InterpretationWarning,
            )
