"""The error law of each draw of a posterior."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

Floats = NDArray[np.float64]


class Noise(NamedTuple):
    """Asymmetric Laplace errors at quantile `tau`, or normal ones if that is None."""

    scale: Floats  # (draw, 1): 1/ν or σ
    tau: float | None

    @classmethod
    def of(cls, post: xr.Dataset, rows: Any) -> "Noise":
        """Take some of a posterior's draws, numbered through all chains."""
        if "nu" not in post:
            return cls(np.sqrt(post.sigma2.values.reshape(-1, 1)[rows]), None)
        return cls(1 / post.nu.values.reshape(-1, 1)[rows], json.loads(post.settings)["quantile"])

    def log_density(self, errors: Floats) -> Floats:
        """Return the log density of errors over (draw, sample)."""
        x, tau = errors / self.scale, self.tau
        if tau is None:
            return -0.5 * (x * x + np.log(2 * np.pi)) - np.log(self.scale)
        return np.log(tau * (1 - tau) / self.scale) - x * (tau - (x < 0))

    def _cdf(self, errors: Floats) -> Floats:
        x, tau = errors / self.scale, self.tau
        if tau is None:
            return ndtr(x)
        tail = np.exp(-x * (tau - (x < 0)))
        return np.where(x < 0, tau * tail, 1 - (1 - tau) * tail)

    def _quantile(self, level: float) -> Floats:
        tau = self.tau
        if tau is None:
            return self.scale * ndtri(level)
        if level < tau:
            return self.scale * np.log(level / tau) / (1 - tau)
        return -self.scale * np.log((1 - level) / (1 - tau)) / tau

    def mixture_quantile(self, fitted: Floats, level: float) -> Floats:
        """Return each sample's quantile of fitted + error, mixed over draws, by bisection."""
        each = fitted + self._quantile(level)
        low, high = each.min(axis=0), each.max(axis=0)
        for _ in range(30):
            middle = (low + high) / 2
            below = self._cdf(middle - fitted).mean(axis=0) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2
