"""Tables as CSV that a spreadsheet shows as it was written."""

import re
from typing import Any

import pandas as pd

from .system.files import PathLike, replacing

MONTH = "(jan|feb|mar|march|apr|may|jun|jul|aug|sep|sept|oct|nov|dec)"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
RETYPED = re.compile(
    rf"""\s*[=+\-@'].* | [\t\r].*
    | 0\d+ | \d{{12,}} | \d+[.,]\d*0 | \d+e[-+]?\d+
    | \d+([-/:]\d+)+ | {MONTH}[- ]?\d+ | \d+[- ]?{MONTH}
    | true | false""",
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)


def _as_text(value: Any) -> Any:
    value = "; ".join(map(str, value)) if isinstance(value, tuple) else value
    return f"'{value}" if isinstance(value, str) and RETYPED.fullmatch(value) else value


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table so that its labels stay text in a spreadsheet.

    A label that would become a formula, a date or another number, such as ``=A1``, ``MARCH1`` or
    ``007``, gets a leading apostrophe. For other programs, use pandas' own ``to_csv``.

    Parameters
    ----------
    table
        Such as the result of `summary`. A named index becomes the first column.
    path
        The file, which is replaced if it exists. It is UTF-8 with a byte-order mark.
    """
    table = table.reset_index(drop=table.index.names == [None])
    with replacing(path) as partial:
        table.map(_as_text).rename(columns=_as_text).to_csv(
            partial, index=False, encoding="utf-8-sig"
        )
