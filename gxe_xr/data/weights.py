"""Weights: the relative precision of each outcome, such as the number of plots behind a mean."""

import re
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..errors import few

SPREAD = re.compile(
    r"\b(s ?[ed]|sem|pev|sigma|var(iance)?|std( ?(err|dev))?|standard (error|dev\w*))\b"
)
INVERSE = re.compile(r"^ ?(1|n) |\b(inv|over\b|prec|recip|reliab)")


def check_weights(weights: Floats, samples: Any) -> None:
    """Refuse, by row, a weight that is not a positive number."""
    if (odd := ~(np.isfinite(weights) & (weights > 0))).any():
        raise ValueError(
            f"`weights` must be positive and finite, but are {few(weights[odd])} at the samples "
            f"{few(np.asarray(samples)[odd])}. Correct them, or drop those rows."
        )


def refuse_spreads(name: str) -> None:
    """Refuse a column whose name says that it is the inverse of a weight."""
    words = re.sub(
        r"[\W_]+|(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)|(?<=SE)(?=[a-z]{2})", " ", name
    ).casefold()
    if SPREAD.search(words) and not INVERSE.search(words):
        raise ValueError(
            f"`weights` is the column {name!r}, which is named like a standard error or a variance, so the "
            "noisiest rows would count most. Give 1 / variance, or if it is that already, rename it."
        )


def weights_of(data: xr.Dataset) -> Floats | None:
    """Return the data's weights, if they have any."""
    if "weights" not in data.variables:
        return None
    weights = np.broadcast_to(data["weights"].values.astype(float), data.sizes["sample"])
    check_weights(weights, data["sample"].values)
    return weights


def relative_weights(data: xr.Dataset) -> Floats:
    """Return them with a mean of 1, or else ones."""
    weights = weights_of(data)
    return np.ones(data.sizes["sample"]) if weights is None else weights / weights.mean()


def refuse_for_binary(data: xr.Dataset) -> None:
    """Refuse weights, for a trait that has no noise to scale."""
    if "weights" in data.variables:
        raise ValueError(
            "`weights` give the precision of a measured outcome, and a binary one has none. They are not "
            "sampling weights or counts. Leave them out."
        )
