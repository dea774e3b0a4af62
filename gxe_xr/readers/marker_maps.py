"""Where the markers of a gene table lie."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.identity import paired
from ..data.missing import MISSING, MISSING_NUMBER
from ..errors import few, warn
from ..schema import labelled
from .plink import read_fields
from .tables import Dialect, Table, folded, read_table
from .text import existing
from .values import choose_decimal, to_number

CHROMOSOME_NAME = re.compile(r"chr|chrom|chromosome|lg|linkage[ _.]?group")
BASE_PAIRS = re.compile(r"(pos|position)([ _.(]+bp\)?)?|bp|(bp|physical)[ _.]?pos(ition)?")
DISTANCE = re.compile(r"((pos|position)[ _.(]*)?(cm|mbp?)\)?")
UNPLACED = "0"  # as in PLINK


def chromosomes(texts: Sequence[str]) -> np.ndarray:
    """Name chromosomes alike, whether a spreadsheet wrote 1 or 1.0."""
    names = {text: UNPLACED if folded(text) in MISSING else text for text in set(texts)}
    for text in names:
        if (number := to_number(text, ".")) is not None and not text.isdecimal():
            names[text] = f"{number:g}"
    return np.array([names[text] for text in texts])


def positions(texts: Sequence[str], table: Table, dialect: Dialect) -> np.ndarray:
    """Read positions as whole numbers if they all are, and with NaN where there is none."""
    if all(text.isdecimal() for text in texts):
        return np.array(texts).astype(np.int64)
    decimal = choose_decimal(list(texts), (), table, dialect, f"{table.path}, in its positions,")
    numbers = [
        np.nan if folded(t) in MISSING | MISSING_NUMBER else to_number(t, decimal) for t in texts
    ]
    if None in numbers:
        raise ValueError(
            f"{table.path} has the position {texts[numbers.index(None)]!r}. Write a number."
        )
    values = np.array(numbers, float)
    return values.astype(np.int64) if (values % 1 == 0).all() else values


def _map_table(source: Any, dialect: Dialect) -> Table:
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index().astype(object).fillna("").map(str)
        rows = list(enumerate(frame.to_numpy().tolist(), 1))
        return Table("`marker_map`", list(map(str, frame.columns)), 0, "", rows.__iter__)
    if Path(source).suffix in (".map", ".bim"):
        header, rows = read_fields(existing(source), 3, dialect.encoding)
        if not header and not any(CHROMOSOME_NAME.fullmatch(folded(t)) for t in rows[0][1]):
            width = len(rows[0][1])
            units = ["bp"] if width == 3 else ["cm", "bp"]
            header = ["chr", "marker", *units, *[""] * (width - 4)]
            return Table(source, header, 0, "\t", rows.__iter__)
    return read_table(
        source, dialect, ["marker", "chr", "chrom", "chromosome", "pos", "position", "cm", "bp"]
    )


def with_map(genes: xr.DataArray, source: Any, dialect: Dialect) -> xr.DataArray:
    """Give genes the chromosome and position that a map has for their names."""
    table = _map_table(source, dialect)
    columns = [list(column) for column in zip(*(cells for _, cells in table.rows()), strict=True)]
    chromosome, base_pairs, distance = (
        [c for c, name in enumerate(table.header) if pattern.fullmatch(folded(name))]
        for pattern in (CHROMOSOME_NAME, BASE_PAIRS, DISTANCE)
    )
    if not (columns and chromosome and base_pairs + distance):
        raise ValueError(
            f"The `marker_map` {table.path} needs rows with a name, chr, and pos or cM, but its "
            f"columns are {few(table.header)}. Name them so."
        )
    place = max(base_pairs + distance, key=lambda c: len(set(columns[c])) > 1)
    names = genes.gene.values.tolist()
    others = [v for c, v in enumerate(columns) if c not in chromosome + base_pairs + distance]
    labels = max(others, key=lambda column: len(paired(names, column, "punctuation")), default=[])
    values = positions(columns[place], table, dialect)
    places: dict[str, set[tuple[str, Any]]] = {}
    for label, name, value in zip(labels, columns[chromosome[0]], values.tolist(), strict=False):
        if folded(name) not in MISSING and not np.isnan(value):
            places.setdefault(label, set()).add((name, value))
    for name, label in paired(set(names) - set(labels), set(places) - set(names), "punctuation"):
        places.setdefault(name, set()).update(places[label])  # R has rewritten one side's names
    if twice := [name for name in names if len(places.get(name, ())) > 1]:
        raise ValueError(f"{table.path} has several places for {few(twice)}. Keep one for each.")
    absent = [name for name in names if name not in places]
    if len(absent) == len(names):
        raise ValueError(
            f"The `marker_map` {table.path} has none of the genes, such as {few(names, 3)}."
        )
    if absent:
        warn(
            f"{table.path} has no place for {few(absent)}. They were put on chromosome {UNPLACED}."
        )
    found, position = zip(*(min(places.get(name, {(UNPLACED, 0)})) for name in names), strict=True)
    return genes.assign_coords(labelled(chromosome=chromosomes(found), position=np.array(position)))
