"""Dates as days since 1970, and times of day as hours, so that their differences mean what they should."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import few, note
from .codes import level_name

FEW_DATES, MOST_ODD = 20, 0.2
CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d(?::\d\d(?:\.\d+)?)?"
MONTH_NAME = r"(?:\d\d?[ -]?[a-z]{3,9}[ -]?|[a-z]{3,9} \d\d?,? )\d{4}"
# Each spelling of a date, and whether its day may come before its month.
SPELLINGS = {
    r"(?:19|20)\d\d(?:\d{4}|[-/.]\d\d?[-/.]\d\d?)": [False],
    MONTH_NAME: [False],
    r"\d\d?[-/.]\d\d?[-/.]\d{4}": [True, False],
}
SHORT_YEAR = r"\d\d?([-/.])(?:\d\d?|[a-z]{3})\1\d\d$"  # in any order, and of any century
LIKELY = re.compile("|".join([SHORT_YEAR, *SPELLINGS, CLOCK]), re.IGNORECASE)


def _in_days(texts: pd.Series, spelling: str, *, day_first: bool) -> Floats:
    """Return NaN for what is no such date."""
    texts = texts.where(texts.str.fullmatch(rf"(?i){spelling}(?:[ T]{CLOCK}Z?)?"))
    dates = pd.to_datetime(texts, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
    # pandas swaps the day and the month of any date that suits only the other order.
    first = texts.str.extract(r"^(\d\d?)[-/.]\d")[0].astype(float)
    dates = dates.where(first.isna() | (first == (dates.dt.day if day_first else dates.dt.month)))
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1), float)


def _in_hours(texts: pd.Series, where: str) -> Floats:
    spans = pd.to_timedelta([text + ":00" * (2 - text.count(":")) for text in texts])
    hours = np.asarray(spans / pd.Timedelta(hours=1), float)
    if np.diff(np.sort(hours)).max(initial=0) > max(24 - np.ptp(hours), 6):
        raise ValueError(f"{where} has times on both sides of midnight. Give hours since a start.")
    return hours


def _spelt(texts: pd.Series, where: str) -> tuple[Floats, str] | None:
    if texts.str.fullmatch(CLOCK).all() and texts.str.count(":").nunique() == 1:
        return _in_hours(texts, where), "hours"
    if texts.str.match(SHORT_YEAR, case=False).all():
        raise ValueError(
            f"{where} has dates such as {texts[0]!r}, whose year has two digits. Write them as "
            "2021-12-04, or if they are labels make the column `categorical`."
        )
    readings = [
        _in_days(texts, spelling, day_first=order)
        for spelling, orders in SPELLINGS.items()
        for order in orders
    ]
    days, other, *_ = sorted(readings, key=lambda each: np.isnan(each).sum())
    if (odd := np.isnan(days)).mean() > MOST_ODD:
        return None
    if odd.any():
        raise ValueError(
            f"{where} holds dates such as {texts[~odd].iloc[0]!r}, and also {few(texts[odd])}. Write "
            "those like the rest, or make them missing."
        )
    if not np.isnan(other).any() and (days != other).any():
        raise ValueError(
            f"{where} has dates such as {texts[0]!r}, in which the day or the month may come "
            "first. Write them as 2021-12-04."
        )
    return days, "days since 1970-01-01"


def dates_as_days(values: Any, where: str) -> Floats | None:
    """Return a column as days or hours if it holds dates or times, such as 20211204."""
    codes, distinct = pd.factorize(pd.Series(values))
    start = [LIKELY.match(level_name(value)) for value in distinct[:50]]
    if sum(map(bool, start)) <= len(start) / 2:
        return None
    if found := _spelt(pd.Series(list(map(level_name, distinct)), dtype=object), where):
        note(f"{where} was read as {found[1]}")
        return np.append(found[0], np.nan)[codes]
    return None
