"""Cells of text as numbers, categories or missing values."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.codes import NO_ANSWER, answer_codes
from ..data.dates import FEW_DATES, dates_as_days
from ..data.missing import MISSING_NUMBER, has_unknown_sex, option_for, suspect_code
from ..errors import few, warn
from .tables import Dialect, Table, folded


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’\xa0\u202f]\d{{3}})+)"
    return re.compile(rf"[-+−]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+−]?\d+)?", re.ASCII)


UNDETECTED = r"n[./]?d\.?|not detected|undetect(?:ed|able)"
BOUND = re.compile(rf"(?i)([<>≤≥])=? ?(.+)|b(lod|loq|dl|ql|lq)|(below )?l?lo[dq]|{UNDETECTED}")
NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Cells(NamedTuple):
    """One column of a table."""

    table: Table
    name: str
    lines: list[int]
    text: list[str]

    def place(self, value: str) -> str:
        """Say where a value first stands."""
        return f"{self.table.path}, line {self.lines[self.text.index(value)]}, column {self.name!r}"


def to_number(text: str, decimal: str) -> float | None:
    """Return the number that a text spells, or None."""
    if not NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\deE{decimal}]", "", text.replace("−", "-")).replace(",", "."))


def is_numeral(text: str) -> bool:
    """Tell whether a text is a number with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in NUMBER.values())


def decimal_votes(texts: Iterable[str]) -> Counter[str]:
    """Count the numbers that make sense with only one of the decimal marks."""
    fits = ([mark for mark in NUMBER if NUMBER[mark].fullmatch(text)] for text in texts)
    return Counter(marks[0] for marks in fits if len(marks) == 1)


def choose_decimal(
    texts: list[str], others: Iterable[str], table: Table, dialect: Dialect, where: str
) -> str:
    """Find the decimal mark of some numbers. `others` are the rest of their file."""
    doubtful = [
        t for t in texts if all(n.fullmatch(t) for n in NUMBER.values()) and set(t) & set(".,")
    ]
    if (votes := decimal_votes(texts)) and not (doubtful and dialect.decimal and table.delimiter):
        return votes.most_common(1)[0][0]
    marks = {mark for text in doubtful for mark in ".," if mark in text}
    if not marks or (marks == {"."} and not table.delimiter):
        return "."
    usual = set(decimal_votes(others)) or {"," if table.delimiter == ";" else "."}
    if not dialect.decimal and (marks != usual or len(marks) > 1):
        raise ValueError(
            f"{where} has numbers such as {doubtful[0]!r}, whose mark may set off decimals or "
            "thousands. Give the `decimal` mark."
        )
    return dialect.decimal or marks.pop()


def stray_word(place: str, text: str, column: str, otherwise: str = "") -> ValueError:
    """Return the error for a word among numbers. One that tells a value must not be made missing."""
    remedy = f"Correct it, or if it means missing give {option_for(column, text)}"
    if BOUND.fullmatch(text):
        remedy = "It is a bound: for an outcome, give `detection_limits` that it lies beyond"
        remedy += f". If it means not measured, give {option_for(column, text)}" * text[0].isalpha()
    elif re.search(r"\d", text) and not text.startswith("#"):
        remedy = "Write it as a plain number, like the others"
    return ValueError(
        f"{place}, has {text!r} where a number should be. {remedy}{otherwise and ', or '}{otherwise}."
    )


def categories(texts: list[str | None]) -> pd.Categorical:
    """Merge spellings that differ in case or spacing, under the commonest."""
    counts, spelling = Counter(text for text in texts if text is not None), dict[str, str]()
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        spelling.setdefault(folded(text), " ".join(text.split()))
    names = {text: spelling[folded(text)] for text in counts}
    numbers = {text: to_number(text, ".") for text in counts}
    if all(number is not None for number in numbers.values()):
        # 1 and 1.0 are one level, and 2 comes before 10.
        names = {text: re.sub(r"\.0+$", "", text) for text in counts}
        levels = sorted(set(names.values()), key=lambda name: (to_number(name, "."), name))
    else:
        levels = [spelling[key] for key in sorted(spelling)]
    return pd.Categorical([None if text is None else names[text] for text in texts], levels)


def _present(cells: Cells, dialect: Dialect) -> list[str]:
    """Return the texts that are not missing."""
    marks = dialect.missing.of_column(cells.name, is_plink=cells.table.is_plink)
    absent = {text for text in set(cells.text) if text in marks} | (
        {"-"} if cells.table.markers else set()
    )
    if has_unknown_sex(cells.name, set(cells.text) - absent):
        zeros = [text for text in cells.text if re.fullmatch(r"0[.,]?0*", text)]
        absent.update(zeros * cells.table.is_plink)
        kept = f"a value. If it is missing, give {option_for(cells.name, 0)}"
        outcome = "missing" if cells.table.is_plink else kept
        warn(
            f"{cells.place(zeros[0])}, has sex 0, which is PLINK's code for unknown. "
            f"It was read as {outcome}."
        )
    return [text for text in cells.text if text not in absent]


def _warn_of_codes(cells: Cells, numbers: dict[str, float], column: np.ndarray) -> None:
    codes = {suspect_code(np.array([list(numbers.values())])), *answer_codes(column)}
    if texts := [text for text, number in numbers.items() if number in codes]:
        warn(
            f"{cells.place(texts[0])}, has {' and '.join(texts)}, far from the column's other values, and "
            "read as a number. If that stands for a value, such as none, recode it. If it means missing, "
            f"add it to `missing_values`, as {option_for(cells.name, texts)}."
        )
    if cells.table.is_plink and "-9" in cells.text and min(numbers.values(), default=0) < -5:
        warn(f"{cells.place('-9')}, has PLINK's missing -9. If it is a value, write -9.0e0.")


def _bound(text: str, decimal: str, limits: tuple[float, float]) -> float | None:
    """Return the detection limit that a cell such as <0.5 or <LOD lies beyond."""
    if not (found := BOUND.fullmatch(text)):
        return None
    side, number = found[1] in (">", "≥"), to_number(found[2] or "", decimal)
    is_beyond = number is None or (number >= limits[1] if side else number <= limits[0])
    return limits[side] if is_beyond and np.isfinite(limits[side]) else None


def parse_column(cells: Cells, dialect: Dialect, kind: str) -> np.ndarray | pd.Categorical:
    """Read a column as a "number", a "category", "either", or an "outcome": numbers or two words."""
    present = _present(cells, dialect)
    otherwise = "list the column in `categorical`" if kind == "either" else ""
    values = [text for text in present if text not in MISSING_NUMBER]
    numerals = sum(map(is_numeral, values))
    kept, where = set(values), f"{cells.table.path}, column {cells.name!r},"
    may_be_dates = kind in ("number", "outcome") or (kind == "either" and len(kept) > FEW_DATES)
    texts = [text if text in kept else None for text in cells.text]
    if may_be_dates and (days := dates_as_days(texts, where)) is not None:
        return days
    if kind == "either" and 2 * numerals < len(values):
        measured = {text for text in values if re.match(r"[^\w\s]{0,2} ?\d", text)}
        if len(measured) > 20:  # with units, as in "70 kg", or mostly below a detection limit
            word = next(text for text in values if not is_numeral(text))
            raise stray_word(cells.place(word), word, cells.name, otherwise)
        kind = "category"
    if kind == "outcome" and not numerals and present and not any(map(BOUND.fullmatch, present)):
        kind = "category"
    if kind == "category" or (kind == "either" and folded(cells.name) in cells.table.factors):
        kept = set(present)
        blank = sorted(text for text in kept if NO_ANSWER.fullmatch(folded(text)))
        if otherwise and len(kept) > len(blank) + 1 > 1:
            warn(
                f"{cells.place(blank[0])}, has {few(blank)}, which was read as a level of its own. If it "
                f"means missing, give {option_for(cells.name, blank)}."
            )
        return categories([text if text in kept else None for text in cells.text])

    others = (text for _, row in cells.table.rows() for text in row)
    decimal = choose_decimal(values, others, cells.table, dialect, where)
    numbers = {}
    for text in dict.fromkeys(values):
        if (number := to_number(text, decimal)) is None and kind == "outcome":
            number = _bound(text, decimal, dialect.limits)
            if number is not None and re.fullmatch(r"(?i)n[./]?d\.?", text):
                remedy = f"If it means not done, give {option_for(cells.name, text)}."
                warn(f"{cells.place(text)}, has {text!r}, read as below the limit. {remedy}")
        if number is None:
            raise stray_word(cells.place(text), text, cells.name, otherwise)
        numbers[text] = number
    column = np.array([numbers.get(text, np.nan) for text in cells.text])
    _warn_of_codes(cells, numbers, column)
    return column
