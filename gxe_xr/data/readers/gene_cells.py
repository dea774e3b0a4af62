"""The cells of a gene table, as numbers or as pairs of letters."""

import itertools
import re
from collections import Counter
from collections.abc import Set
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ...errors import few
from ...schema import labelled
from .tables import Dialect, Table, folded
from .values import MISSING_NUMBER, NUMBER, choose_decimal, missing_marks, stray_word, to_number
from .variants import check_size

LETTER_PAIR = re.compile(r"([A-Z])[/|:_ ]?([A-Z])|([01])[/|]([01])")
NO_CALL = re.compile(
    r"[-.?N0][/|:_ ]?[-.?N0]|[-.?N][/|:_ ]?[A-Z01]|[A-Z01][/|:_ ]?[-.?N]|[N0]|NC|NOCALL"
)


def is_letter_pair(text: str) -> bool:
    """Tell whether a text is a genotype such as AG or 0/1."""
    return bool(LETTER_PAIR.fullmatch(text.upper())) and "N" not in text.upper()


def _numbers(
    table: Table, lines: Set[int], columns: list[int], sample: list[str], dialect: Dialect
) -> np.ndarray:
    """Read some lines and columns as numbers."""
    marks = missing_marks(table, dialect) | MISSING_NUMBER
    decimal = choose_decimal(sample, (), table, dialect, str(table.path))
    codes = [number for mark in marks if (number := to_number(mark, ".")) is not None]
    known: dict[str, float] = {}
    values = np.empty((len(lines), len(columns)))
    for row, (line, cells) in zip(values, (r for r in table.rows() if r[0] in lines), strict=True):
        texts = [cells[c] for c in columns]
        with suppress(ValueError):  # the usual row, at NumPy's speed
            if decimal == ".":
                row[:] = texts
                row[np.isin(row, codes)] = np.nan
                continue
        for text in set(texts) - known.keys():
            number = np.nan if folded(text) in marks else to_number(text, decimal)
            if number is None:
                column = table.header[columns[texts.index(text)]]
                place = f"{table.path}, line {line}, column {column!r}"
                if text in ("A", "H", "B"):
                    raise ValueError(
                        f"{place}, has {text!r}. Write genotypes as pairs, such as AB."
                    )
                raise stray_word(place, text)
            known[text] = number
        row[:] = [known[text] for text in texts]
        if len(known) > 10**5:
            known.clear()
    return values


def _count_alleles(
    calls: np.ndarray, names: list[str], table: Table, dialect: Dialect
) -> tuple[np.ndarray, dict[str, Any]]:
    """Count the rarer allele in (sample, gene) letter pairs, or allele 1 in calls such as 0/1."""
    marks = missing_marks(table, dialect) | MISSING_NUMBER
    digits = not any(
        is_letter_pair(text) and text[0].isalpha() for text in np.unique(calls).tolist()
    )
    marks |= set() if digits else {"0/0", "0|0"}
    counts, counted, other = np.empty(calls.shape, np.float32), [], []
    for j, name in enumerate(names):
        texts, index, frequency = np.unique(calls[:, j], return_inverse=True, return_counts=True)
        pairs, totals = [], Counter[str]()
        for text, times in zip(texts.tolist(), frequency, strict=True):
            is_call = is_letter_pair(text) and folded(text) not in marks
            if not (is_call or folded(text) in marks or NO_CALL.fullmatch(text.upper())):
                raise ValueError(
                    f"{table.path} has {text!r} among the genotypes of {name!r}, which are pairs of "
                    "letters. Correct it, or add it to `missing_values`."
                )
            pairs.append(text.upper()[0] + text.upper()[-1] if is_call else "")
            for allele in pairs[-1]:
                totals[allele] += times
        if len(totals) > 2:
            raise ValueError(
                f"{table.path} has the alleles {few(sorted(totals))} for {name!r}. Only two can be "
                "counted: correct or drop it, or add the mark of a failed call to `missing_values`."
            )
        major, minor = [*sorted(totals, key=lambda allele: (-totals[allele], allele)), "", ""][:2]
        per_text = [
            pair.count("1" if digits else minor or "?") if pair else np.nan for pair in pairs
        ]
        counts[:, j] = np.array(per_text)[index]
        counted.append("" if digits else minor)
        other.append("" if digits else major)
    return counts, labelled(counted_allele=np.array(counted), other_allele=np.array(other))


def read_cells(
    table: Table,
    lines: list[int],
    columns: list[int],
    ids: list[str],
    names: list[str],
    dialect: Dialect,
    *,
    genes_in_rows: bool,
) -> xr.DataArray:
    """Read some lines and columns of a table as (sample, gene)."""
    check_size(table.path, 2 * len(ids), len(names))
    if not names:
        raise ValueError(f"{table.path} has no genes beside its sample IDs. Check its `delimiter`.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"{table.path} names the genes {few(repeated)} more than once. Rename or drop the repeats, or "
            "for genes in rows choose another `label_column`."
        )
    wanted = set(lines)
    cells = ([row[c] for c in columns] for line, row in table.rows() if line in wanted)
    sample = list(itertools.islice(itertools.chain.from_iterable(cells), 20_000))
    coords: dict[str, Any] = {}
    if sum(map(is_letter_pair, sample)) > sum(
        bool(NUMBER["."].fullmatch(t)) and t not in ("0", "00") for t in sample
    ):
        calls = np.array(
            [np.array([row[c] for c in columns]) for line, row in table.rows() if line in wanted]
        )
        values, coords = _count_alleles(calls.T if genes_in_rows else calls, names, table, dialect)
    else:
        values = _numbers(table, wanted, columns, sample, dialect)
        values = values.T if genes_in_rows else values
    return xr.DataArray(
        values,
        {"sample": np.array(ids, str), "gene": np.array(names, str), **coords},
        ("sample", "gene"),
    )
