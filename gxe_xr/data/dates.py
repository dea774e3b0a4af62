"""Dates as days since 1970, and times of day as hours, so that their differences mean what they should."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import note

FEW_DATES = 20
CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
MONTH_NAME = r"(?:\d\d?[ -]?[a-z]{3,9}[ -]?|[a-z]{3,9} \d\d?,? )\d{4}"
# Each spelling of a date, and whether its day may come before its month.
SPELLINGS = {
    r"(?:19|20)\d\d(?:\d{4}|[-/.]\d\d?[-/.]\d\d?)": [False],
    MONTH_NAME: [False],
    r"\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}": [True, False],
}


def _in_days(texts: list[str], *, day_first: bool) -> Floats | None:
    dates = pd.to_datetime(texts, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
    if dates.hasnans:
        return None
    # pandas swaps the day and the month of any date that suits only the other order.
    first = [int(found[1]) for text in texts if (found := re.match(r"(\d\d?)[-/.]\d", text))]
    if first and first != (dates.day if day_first else dates.month).tolist():
        return None
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1), float)


def _spelt(texts: list[str], where: str) -> tuple[Floats, str] | None:
    if all(re.fullmatch(CLOCK, text) for text in texts):
        spans = pd.to_timedelta([text + ":00" * (2 - text.count(":")) for text in texts])
        return np.asarray(spans / pd.Timedelta(hours=1), float), "hours"
    for spelling, orders in SPELLINGS.items():
        if all(re.fullmatch(rf"(?i){spelling}(?:[ T]{CLOCK}Z?)?", text) for text in texts):
            found = [
                days for order in orders if (days := _in_days(texts, day_first=order)) is not None
            ]
            if len(found) == 2 and not np.array_equal(found[0], found[1]):
                raise ValueError(
                    f"{where} has dates such as {texts[0]!r}, in which the day or the month may come "
                    "first. Write them as 2021-12-04."
                )
            return (found[0], "days since 1970-01-01") if found else None
    return None


def dates_as_days(values: Any, where: str) -> Floats | None:
    """Return a column as days or hours if all that it holds are dates or times, such as 20211204."""
    codes, distinct = pd.factorize(pd.Series(values))
    if distinct.dtype.kind in "iuf" and not (distinct > 10**7).all():
        return None
    texts = [str(int(v)) if isinstance(v, float) and v.is_integer() else str(v) for v in distinct]
    if texts and (found := _spelt(texts, where)):
        note(f"{where} was read as {found[1]}")
        return np.append(found[0], np.nan)[codes]
    return None
