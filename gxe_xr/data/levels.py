"""Levels whose outcomes lie apart from all the others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from .factors import VARIABLE_OF
from .groups import SUBJECT, groupings
from .trial_design import Labels, categories_of, is_dummy, values_of

CHANCE = 0.005
LEAST_SAMPLES = 5
LEAST_RATIO = 8.0  # units differ by ten or more
LEAST_GAP = 3.0  # between the nearer tenths of two levels' outcomes


def _factors(data: xr.Dataset) -> dict[str, Labels]:
    """Return the categories, and any number of E or W that has two values."""
    found = categories_of(data)
    for dim, name in VARIABLE_OF.items():
        values = data[name].values
        is_two = ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)
        found |= values_of(data, dim, is_two & ~is_dummy(data, dim))
    return {name: labels for name, labels in found.items() if name != SUBJECT}


def one_sided_levels(
    data: xr.Dataset, side: Floats
) -> Iterator[tuple[str, str, NDArray[np.bool_]]]:
    """Yield each level of E or W with only cases, controls or censored outcomes, and its rows.

    Its effect has no finite estimate. Levels that are small enough to be so by chance are passed over.
    """
    for name, labels in _factors(data).items() if side.any() else ():
        table = pd.Series(side).groupby(labels).agg(["min", "max", "size"])
        alike = table[(table["min"] == table["max"]) & (table["min"] != 0)]
        for level, (own, _, size) in alike.iterrows() if name not in groupings(data) else ():
            if np.mean(side == own) ** size * len(table) < CHANCE:
                yield name, str(level), labels == level


def levels_in_other_units(data: xr.Dataset, y: Floats) -> Iterator[tuple[str, list[str], float]]:
    """Yield a factor, its levels whose outcomes are of another order than the rest, and their ratio."""
    size = pd.Series(np.abs(y.astype(float)))
    for name, labels in _factors(data).items():
        by_level = size.groupby(labels)
        table = by_level.quantile(np.array([0.1, 0.5, 0.9])).unstack().assign(count=by_level.size())
        table = table[(table["count"] >= LEAST_SAMPLES) & (table[0.5] > 0)].sort_values(0.5)
        low, middle, high, count = table.to_numpy().T
        ratios = middle[1:] / middle[:-1] * (low[1:] > LEAST_GAP * high[:-1])
        if ratios.max(initial=0) >= LEAST_RATIO:
            is_high = np.arange(len(table)) > ratios.argmax()
            is_odd = is_high if count[is_high].sum() <= count[~is_high].sum() else ~is_high
            ratio = np.median(middle[is_odd]) / np.median(middle[~is_odd])
            yield name, table.index[is_odd].tolist(), float(ratio)
