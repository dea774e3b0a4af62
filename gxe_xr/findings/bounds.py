"""A quantity's draws, as its median and an equal-tailed interval."""

from collections.abc import Mapping

import xarray as xr

from ..errors import probability
from ..schema import DRAW_DIMS

BOUNDS = ["lower", "upper"]


def tails(prob: float) -> list[float]:
    """Return the quantile levels of an equal-tailed interval."""
    prob = probability("prob", prob)
    return [(1 - prob) / 2, (1 + prob) / 2]


def summarised(draws: xr.DataArray, levels: list[float], factors: Mapping[str, str]) -> xr.Dataset:
    """Return the median, the bounds and the mean, with dimensions renamed after their factors."""
    bounds = draws.quantile(levels, DRAW_DIMS).assign_coords(quantile=BOUNDS).to_dataset("quantile")
    result = xr.Dataset(
        {"median": draws.median(DRAW_DIMS), **bounds, "mean": draws.mean(DRAW_DIMS)}
    )
    names = {
        dim: f"{factor}_value" if factor in result else factor for dim, factor in factors.items()
    }
    return result.rename(names).drop_attrs()
