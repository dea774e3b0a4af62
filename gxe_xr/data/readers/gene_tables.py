"""Finding the samples and the genes in a table, whichever way it lies."""

import re
from collections.abc import Collection, Set
from typing import Any, NamedTuple

import numpy as np

from ...errors import few, suggestion, warn
from ...schema import labelled
from .gene_cells import is_letter_pair, read_cells
from .identifiers import best_id_column, is_row_counter, no_shared_ids, trusted_id_columns
from .tables import Dialect, Table, folded, is_id_name
from .values import MISSING, is_numeral
from .variants import GeneFile, plink_ids

# Labels are looked for in this many columns on the left.
LABEL_COLUMNS = 12
PLINK_COLUMNS = ("fid", "iid", "sid", "pat", "mat", "sex", "phenotype")
RAW_NAME = re.compile(r"(.+)_([^_()]+)(?:\(/(.*)\))?")
# Columns of a table with genes in rows: those that become coordinates, and others that name no gene.
COORDINATES = {
    "chromosome": re.compile(r"chr|chrom|chromosome"),
    "position": re.compile(r"pos|position|bp"),
    "counted_allele": re.compile(r"counted"),
    "other_allele": re.compile(r"alt"),
}
DETAILS = re.compile(r"\(?c\)?m|start|end|strand|length|alleles|ref")
NAMES = re.compile(r"entrez.*|gene.*|.*symbol|probe.*")


class Clues(NamedTuple):
    """What the phenotypes and the user tell about a gene table."""

    likely: Set[str]  # the texts that are most likely sample IDs
    wanted: Set[str]  # all that may be
    columns: Set[str]  # the phenotypes' column names, folded
    measured: Set[str]  # those of the outcome, E and W
    genes_in: str | None
    label_column: str | None


class _Margin(NamedTuple):
    """A table's lines of data, and the columns that may label them."""

    lines: list[int]
    left: dict[int, list[str]]

    @classmethod
    def of(cls, table: Table, named: int | None = None) -> "_Margin":
        places = [
            c
            for c, name in enumerate(table.header)
            if c < LABEL_COLUMNS or c == named or is_id_name(name)
        ]
        margin, empty = cls([], {c: [] for c in places}), []
        for line, cells in table.rows():
            if not any(cells[1:]):
                empty.append(f"line {line}: {cells[0]}")
                continue
            margin.lines.append(line)
            for c, column in margin.left.items():
                column.append(cells[c])
        if empty:
            warn(f"Skipped {len(empty):,} rows of {table.path} with no values: {few(empty, 3)}.")
        if not margin.lines:
            raise ValueError(f"{table.path} has labels but no values. Check its separators.")
        return margin


def _is_numeric(texts: list[str]) -> bool:
    return 2 * sum(map(is_numeral, texts)) > len(texts)


def _gene_names(table: Table, margin: _Margin, columns: list[int]) -> list[str]:
    """Take each name from the first of these columns that has one."""
    blank = MISSING | {"-", "---"}
    names = [
        next((margin.left[c][i] for c in columns if folded(margin.left[c][i]) not in blank), "")
        for i in range(len(margin.lines))
    ]
    if "" in names:
        raise ValueError(
            f"{table.path}, line {margin.lines[names.index('')]}, has no gene name. Give it one, or "
            "choose a `label_column`."
        )
    return names


def _genes_in_rows(
    table: Table, margin: _Margin, named: int | None, wanted: Set[str], dialect: Dialect
) -> GeneFile:
    columns = [c for c, name in enumerate(table.header) if c and name in wanted and c != named]
    before = {c: folded(table.header[c]) for c in margin.left if c < columns[0]}
    found = {
        key: c
        for c, name in before.items()
        for key, pattern in COORDINATES.items()
        if pattern.fullmatch(name)
    }
    details = {*found.values(), *(c for c, name in before.items() if DETAILS.fullmatch(name))}
    labels = [
        c
        for c, name in before.items()
        if c not in details
        and (c == 0 or NAMES.fullmatch(name) or not _is_numeric(margin.left[c]))
        and not (c and any(map(is_letter_pair, margin.left[c][:3])))
    ]
    labels.sort(key=lambda c: is_row_counter(table.header[c], margin.left[c]))
    names = _gene_names(table, margin, labels if named is None else [named])
    kept = [table.header[c] for c in columns]
    genes = read_cells(table, margin.lines, columns, kept, names, dialect, genes_in_rows=True)

    coords: dict[str, Any] = {key: np.array(margin.left[c]) for key, c in found.items()}
    if "counted_allele" not in coords:  # ALT alone does not say what is counted
        coords.pop("other_allele", None)
    if (position := coords.pop("position", None)) is not None and np.char.isdecimal(position).all():
        coords["position"] = position.astype(np.int64)
    ids = [name for c, name in enumerate(table.header) if c not in {*labels, *details, named}]
    return GeneFile(ids, genes.assign_coords(labelled(**coords)))


def genes_in_columns(
    table: Table,
    rows: dict[int, str],
    wanted: Set[str],
    not_genes: Collection[int],
    dialect: Dialect,
) -> GeneFile:
    """Read the genes of a table, given the sample ID on each line."""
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
    kept = {line: each for line, each in rows.items() if each in wanted}
    genes = read_cells(
        table, list(kept), columns, list(kept.values()), names, dialect, genes_in_rows=False
    )
    return GeneFile([each for each in rows.values() if each], genes.assign_coords(coords))


def _orientation(
    table: Table, candidates: dict[int, list[str]], clues: Clues
) -> tuple[bool, Set[str]]:
    """Tell whether the genes are in rows, and by which IDs that was seen."""
    header = set(table.header[1:])
    for ids in (clues.likely, clues.wanted):
        across = 0 if clues.genes_in == "columns" else len(ids & header)
        down = (
            0
            if clues.genes_in == "rows"
            else max((len(ids & set(c)) for c in candidates.values()), default=0)
        )
        # R writes a column named 1 as X1, and numbers the rows.
        disguised = (
            0 if clues.genes_in else len({f"X{each}" for each in ids if each.isdecimal()} & header)
        )
        if down and 2 * min(max(across, disguised), down) > max(across, disguised, down):
            raise ValueError(
                f"{table.path} seems to have sample IDs both in its header and in a column. Say whether "
                "its genes are in 'rows' or 'columns' with `genes_in`."
            )
        if across or down:
            return across > down, ids
    seen = [*next(iter(candidates.values()), [])[:3], *table.header[1:4]]
    raise no_shared_ids(
        f"{table.path} (down, and across)", seen, "the phenotypes", sorted(clues.likely)
    )


def read_gene_table(table: Table, clues: Clues, dialect: Dialect) -> GeneFile:
    """Read a table with its genes in columns or in rows."""
    named = None if clues.label_column is None else table.find(clues.label_column)
    if clues.label_column is not None and named is None:
        hint = suggestion(clues.label_column, table.header)
        raise ValueError(f"{table.path} has no `label_column` {clues.label_column!r}. {hint}")
    margin = _Margin.of(table, named)
    left, names = margin.left, list(map(folded, table.header))
    if table.is_plink and (column := table.find("iid")) is not None and named is None:
        ids = plink_ids(left[0], left[column])
    else:
        # A gene's own values can equal IDs by chance, so numbers need a name or a place in their favour.
        counters = [c for c in left if is_row_counter(names[c], left[c])]
        labels = {
            c: left[c]
            for c in left
            if c == 0
            or c in counters
            or is_id_name(names[c])
            or names[c] in clues.columns - clues.measured
            or not _is_numeric(left[c])
        }
        labels = {
            c: v for c, v in labels.items() if not COORDINATES["chromosome"].fullmatch(names[c])
        }
        candidates = trusted_id_columns(table, labels) if named is None else {named: left[named]}
        in_rows, seen = _orientation(table, candidates, clues)
        if in_rows:
            return _genes_in_rows(table, margin, named, seen, dialect)
        column = best_id_column(table, candidates, seen, "label_column")
        assert column is not None
        ids = left[column]

    measured = [
        c
        for c, name in enumerate(names)
        if name in clues.measured and not (table.is_plink and name in PLINK_COLUMNS)
    ]
    if measured:
        listed = few(table.header[c] for c in measured)
        warn(
            f"Left {listed} out of the genes of {table.path}, since the model uses those names otherwise."
        )
    not_genes = [column, *measured, *(c for c in left if is_row_counter(names[c], left[c]))]
    return genes_in_columns(
        table, dict(zip(margin.lines, ids, strict=True)), clues.wanted, not_genes, dialect
    )
