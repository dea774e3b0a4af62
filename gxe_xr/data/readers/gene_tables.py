"""Genes from a table, in columns or in rows, as numbers or as pairs of letters."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Set
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...errors import few, suggestion
from ...schema import labelled
from .identifiers import best_id_column, no_shared_ids
from .tables import Dialect, Table, folded, is_id_name
from .values import (
    MISSING_NUMBER,
    NUMBER,
    choose_decimal,
    is_numeral,
    missing_marks,
    stray_word,
    to_number,
)
from .variants import GeneFile, check_size, plink_ids

# Labels are looked for in this many columns on the left.
LABEL_COLUMNS = 12
PLINK_COLUMNS = ("fid", "iid", "sid", "pat", "mat", "sex", "phenotype")
ANNOTATION = re.compile(
    r"|entrez.*|gene.*|.*symbol|probe.*|chr(om(osome)?)?|pos(ition)?|bp|cm|start|end|length"
)
LETTER_PAIR = re.compile(r"([A-Z])[/|:_ ]?([A-Z])|([01])[/|]([01])")
NO_CALL = re.compile(
    r"[-.?N0][/|:_ ]?[-.?N0]|[-.?N][/|:_ ]?[A-Z01]|[A-Z01][/|:_ ]?[-.?N]|[N0]|NC|NOCALL"
)
RAW_NAME = re.compile(r"(.+)_([^_()]+)(?:\(/(.*)\))?")


class Layout(NamedTuple):
    """What the user has settled about a gene table."""

    genes_in: str | None
    label_column: str | None


def _is_letter_pair(text: str) -> bool:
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
                raise stray_word(f"{table.path}, line {line}, column {column!r}", text)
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
        _is_letter_pair(text) and text[0].isalpha() for text in np.unique(calls).tolist()
    )
    marks |= set() if digits else {"0/0", "0|0"}
    counts, counted, other = np.empty(calls.shape, np.float32), [], []
    for j, name in enumerate(names):
        texts, index, frequency = np.unique(calls[:, j], return_inverse=True, return_counts=True)
        pairs, totals = [], Counter[str]()
        for text, times in zip(texts.tolist(), frequency, strict=True):
            is_call = _is_letter_pair(text) and folded(text) not in marks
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


def _read_cells(
    table: Table,
    lines: list[int],
    columns: list[int],
    ids: list[str],
    names: list[str],
    dialect: Dialect,
    *,
    genes_in_rows: bool,
) -> xr.DataArray:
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
    if sum(map(_is_letter_pair, sample)) > sum(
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


def _is_numeric(texts: list[str]) -> bool:
    return 2 * sum(map(is_numeral, texts)) > len(texts)


def _genes_in_rows(
    table: Table,
    lines: list[int],
    left: dict[int, list[str]],
    named: int | None,
    wanted: Set[str],
    dialect: Dialect,
) -> GeneFile:
    columns = [c for c, name in enumerate(table.header) if name in wanted and c != named]
    before = [c for c in left if c < columns[0]]
    words = [
        c
        for c in before
        if not _is_numeric(left[c]) and not any(map(_is_letter_pair, left[c][:3]) if c else ())
    ]
    labels = [
        c for c in before if c == 0 or c in words or ANNOTATION.fullmatch(folded(table.header[c]))
    ]
    order = [named] if named is not None else [*(c for c in words if any(left[c])), *labels]
    names = [
        next((left[c][i] for c in order if folded(left[c][i]) not in ("", "na")), "")
        for i in range(len(lines))
    ]
    if "" in names:
        raise ValueError(
            f"{table.path}, line {lines[names.index('')]}, has no gene name. Give it one, or "
            "choose a `label_column`."
        )
    ids = [name for c, name in enumerate(table.header) if c not in {*labels, *order}]
    kept = [table.header[c] for c in columns]
    return GeneFile(
        ids, _read_cells(table, lines, columns, kept, names, dialect, genes_in_rows=True)
    )


def genes_in_columns(
    table: Table, ids: list[str], wanted: Set[str], not_genes: Collection[int], dialect: Dialect
) -> GeneFile:
    """Read the genes of a table that has these IDs on its rows."""
    is_raw = table.is_plink and [folded(name) for name in table.header[2:4]] == ["pat", "mat"]
    columns = [
        c
        for c, name in enumerate(table.header)
        if name and c not in not_genes and not is_id_name(name)
        and not (table.is_plink and folded(name) in PLINK_COLUMNS)
        and not (is_raw and name.endswith("_HET"))
    ]  # fmt: skip
    names, coords = [table.header[c] for c in columns], {}
    if is_raw and all(parts := [RAW_NAME.fullmatch(name) for name in names]):
        snps, counted, other = np.array([part.groups("") for part in parts if part]).T
        names = snps.tolist() if len(set(snps)) == len(snps) else names
        coords = labelled(counted_allele=counted, other_allele=other)
    rows = [
        (line, each) for (line, _), each in zip(table.rows(), ids, strict=True) if each in wanted
    ]
    genes = _read_cells(
        table,
        [r[0] for r in rows],
        columns,
        [r[1] for r in rows],
        names,
        dialect,
        genes_in_rows=False,
    )
    return GeneFile([each for each in ids if each], genes.assign_coords(coords))


def read_gene_table(
    table: Table, likely: Set[str], wanted: Set[str], layout: Layout, dialect: Dialect
) -> GeneFile:
    """Read a table whichever way it lies. `wanted` holds all that may be IDs, `likely` the best of them."""
    named = None if layout.label_column is None else table.find(layout.label_column)
    if layout.label_column is not None and named is None:
        hint = suggestion(layout.label_column, table.header)
        raise ValueError(f"{table.path} has no `label_column` {layout.label_column!r}. {hint}")
    places = {
        *range(min(LABEL_COLUMNS, len(table.header))),
        *(c for c, name in enumerate(table.header) if is_id_name(name) or c == named),
    }
    lines, left = [], {c: list[str]() for c in sorted(places)}
    for line, cells in table.rows():
        lines.append(line)
        for c, column in left.items():
            column.append(cells[c])
    if table.is_plink and (iid := table.find("iid")) is not None and named is None:
        return genes_in_columns(table, plink_ids(left[0], left[iid]), wanted, (), dialect)

    # Whole numbers among the values can equal IDs by chance, but not in a column that is named for IDs.
    candidates = {
        c: left[c]
        for c in left
        if c in (0, named)
        or is_id_name(table.header[c])
        or not _is_numeric(left[c])
        or len(set(left[c])) == len(lines)
    }
    for ids in (likely, wanted):
        across = len(ids & set(table.header[1:])) * (layout.genes_in != "columns")
        down = max(len(ids & set(column)) for column in candidates.values()) * (
            layout.genes_in != "rows"
        )
        if across or down:
            break
    else:
        raise no_shared_ids(
            f"{table.path} (first column, and header)",
            [*left[0][:3], *table.header[1:4]],
            "the phenotypes",
            sorted(likely),
        )
    if 2 * min(across, down) > max(across, down):
        raise ValueError(
            f"{table.path} has sample IDs both in its header and in a column. Say whether its genes are "
            "in 'rows' or 'columns' with `genes_in`."
        )
    if across > down:
        return _genes_in_rows(table, lines, left, named, ids, dialect)
    best = best_id_column(table, candidates, ids, "label_column") if named is None else named
    assert best is not None
    return genes_in_columns(table, left[best], wanted, [best], dialect)
