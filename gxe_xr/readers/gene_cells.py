"""The cells of a gene table, as numbers or as calls."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ..data.missing import GENES, Marks, blank_gene_codes
from ..errors import few, warn
from ..schema import labelled
from .foreign import FOUR_WAY, not_read, refuse_by_cells
from .letter_calls import NO_CALL, count_letters, is_letter, is_pair
from .tables import Dialect, Row, Table
from .values import choose_decimal, is_numeral, stray_word, to_number
from .variants import check_size

MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mär|mrz|okt|dez)"
DATE = re.compile(
    rf"\d{{4}}-\d\d-\d\d( 00:00:00)?|\d\d?[/.]\d\d?[/.](19|20)\d\d|\d\d?[-. ]+{MONTH}(-\d+)?|{MONTH}-\d\d",
    re.IGNORECASE,
)


def kind_of(text: str, marks: Marks) -> str | None:
    """Class a cell as a number, a pair, a letter or a word. None is for one that may be missing."""
    if text == "0" or marks.may_have(text):
        return None
    if NO_CALL.fullmatch(text.upper()):
        is_call = is_pair(text) and len(set(text.upper())) > 1 and text.upper() != "NC"
        return "pair" if is_call else None
    tests = {"number": is_numeral, "pair": is_pair, "letter": is_letter}
    return next((kind for kind, test in tests.items() if test(text)), "word")


def _numbers(
    table: Table,
    rows: Iterator[Row],
    values: np.ndarray,
    columns: list[int],
    decimal: str,
    marks: Marks,
) -> None:
    """Fill `values` with the rows' numbers."""
    known: dict[str, float] = {}
    for row, (line, texts) in zip(values, rows, strict=True):
        with suppress(ValueError):  # the usual row, at NumPy's speed
            if decimal == "." and "_" not in "".join(texts):  # Python takes 1_2 for 12
                row[:] = texts
                continue
        for text in set(texts) - known.keys():
            number = to_number(text, decimal)
            if number is None and not marks.may_have(text):
                column = table.header[columns[texts.index(text)]]
                place = f"{table.path}, line {line}, column {column!r}"
                raise stray_word(place, text, GENES, "choose the genes with `gene_columns`")
            known[text] = np.nan if number is None else number
        row[:] = [known[text] for text in texts]
        if len(known) > 10**5:
            known.clear()
    blank_gene_codes(values, marks, table.path)


def _check_names(table: Table, names: list[str]) -> None:
    if not names:
        raise ValueError(f"{table.path} has no genes beside its sample IDs. Check its `delimiter`.")
    if dates := list(filter(DATE.fullmatch, names)):
        warn(
            f"{len(dates):,} gene names of {table.path} are dates, as a spreadsheet makes of MARCH1 and "
            f"SEPT2: {few(dates)}. Restore them from the source."
        )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"{table.path} names the genes {few(repeated)} more than once. Rename or drop the repeats, or "
            "for genes in rows choose another `label_column`."
        )


def read_cells(
    table: Table,
    lines: list[int],
    columns: list[int],
    ids: list[str],
    names: list[str],
    dialect: Dialect,
    coords: Mapping[str, np.ndarray],
    *,
    genes_in_rows: bool,
) -> xr.DataArray:
    """Read some lines and columns as (sample, gene). Letters' own alleles replace those in `coords`."""
    check_size(table.path, 2 * len(ids), len(names))
    _check_names(table, names)
    wanted, marks = set(lines), dialect.missing.of_genes(is_plink=table.is_plink)

    def rows() -> Iterator[Row]:
        return ((line, [row[c] for c in columns]) for line, row in table.rows() if line in wanted)

    cells = (text for _, row in rows() for text in row if text not in ("", "NA", "NN", "--"))
    sample, kinds = list(itertools.islice(cells, 20_000)), Counter[Any]()
    refuse_by_cells(table.path, sample[:1000])
    for text, times in Counter(sample).items():
        kinds[kind_of(text, marks)] += times
    zeros, shape = sample.count("0"), (len(lines), len(columns))
    if kinds["pair"] > kinds["number"] or kinds["letter"] > kinds["number"] + zeros:
        index: dict[str, int] = defaultdict(itertools.count().__next__)
        codes = np.empty(shape, np.int32)
        for code, (_, texts) in zip(codes, rows(), strict=True):
            code[:] = [index[text] for text in texts]
        by_sample, is_cross = codes.T if genes_in_rows else codes, bool(table.markers)
        declared = [v for k, v in coords.items() if "allele" in k]
        indels = {names[j] for each in declared for j in np.flatnonzero(np.char.count(each, "-"))}
        found = count_letters(
            by_sample, list(index), names, marks, table.path, indels, is_cross=is_cross
        )
        values, kept, (counted, other) = found
        coords = {key: value[kept] for key, value in coords.items()}
        if "counted_allele" not in coords or any(counted) or any(other):
            coords["counted_allele"] = np.array(counted.tolist())
            coords["other_allele"] = np.array(other.tolist())
        names = list(itertools.compress(names, kept))
    else:
        values, decimal = (
            np.empty(shape),
            choose_decimal(sample, (), table, dialect, str(table.path)),
        )
        _numbers(table, rows(), values, columns, decimal, marks)
        values = values.T if genes_in_rows else values
        if table.markers and np.nanmax(values, initial=0) == 4 and np.mean(values == 4) > 0.15:
            raise not_read(table.path, *FOUR_WAY)
        if table.markers and np.isin(values, (4, 5)).any():
            raise ValueError(
                f"{table.path} is an R/qtl cross with the codes 4 or 5, which are partial calls and no "
                "counts. Give `missing_values` as {'genes': [4, 5]}."
            )
    labels = {"sample": np.array(ids, str), "gene": np.array(names, str)}
    coords = {key: value for key, value in coords.items() if key != "alleles"}
    return xr.DataArray(values, labels | labelled(**coords), ("sample", "gene"))
