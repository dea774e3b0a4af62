"""Tables as CSV that a spreadsheet shows as it was written, or as TSV for other programs."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..system.files import PathLike, refuse_to_replace, remember, replacing, start_of
from ..system.labels import FORMULA, RETYPED, guarded

KIND = "such a table"


def _written(table: pd.DataFrame, path: PathLike) -> bytes:
    is_tsv = Path(path).suffix.lower() == ".tsv"

    def as_text(value: Any) -> Any:
        value = "; ".join(map(str, value)) if isinstance(value, tuple) else value
        return guarded(value, FORMULA if is_tsv else RETYPED) if isinstance(value, str) else value

    table = table.reset_index(drop=table.index.names == [None]).map(as_text).rename(columns=as_text)
    text = table.to_csv(sep="\t" if is_tsv else ",", index=False)
    return text.encode("utf-8" if is_tsv else "utf-8-sig")


def _first_columns(start: bytes) -> list[bytes]:
    return re.split(b"[,\t]", start.splitlines()[0])[:2]


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Do as `write_csv` does, whatever is there."""
    with replacing(path) as partial:
        partial.write_bytes(_written(table, path))
    remember(path, KIND)


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table as CSV for a spreadsheet, or as TSV for R and pandas.

    In CSV, a label that would become a formula, a date or another number, such as ``=A1``, ``MARCH1`` or
    ``007``, gets a leading apostrophe. In TSV only a formula does. `read_data` takes those off again.

    Parameters
    ----------
    table
        Such as the result of `summary`. A named index becomes the first column.
    path
        The file, which is TSV if it ends in ``.tsv``. It is UTF-8, and CSV has a byte-order mark. It
        replaces a table with the same first columns, or one that it has just written, but no input.
    """
    own = _first_columns(_written(table[:0], path))
    refuse_to_replace(path, lambda old: _first_columns(start_of(old, 2**16)) == own, KIND)
    write_table(table, path)
