"""The loci of many traits as one table, with a false discovery rate over them all."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .false_discovery import q_values

Rows = list[dict[Any, Any]]


def term_columns(columns: list[str]) -> list[str]:
    """Return those of the columns of `loci` that have a term's probability."""
    return columns[columns.index("probability") + 1 : columns.index("genes")]


def pooled(by_trait: Mapping[Any, Rows], columns: list[str]) -> pd.DataFrame:
    """Stack the traits' rows of `loci`, and add q-values. `columns` are for a table with no rows."""
    places = [(trait, i) for trait, rows in by_trait.items() for i in range(len(rows))]
    index = pd.MultiIndex.from_tuples(places, names=["trait", "locus"])
    table = pd.DataFrame([row for rows in by_trait.values() for row in rows], index)
    table = table if places else table.reindex(columns=columns)
    layouts = [list(rows[0]) for rows in by_trait.values() if rows] or [columns]
    for kind in dict.fromkeys(k for each in layouts for k in term_columns(each)):
        chances, name = table[kind].dropna(), re.sub(r"(?s)^interaction\[(.*)\]$", r"\1", kind)
        table[f"q[{name}]"] = pd.Series(q_values(chances.to_numpy(float)), chances.index)
    table["genes"] = table.pop("genes").map(tuple)
    return table
