"""A trait with detection limits, at which it is censored."""

import numbers
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

from ...arrays import Floats
from ...schema import labelled
from .continuous import Trait
from .latent import LEAST_WEIGHT, NullModel, null_model


def checked_limits(limits: Any) -> tuple[float, float]:
    """Return (low, high), with an infinity for None."""
    pair = list(limits) if isinstance(limits, list | tuple | np.ndarray) else []
    if len(pair) == 2 and all(
        v is None or (isinstance(v, numbers.Real) and not isinstance(v, bool)) for v in pair
    ):
        low, high = (
            float(far if v is None else v) for v, far in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low < high:
            return low, high
    raise ValueError(
        "`detection_limits` must be (low, high) with low below high, and None for no limit, "
        f"not {limits!r}."
    )


def limited(outcome: np.ndarray, limits: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the outcome cut at its limits, and -1 or 1 where it is censored."""
    low, high = checked_limits(limits)
    # A limit that was stored in single precision is that limit still.
    below = (outcome <= low) | (outcome == np.float32(low))
    above = (outcome >= high) | (outcome == np.float32(high))
    return np.where(below, low, np.where(above, high, outcome)), above.astype(np.int8) - below


def piled_ends(y: Floats) -> dict[str, float]:
    """Find a floor or a ceiling: an end at which many more outcomes lie than just inside it."""
    values, counts = np.unique(y, return_counts=True)
    ends = [("floor", 0, slice(1, 4)), ("ceiling", -1, slice(-4, -1))] if len(values) > 2 else []
    least = max(0.05 * len(y), 5)
    return {
        name: float(values[end])
        for name, end, inner in ends
        if counts[end] >= max(least, 3 * counts[inner].max())
    }


def _normal_terms(side: Floats, predictor: Floats) -> tuple[float, Floats, Floats]:
    # The predictor is by how many sd the fitted value exceeds the outcome, or its bound.
    seen, beyond, density = side == 0, side * predictor, -(predictor**2) / 2
    tail = log_ndtr(beyond)
    hazard = np.exp(density - tail) / np.sqrt(2 * np.pi)
    return (
        np.where(seen, density, tail).sum(),
        np.where(seen, -predictor, side * hazard),
        np.where(seen, 1, np.clip(hazard * (hazard + beyond), LEAST_WEIGHT, 1)),
    )


class Limited(Trait):
    """Its limits are marked in the data, or were settled as a `floor` and a `ceiling`."""

    kind, one_scale = "limited", "the trait is censored"
    words = "Censored at its detection limits."

    @staticmethod
    def simulated(rng: Any, y: Floats, censoring: float) -> tuple[Floats, dict[str, Any]]:
        floor = np.quantile(y, censoring)
        return np.maximum(y, floor), {"censored": -(y <= floor).astype(np.int8)}

    def modelled(self, data: xr.Dataset) -> xr.Dataset:
        y, side = self.known_sides(super().modelled(data))
        for name, sign in [("floor", -1), ("ceiling", 1)]:
            if name in self.settled:
                beyond = sign * (y - self.settled[name]) >= 0
                y, side = np.where(beyond, self.settled[name], y), np.where(beyond, sign, side)
        return data.assign(labelled(y=y)).assign_coords(labelled(censored=side.astype(np.int8)))

    def null_model(self, modelled: xr.Dataset, basis: Floats) -> NullModel | None:
        """Fit normal errors. A censored sample's score is its expected residual."""
        y, side = self.known_sides(modelled)
        if not side.any():
            return None
        spread = y.std() or 1.0
        x = np.column_stack([(y.mean() - y) / spread, basis * np.sqrt(len(y))])
        null = null_model(_normal_terms, side, x, ridge=1e-6, exact=max(int((side == 0).sum()), 1))
        return null._replace(unit=spread / null.fit.coefficients[0])
