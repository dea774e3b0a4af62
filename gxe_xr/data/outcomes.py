"""Reading an outcome that is not a plain number: two classes, a time to an event, detection limits."""

import logging
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import few, warn
from .factors import level_name
from .inputs import numeric_values

logger = logging.getLogger("gxe_xr")
CASES = frozenset(
    [
        "true",
        "yes",
        "y",
        "t",
        "case",
        "cases",
        "affected",
        "disease",
        "diseased",
        "sick",
        "positive",
        "pos",
        "present",
    ]
)
CONTROLS = frozenset(
    [
        "false",
        "no",
        "n",
        "f",
        "control",
        "controls",
        "ctrl",
        "unaffected",
        "healthy",
        "normal",
        "negative",
        "neg",
        "absent",
    ]
)
EVENTS = re.compile(
    r"dead|deceased|died|death|event|fail(ed|ure)|relapsed?|recur(red|rence)|progress(ed|ion)|recurred/progressed"
)
NO_EVENTS = re.compile(
    r"alive|living|censored|no event|(disease|event|relapse|progression)[ _-]?free"
)
# In a column with such a name, 1 may mean either.
REVERSED_NAME = re.compile(
    r"^cen|cens|cnsr|^(no|not|non)[ _.-]|alive|living|surviv(ed|or)|free", re.IGNORECASE
)
PLINK_MISSING = ("0", "-9")
UNKNOWN = ("", ".", "?", "na", "n/a", "nan", "null", "missing", "unknown", "not reported")


def _names(column: pd.Series) -> pd.Series:
    """Return the values as text, with one spelling for each, and marks of a missing value as NaN."""
    spellings: dict[str, str] = {}

    def name(value: Any) -> str | None:
        text = level_name(float(value) if isinstance(value, np.floating) else value).strip()
        text = re.sub(r"^(-?\d+)\.0*$", r"\1", text)
        return None if text.casefold() in UNKNOWN else spellings.setdefault(text.casefold(), text)

    return column.astype(object).map(name, na_action="ignore")


def _matched(wanted: Any, found: list[str], argument: str) -> list[str]:
    """Spell the user's values as the column does. New samples may have none of them."""
    listed = list(wanted) if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
    spelling = {name.casefold(): name for name in found}
    for pair in [("1", "true"), ("0", "false")]:
        spelling = {a: spelling[b] for a, b in (pair, pair[::-1]) if b in spelling} | spelling
    names = _names(pd.Series(listed, dtype=object)).fillna("").tolist()
    if len(found) > 1 and (absent := [name for name in names if name.casefold() not in spelling]):
        raise ValueError(
            f"`{argument}` is {few(absent)}, which no sample has. Choose from {few(found)}."
        )
    return [spelling.get(name.casefold(), name) for name in names]


def _default_case(found: list[str]) -> str:
    def rank(name: str) -> int:
        folded = name.casefold()
        return (folded in CASES or bool(EVENTS.fullmatch(folded))) - (
            folded in CONTROLS or bool(NO_EVENTS.fullmatch(folded))
        )

    ranked = sorted(found, key=rank)
    if len(found) == 2 and rank(found[0]) == rank(found[1]):
        warn(
            f"`y` has two values, and {ranked[1]!r} was taken as the case. To choose, give `case`."
        )
    return ranked[-1]


def read_outcome(column: pd.Series, case: Any) -> tuple[pd.Series, dict[str, str]]:
    """Return y as numbers. Two classes become 0 and 1, and their names are returned as attributes."""
    present = pd.Series(column.dropna().unique()).astype(object)
    is_flag = present.map(lambda value: isinstance(value, bool | np.bool_)).astype(bool)
    numeric = pd.to_numeric(present.mask(is_flag), errors="coerce").notna()
    names = _names(column) if len(present) < 20 else None
    found = [] if names is None else sorted(names.dropna().unique())
    plink = {"1", "2"} <= set(found) <= {"1", "2", *PLINK_MISSING} and (
        "-9" in found or case is not None
    )
    words = len(present) > 0 and not numeric.any() and 0 < len(found) <= 2
    if found == ["-9", "0", "1"] and names is not None:
        warn(f"`y` has 0 and 1, so its {(names == '-9').sum():,} values of -9 are missing.")
        return read_outcome(column.mask(names == "-9"), case)
    if not (plink or words or case is not None):
        return pd.Series(
            numeric_values(column.to_frame(), "y")[:, 0].astype(float), column.index
        ), {}

    if plink and names is not None:
        if (coded := names.isin(PLINK_MISSING)).any():
            warn(
                f"`y` has PLINK's coding of 1 and 2, so its {coded.sum():,} values of 0 or -9 "
                "are missing. If it is a score, add 1 to it."
            )
        names, found = names.mask(coded), ["1", "2"]
    if names is None or len(found) > 2:
        raise ValueError(
            f"`case` is for an outcome with two values, and `y` has {few(present)}. Make the others "
            "missing, or merge them."
        )
    case = _default_case(found) if case is None else _matched(case, found, "case")[0]
    control = next((name for name in found if name != case), "")
    logger.info("The case is %r, and the control %r.", case, control)
    return (names == case).astype(float).mask(names.isna()), {"case": case, "control": control}


def _is_event(name: str, plain: bool) -> bool | None:
    """Tell what a code means, if it says so. `plain` lets 1, true and yes be the event."""
    word = name.casefold().rpartition(":")[2]
    if EVENTS.fullmatch(word) or NO_EVENTS.fullmatch(word):
        return bool(EVENTS.fullmatch(word))
    flags = {
        "1": True,
        "true": True,
        "yes": True,
        "y": True,
        "0": False,
        "false": False,
        "no": False,
        "n": False,
    }
    return flags.get(name.casefold()) if plain else None


def read_event(column: pd.Series, event_value: Any) -> pd.Series:
    """Return 1 where the event was seen and 0 where the time is censored. Nothing is guessed."""
    names = _names(column)
    names = names.mask(names == "-9")
    found = sorted(names.dropna().unique())
    if event_value is not None:
        chosen = _matched(event_value, found, "event_value")
        if len(others := [name for name in found if name not in chosen]) > 1:
            warn(
                f"In `event`, {few(others)} were all taken as censored. Make any unknown code missing."
            )
    else:
        meaning = {
            name: _is_event(name, not REVERSED_NAME.search(str(column.name))) for name in found
        }
        if None in meaning.values():
            raise ValueError(
                f"`event` column {column.name!r} holds {few(found)}, and it is not certain which of "
                "them mean that the event was seen. Name them in `event_value`."
            )
        chosen = [name for name in found if meaning[name]]
    logger.info("The event is %s; the other times are censored.", few(chosen) or "never seen")
    return names.isin(chosen).astype(float).mask(names.isna())


def positive_times(times: pd.Series) -> pd.Series:
    """Apply the rule for times that have no logarithm."""
    zero, negative, shortest = times == 0, times < 0, times[times > 0].min()
    if not (zero | negative).any():
        return times
    if np.isnan(shortest):
        raise ValueError(
            "With `event`, `y` is a time, but none is above 0. Give times, not their logarithms."
        )
    warn(
        f"`y` has {zero.sum():,} times of 0, which were set to half the shortest positive time, "
        f"{shortest / 2:g}, and {negative.sum():,} negative ones, which count as missing."
    )
    return times.mask(zero, shortest / 2).mask(negative)


def _checked_limits(limits: Any) -> tuple[float, float]:
    """Return (low, high), with an infinity for None."""
    pair = list(limits) if isinstance(limits, list | tuple | np.ndarray) else []
    if len(pair) == 2 and all(
        v is None or (isinstance(v, numbers.Real) and not isinstance(v, bool)) for v in pair
    ):
        low, high = (
            float(far if v is None else v) for v, far in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low < high:
            return low, high
    raise ValueError(
        "`detection_limits` must be (low, high) with low below high, and None for no limit, "
        f"not {limits!r}."
    )


def limited(outcome: np.ndarray, limits: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the outcome cut at its limits, and -1 or 1 where it is censored."""
    low, high = _checked_limits(limits)
    # A limit that was stored in single precision is that limit still.
    below, above = (
        (outcome <= low) | (outcome == np.float32(low)),
        (outcome >= high) | (outcome == np.float32(high)),
    )
    return np.where(below, low, np.where(above, high, outcome)), above.astype(np.int8) - below
