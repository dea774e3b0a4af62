"""The loci of many traits as one table, with a false discovery rate over them all."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..schema import MAIN

Rows = list[dict[Any, Any]]


def _q_values(chances: Floats) -> Floats:
    """Return the expected share of false findings among all that are at least as probable as each."""
    null, rank, counts = np.unique(1 - chances, return_inverse=True, return_counts=True)
    return (np.cumsum(null * counts) / np.cumsum(counts))[rank]


def pooled(by_trait: Mapping[Any, Rows], columns: list[str]) -> pd.DataFrame:
    """Stack the traits' rows of `loci`, and add q-values. `columns` are for a table with no rows."""
    places = [(trait, i) for trait, rows in by_trait.items() for i in range(len(rows))]
    index = pd.MultiIndex.from_tuples(places, names=["trait", "locus"])
    table = pd.DataFrame([row for rows in by_trait.values() for row in rows], index)
    table = table if places else table.reindex(columns=columns)
    for kind in [name for name in table if name == MAIN or name.startswith("interaction[")]:
        chances, name = table[kind].dropna(), kind.removeprefix("interaction[").removesuffix("]")
        table[f"q[{name}]"] = pd.Series(_q_values(chances.to_numpy(float)), chances.index)
    table["genes"] = table.pop("genes").map(tuple)
    return table
