"""Amplification as it is reported: beside what E does to the noise."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats
from ..data.factors import Column, columns_of
from ..errors import InterpretationWarning, few, warn
from ..model.adjustments.noise import term_values
from ..posterior.checking import HINT, as_posterior
from ..posterior.slices import cut_dims, require_whole
from .bounds import tails

CLEAR = (0.005, 0.995)  # an interval that several factors seldom pass by chance


class Change(NamedTuple):
    """What each column of E does between its `env_low` and `env_high`, as (draw, env)."""

    before: Floats  # the main effects' multiplier
    after: Floats
    noise_ratio: Floats  # NaN if the noise was not modelled
    noise_slope: Floats

    @classmethod
    def of(cls, post: xr.Dataset) -> "Change":
        """Hold the other factors at their means, and a level's own at the reference."""
        a = post.amplification.values.reshape(-1, post.sizes["env"])
        low, high = (post[end].values - post.env_mean.values for end in ("env_low", "env_high"))
        factor = np.array([column.factor for column in columns_of(post, "env")])
        before = 1 + (a * low) @ (factor[:, None] == factor)
        log_ratio = slope = np.full(a.shape, np.nan)
        if "noise_effect" in post:
            effects = post.noise_effect.values.reshape(len(a), -1)
            owner = post.noise_env.values[:, None] == post.env.values
            unit, power = post.noise_unit.values, post.noise_power.values
            first, last = (term_values(owner @ end, unit, power) for end in (low, high))
            log_ratio, slope = (
                effects * (last - first) @ owner,
                effects * (power == 1) / unit @ owner,
            )
        return cls(before, before + a * (high - low), np.exp(log_ratio), slope)

    @property
    def reading(self) -> np.ndarray:
        """Whether the main effects clearly change, and if so whether by more than the noise."""
        sign = _clear_sign(self.after - self.before)
        beyond = _clear_sign(self.after - self.noise_ratio * self.before) == sign
        alike = _clear_sign(self.noise_ratio - 1) == sign
        return np.select([sign == 0, beyond, alike], ["none", "genetic", "scale"], "unclear")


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
        A row of posterior medians for each column of E. ``amplification`` is the change in every main
        effect per unit of E, as a share of its size at the mean of E. ``noise_slope`` is the change in the
        log of the noise's sd, and NaN if that was not modelled. Both have intervals.

        As E goes from ``low`` to ``high``, or from the reference to this level, the main effects are
        multiplied by ``ratio`` and the noise by ``noise_ratio``. ``reading`` compares those, by 99%
        intervals. It is ``"none"`` if the main effects do not clearly change, and ``"genetic"`` if they
        change by clearly more than the noise. Otherwise it is ``"scale"`` if the noise clearly changes in
        the same direction, so that another scale of the trait may remove both, or else ``"unclear"``.
    """
    post, levels = as_posterior(post), [0.5, *tails(prob)]
    if "amplification" not in post:
        raise ValueError(
            "`post` has no amplification. Fit with `adjust` holding 'amplification'; \"auto\" takes it "
            "only for a trait with many loci."
        )
    if "env_low" not in post.coords:
        raise ValueError(f"`post` has lost the coordinates that describe E. {HINT}")
    require_whole(post, "a factor's amplification", but=["gene"])
    change, a = Change.of(post), post.amplification.values.reshape(-1, post.sizes["env"])
    columns: dict[str, np.ndarray] = {}
    for name, of, draws in [
        ("amplification", "", a),
        ("noise_slope", "noise_", change.noise_slope),
    ]:
        names = [name, f"{of}lower", f"{of}upper"]
        columns |= dict(zip(names, np.quantile(draws, levels, axis=0), strict=True))
    columns |= {"low": post.env_low.values, "high": post.env_high.values}
    columns["ratio"] = np.median(change.after / change.before, axis=0)
    columns["noise_ratio"] = np.median(change.noise_ratio, axis=0)
    return pd.DataFrame(columns | {"reading": change.reading}, post.indexes["env"])


def has_amplification(post: xr.Dataset) -> bool:
    """Tell whether a posterior has all that `amplification_table` needs."""
    return "amplification" in post and "env_low" in post.coords and set(cut_dims(post)) <= {"gene"}


def _clear_changes(post: xr.Dataset) -> Iterator[tuple[Column, Any, str]]:
    """Yield each column of E that clearly amplifies, with its row of the table and its span in words."""
    if has_amplification(post):
        rows = amplification_table(post).itertuples()
        for column, row in zip(columns_of(post, "env"), rows, strict=True):
            low, high = column.reference or f"{row.low:.4g}", column.level or f"{row.high:.4g}"
            if row.reading != "none":
                yield column, row, f"{column.factor} goes from {low} to {high}"


def amplification_ratios(post: xr.Dataset) -> dict[str, str]:
    """Say by how much each of those columns does."""
    return {
        column.label: f"{row.ratio:.2f} as {span}" for column, row, span in _clear_changes(post)
    }


def amplification_in_words(post: xr.Dataset) -> str:
    """Say which E clearly amplify, if any."""
    return " ".join(
        f"As {span}, all main effects are multiplied by {row.ratio:.2f}"
        + ("." if np.isnan(row.noise_ratio) else f", and the noise by {row.noise_ratio:.2f}.")
        + " A change of the trait's scale may remove both." * (row.reading == "scale")
        for _, row, span in _clear_changes(post)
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
