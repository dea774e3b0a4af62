"""Whether dropping the incomplete samples changes what is estimated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import few
from .codes import level_name

LEAST_LOST = 5
MOST_VALUES = 50  # of a numeric factor that is taken by its values; an outcome may have two


def _uneven(column: pd.Series, complete: NDArray[np.bool_]) -> list[tuple[Any, int, int]]:
    """Return the values that lose most of their rows, and far more than the others, with both counts."""
    table = pd.Series(~complete).groupby(column.to_numpy(), observed=True).agg(["sum", "size"])
    lost, size = table["sum"], table["size"]
    others = (lost.sum() - lost) / np.maximum(size.sum() - size, 1)
    is_hit = (lost >= LEAST_LOST) & (lost / size >= 0.5 + 0.5 * others) & (size < size.sum())
    return list(zip(table.index[is_hit], lost[is_hit], size[is_hit], strict=True))


def uneven_losses(
    tables: Mapping[str, pd.DataFrame], complete: NDArray[np.bool_], classes: Mapping[str, str]
) -> list[str]:
    """Describe the outcomes and the levels of E that missing values take most of."""
    found: list[str] = []
    if complete.all():
        return found
    for _, column in tables["event"].items():
        for seen, lost, size in _uneven(column, complete):
            who = "samples with an event" if seen else "censored samples"
            found.append(
                f"{lost:,} of the {size:,} {who} lack a time or another value and were dropped, so a fit "
                "is conditional on the outcome, and biased. If their times are in another column, such as "
                "the last follow-up, join the two into one."
            )
    names = {0: classes["control"], 1: classes["case"]} if classes else {}
    for _, column in tables["y"].items():
        for value, lost, size in _uneven(column, complete) if column.nunique() == 2 else ():
            found.append(
                f"{lost:,} of the {size:,} samples with the outcome "
                f"{names.get(value, level_name(value))!r} "
                "were dropped for missing values. Those that are left may not represent them."
            )
    for name, column in tables["env"].items():
        if column.nunique() <= MOST_VALUES and (hit := _uneven(column, complete)):
            lost, size = (sum(each[i] for each in hit) for i in (1, 2))
            found.append(
                f"Missing values take {lost:,} of the {size:,} samples whose {name!r} is "
                f"{few(level_name(each[0]) for each in hit)}, so the fit says little or nothing of those."
            )
    return found
