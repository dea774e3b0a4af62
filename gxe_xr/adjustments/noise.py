"""Noise that depends on E: log s is linear in standardised E and the squares of continuous E."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..schema import labelled
from .terms import Cohort, Floats, NewSamples, positions, signed

PRIOR_PRECISION = 4.0
# Beyond three standard deviations a square stays flat, or one far sample could take any weight.
LARGEST_SQUARE = 9.0


def _values(centred: Floats, unit: Floats, power: Any) -> Floats:
    standard = centred / unit
    return np.where(power == 2, np.minimum(standard**2, LARGEST_SQUARE), standard)


class NoiseModel(NamedTuple):
    """The columns of log s, rotated to be orthogonal. That leaves their prior as it is."""

    columns: Floats  # (sample, term)
    back: Floats  # from coefficients of those to coefficients of the posterior's terms
    coords: dict[str, Any]

    @classmethod
    def of(cls, cohort: Cohort) -> "NoiseModel":
        """Build it from the data's E."""
        k, labels = cohort.k, cohort.data.env.values
        continuous = [i for i in range(k) if len(np.unique(cohort.centred[:, i])) > 2]
        env, power = (
            np.array([*range(k), *continuous], int),
            np.repeat([1, 2], [k, len(continuous)]),
        )
        values = _values(cohort.centred[:, env], cohort.sd[env], power)
        mean, sd = values.mean(axis=0), values.std(axis=0, ddof=1)
        standard = (values - mean) / sd
        rotation = signed(
            np.linalg.eigh(standard.T @ standard + np.diag(np.arange(len(sd)) / 1e6))[1]
        )
        coords = {
            "noise_term": [f"{labels[i]}{'²' * (p - 1)}" for i, p in zip(env, power, strict=True)],
            **labelled(
                noise_env=labels[env], noise_power=power, noise_unit=cohort.sd[env], noise_mean=mean
            ),
        }
        return cls(standard @ rotation, rotation.T / sd, coords)

    def pilot(self, residual: Floats) -> Floats:
        """Estimate the coefficients roughly, to start from and to shape proposals."""
        gamma, squares = np.zeros(self.columns.shape[1]), (self.columns**2).sum(axis=0)
        for _ in range(30):
            size = np.abs(residual) * np.exp(-self.columns @ gamma)
            size = np.minimum(size, np.quantile(size, 0.99))
            score = (size / (size.mean() or 1) - 1) @ self.columns - PRIOR_PRECISION * gamma
            gamma += np.clip(0.7 * score / (squares + PRIOR_PRECISION), -0.3, 0.3)
        return gamma


def log_scale_columns(post: xr.Dataset, new: NewSamples) -> Floats:
    """Return what `noise_effect` multiplies. Beyond the training range, the noise stays level."""
    low, high = (post[name].values - post.env_mean.values for name in ("env_min", "env_max"))
    env = np.clip(new.env, low, high)[:, positions(post, "env", post.noise_env.values)]
    return _values(env, post.noise_unit.values, post.noise_power.values) - post.noise_mean.values
