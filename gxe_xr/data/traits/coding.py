"""The words and codes in which outcomes are written."""

import logging
import re
from typing import Any

import numpy as np
import pandas as pd

from ...errors import few
from ..codes import level_name

logger = logging.getLogger("gxe_xr")
EVENTS = re.compile(
    r"dead|deceased|died|death|event|fail(ed|ure)|relapsed?|recur(red|rence)|progress(ed|ion)|recurred/progressed"
)
NO_EVENTS = re.compile(
    r"alive|living|censored|no event|(disease|event|relapse|progression)[ _-]?free"
)
UNKNOWN = ("", ".", "?", "na", "n/a", "nan", "null", "missing", "unknown", "not reported")


def spelt(column: pd.Series) -> pd.Series:
    """Return the values as text, with one spelling for each, and marks of a missing value as NaN."""
    spellings: dict[str, str] = {}

    def name(value: Any) -> str | None:
        text = level_name(float(value) if isinstance(value, np.floating) else value).strip()
        text = re.sub(r"^(-?\d+)\.0*$", r"\1", text)
        return None if text.casefold() in UNKNOWN else spellings.setdefault(text.casefold(), text)

    return column.astype(object).map(name, na_action="ignore")


def matched(wanted: Any, found: list[str], argument: str) -> list[str]:
    """Spell the user's values as the column does. New samples may have none of them."""
    listed = list(wanted) if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
    spelling = {name.casefold(): name for name in found}
    for pair in [("1", "true"), ("0", "false")]:
        spelling = {a: spelling[b] for a, b in (pair, pair[::-1]) if b in spelling} | spelling
    names = spelt(pd.Series(listed, dtype=object)).fillna("").tolist()
    if len(found) > 1 and (absent := [name for name in names if name.casefold() not in spelling]):
        raise ValueError(
            f"`{argument}` is {few(absent)}, which no sample has. Choose from {few(found)}."
        )
    return [spelling.get(name.casefold(), name) for name in names]
