"""Finding the samples and the genes in a table, whichever way it lies."""

import re
from collections.abc import Collection, Set
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..data.genotypes.individuals import RELATIONSHIPS
from ..data.identity import EVERYONE, Roster, Samples
from ..data.missing import MISSING
from ..errors import few, note, suggestion, warn
from .foreign import BARE, BIMBAM, DART, not_read
from .gene_cells import read_cells
from .gene_choice import named_genes, report_choice, unlike_in_text, unlike_in_value
from .identifiers import (
    LABEL_COLUMNS,
    best_id_column,
    ids_elsewhere,
    is_row_counter,
    no_shared_ids,
    refuse_rivals,
    trusted_id_columns,
)
from .letter_calls import is_pair
from .marker_maps import BASE_PAIRS, CHROMOSOME_NAME, chromosomes, positions
from .tables import Dialect, Table, folded, is_id_name, is_symmetric, is_total
from .values import is_numeral
from .variants import GeneFile

PLINK_COLUMNS = ("fid", "iid", "sid", "pat", "mat", "sex", "phenotype")
RAW_NAME = re.compile(r"(.+)_([^_()]+)(?:\(/(.*)\))?")
# With genes in rows: the columns of the counted and the other allele, and others that name no gene.
ALLELE_COLUMNS = [
    ("counted", "alt"), ("counted", "other"), ("counted_allele", "other_allele"), ("alt", "ref"),
    ("alt_allele", "ref_allele"), ("effect_allele", "other_allele"), ("a1", "a2"), ("allele1", "allele2"),
    ("counted", None), ("counted_allele", None), ("effect_allele", None), ("alt", None), ("a1", None),
]  # fmt: skip
DETAILS = re.compile(
    r"\(?c\)?m|mb|start|end|strand|length|alleles|ref|alt|qual|filter|info|format|"
    r"assembly#?|center|(prot|assay|panel)(lsid)?|qccode"  # HapMap's
)
NAMES = re.compile(r"entrez.*|gene.*|.*symbol|probe.*")


class Clues(NamedTuple):
    """What the phenotypes and the user tell about a gene table."""

    likely: Roster
    possible: Roster
    columns: Set[str]  # the phenotypes' column names, folded
    measured: Set[str]  # those of the outcome, E and W
    genes_in: str | None
    label_column: str | None
    gene_columns: Any


class _Margin(NamedTuple):
    """A table's lines of data, and the columns that may label them."""

    lines: list[int]
    left: dict[int, list[str]]

    @classmethod
    def of(cls, table: Table, named: int | None = None) -> "_Margin":
        header = enumerate(table.header)
        places = [c for c, name in header if c < LABEL_COLUMNS or c == named or is_id_name(name)]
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


def _row_coordinates(
    table: Table, margin: _Margin, before: dict[int, str], dialect: Dialect
) -> dict[int, tuple[str, np.ndarray]]:
    """Return the coordinate that each column left of the samples gives, if any."""
    found, place = {}, {name: c for c, name in before.items()}
    for c, name in before.items():
        if CHROMOSOME_NAME.fullmatch(name):
            found[c] = "chromosome", chromosomes(margin.left[c])
        elif BASE_PAIRS.fullmatch(name) and all(map(is_numeral, margin.left[c])):
            found[c] = "position", positions(margin.left[c], table, dialect)
        elif name == "alleles":
            found[c] = name, np.array(margin.left[c])
    pair = next((pair for pair in ALLELE_COLUMNS if set(pair) - {None} <= set(place)), ())
    for key, allele in zip(("counted_allele", "other_allele"), pair, strict=False):
        if allele:
            found[place[allele]] = key, np.array(margin.left[place[allele]])
    return found


def _without_comments(table: Table, margin: _Margin) -> _Margin:
    """Leave out comments and totals. Unlike a sample's ID, no other file vouches for a gene's name."""
    keep = [not re.match(r"[#!](?!\d|N/A$|[A-Z/0]+[!?]$)", text) for text in margin.left[0]]
    keep[-1] = keep[-1] and not any(is_total(column[-1]) for column in margin.left.values())
    if all(keep):
        return margin
    comments = [text for text, kept in zip(margin.left[0], keep, strict=True) if not kept]
    warn(
        f"Skipped {len(comments):,} full rows of {table.path} as comments or totals: {few(comments)}."
    )
    left = {c: list(compress(column, keep)) for c, column in margin.left.items()}
    return _Margin(list(compress(margin.lines, keep)), left)


def _header_samples(table: Table, roster: Roster) -> tuple[list[str], Samples]:
    """Return the header with PLINK's FID_IID of a .traw resolved, and the samples of such a file."""
    if list(map(folded, table.header[:6])) != ["chr", "snp", "(c)m", "pos", "counted", "alt"]:
        return table.header, Samples([])
    samples = roster.unjoined(table.header[6:])
    return table.header[:6] + samples.ids, samples


def _genes_in_rows(
    table: Table, margin: _Margin, named: int | None, roster: Roster, dialect: Dialect
) -> GeneFile:
    (header, samples), margin = _header_samples(table, roster), _without_comments(table, margin)
    wanted = roster.among(header)
    columns = [c for c, name in enumerate(header) if name in wanted and c != named]
    if columns[0] == 0 and named is None:
        raise ValueError(
            f"{table.path} has the sample {header[0]!r} first, where the genes' names should be. Name "
            "the `label_column`, or add one."
        )
    before = {c: folded(header[c]) for c in margin.left if c < columns[0]}
    found = _row_coordinates(table, margin, before, dialect)
    details = {c for c, n in before.items() if DETAILS.fullmatch(n) or BASE_PAIRS.fullmatch(n)}
    details.update(found)
    labels = [
        c
        for c, name in before.items()
        if c not in details
        and (c == 0 or NAMES.fullmatch(name) or not _is_numeric(margin.left[c]))
        and not (c and any(map(is_pair, margin.left[c][:3])))
    ]
    labels.sort(key=lambda c: is_row_counter(table.header[c], margin.left[c]))
    names = _gene_names(table, margin, labels if named is None else [named])
    kept, coords = [header[c] for c in columns], dict(found.values())
    genes = read_cells(
        table, margin.lines, columns, kept, names, dialect, coords, genes_in_rows=True
    )
    ids = [name for c, name in enumerate(header) if c not in {*labels, *details, named}]
    return GeneFile(Samples(ids, samples.families), genes)


def _column_coordinates(
    table: Table, columns: list[int], dialect: Dialect
) -> tuple[list[str], dict[str, np.ndarray]]:
    """Return the genes' names, and what a .raw's header or a cross's map tells of them."""
    names = [table.header[c] for c in columns]
    if _is_raw(table) and names and all(parts := [RAW_NAME.fullmatch(name) for name in names]):
        snps, counted, other = np.array([part.groups("") for part in parts if part]).T
        names = snps.tolist() if len(set(snps)) == len(snps) else names
        return names, {"counted_allele": counted, "other_allele": other}
    if not (columns and set(columns) <= table.markers.keys()):
        return names, {}
    labels, texts = zip(*(table.markers[c] for c in columns), strict=True)
    place = {"position": np.nan_to_num(positions(texts, table, dialect))} if any(texts) else {}
    return names, {"chromosome": chromosomes(labels), **place}


def _is_raw(table: Table) -> bool:
    return table.is_plink and {"pat", "mat"} <= set(map(folded, table.header[1:5]))


def genes_in_columns(
    table: Table,
    rows: dict[int, str],
    not_genes: Collection[int],
    choice: Any,
    dialect: Dialect,
    *,
    has_phenotypes: bool,
) -> xr.DataArray:
    """Read the genes of a table, given the lines to read with their sample IDs, and `gene_columns`."""
    is_raw, is_plink = _is_raw(table), table.is_plink
    columns = [
        c
        for c, name in enumerate(table.header)
        if name and c not in not_genes and not is_id_name(name)
        and not (is_plink and folded(name) in PLINK_COLUMNS)
        and not (is_raw and name.endswith("_HET"))
    ]  # fmt: skip
    unlike: set[int] = set()
    if choice is not None:
        names = _column_coordinates(table, columns, dialect)[0]
        chosen = named_genes(choice, names, table.path)
        columns = [c for c, name in zip(columns, names, strict=True) if name in chosen]
    elif table.markers:
        columns = [c for c in columns if c in table.markers]
    elif not is_raw:
        marks = dialect.missing.of_genes(is_plink=is_plink)
        unlike = unlike_in_text(table, rows.keys(), columns, marks, has_phenotypes=has_phenotypes)
        columns = [c for c in columns if c not in unlike]
    names, coords = _column_coordinates(table, columns, dialect)
    genes = read_cells(
        table, list(rows), columns, list(rows.values()), names, dialect, coords, genes_in_rows=False
    )
    is_guessed = has_phenotypes and choice is None and not table.markers
    odd, doubtful = unlike_in_value(genes) if is_guessed else ([], [])
    genes = genes.drop_sel(gene=odd) if odd else genes
    if is_guessed or unlike:
        left = [table.header[c] for c in sorted(unlike)] + odd
        report_choice(table.path, genes.gene.values.tolist(), left, doubtful)
    return genes


def _refuse_other_layouts(table: Table, roster: Roster) -> None:
    header, calls = table.header, [t for t in table.header[3:] if folded(t) not in MISSING]
    is_dosages = all(re.fullmatch(r"[012](\.\d*)?", text) for text in calls)
    if len(calls) > 3 and is_dosages and all(text.isalpha() for text in header[1:3]):
        raise not_read(table.path, *BIMBAM)
    if {"freqhomsnp", "freqhets"} <= set(map(folded, header[:40])):
        raise not_read(table.path, *DART)
    if all(map(is_numeral, header)) and len(set(header)) <= len(header) / 2:
        raise not_read(table.path, *BARE)
    are_names = len(set(header[2:])) == len(header[2:]) and "".join(header[2:]).isdecimal()
    is_sample = roster.among(header[:2]) and len(roster.among(header)) <= 4
    if _is_numeric(header[2:]) and is_sample and not (are_names or table.markers):
        raise ValueError(
            f"{table.path} seems to have no header. Add a line that names its columns."
        )


def _orientation(
    table: Table, candidates: dict[int, list[str]], clues: Clues
) -> tuple[bool, Roster]:
    """Tell whether the genes are in rows, and by which IDs that was seen."""
    for roster in (clues.likely, clues.possible):
        header = set(_header_samples(table, roster)[0][1:])
        across = 0 if clues.genes_in == "columns" else len(roster.among(header))
        searched = () if clues.genes_in == "rows" else candidates.values()
        down = max((len(roster.among(c)) for c in searched), default=0)
        # R writes a column named 1 as X1, and numbers the rows.
        numbers = {name[1:] for name in header if re.fullmatch(r"X\d+", name)}
        disguised = 0 if clues.genes_in else len(roster.among(numbers))
        if down and 2 * min(max(across, disguised), down) > max(across, disguised, down):
            raise ValueError(
                f"{table.path} seems to have sample IDs both in its header and in a column. Say whether "
                "its genes are in 'rows' or 'columns' with `genes_in`."
            )
        if across or down:
            return across > down, roster
    first = next(iter(candidates.values()), [])
    later = [text for column in list(candidates.values())[1:] for text in column]
    seen = [*first[:3], *table.header[1:], *first[3:], *later]
    likely = [text for column in clues.likely.columns for text in column if text]
    hint = "" if clues.genes_in else ids_elsewhere(table, clues.possible.among)
    raise no_shared_ids(f"{table.path} (down, and across)", seen, "the phenotypes", likely, hint)


def _own_roster(table: Table, margin: _Margin, named: int | None, genes_in: str | None) -> Roster:
    """Return a table's own sample IDs, where no phenotypes show them."""
    names = list(map(folded, table.header))
    if table.is_plink or genes_in == "columns":
        labels = trusted_id_columns(table, margin.left)
        first = next((c for c in labels if is_id_name(names[c])), next(iter(labels)))
        return Roster([margin.left[first if named is None else named]], None)
    if genes_in is None:
        raise ValueError(
            f"With no phenotypes, nothing shows how {table.path} lies. Say whether its genes are in 'rows' "
            "or 'columns' with `genes_in`."
        )
    kinds, alleles = (
        (DETAILS, NAMES, CHROMOSOME_NAME, BASE_PAIRS),
        {n for pair in ALLELE_COLUMNS for n in pair},
    )
    details = [
        c for c in margin.left if names[c] in alleles or any(k.fullmatch(names[c]) for k in kinds)
    ]
    header = _header_samples(table, Roster([], None))[0]
    return Roster([header[1 + max([named or 0, *details]) :]], None)


def chosen(file: GeneFile, clues: Clues, source: Any) -> GeneFile:
    """Apply `gene_columns` to genes that have been read."""
    if clues.gene_columns is None:
        return file
    names = named_genes(clues.gene_columns, file.genes.gene.values.tolist(), source)
    return file._replace(genes=file.genes[:, file.genes.indexes["gene"].isin(names)])


def read_gene_table(table: Table, clues: Clues, dialect: Dialect) -> GeneFile:
    """Read a table with its genes in columns or in rows."""
    named = None if clues.label_column is None else table.find(clues.label_column)
    if clues.label_column is not None and named is None:
        hint = suggestion(clues.label_column, table.header)
        raise ValueError(f"{table.path} has no `label_column` {clues.label_column!r}. {hint}")
    margin = _Margin.of(table, named)
    if is_symmetric(table, margin.left.get(1, [])):
        raise ValueError(f"{table.path} {RELATIONSHIPS}")
    if clues.likely.columns is EVERYONE:
        roster = _own_roster(table, margin, named, clues.genes_in)
        clues = clues._replace(likely=roster, possible=roster)
    _refuse_other_layouts(table, clues.likely)
    left, names = margin.left, list(map(folded, table.header))
    if table.is_plink and (column := table.find("iid")) is not None and named is None:
        samples = Samples.of(left.get(names.index("fid") if "fid" in names else 0), left[column])
    else:
        # A gene's own values can equal IDs by chance, so numbers need a name or a place in their favour.
        counters = [c for c in left if is_row_counter(names[c], left[c])]
        known = {0, *counters, *(c for c in left if names[c] in clues.columns - clues.measured)}
        labels = {
            c: v
            for c, v in left.items()
            if c in known or is_id_name(names[c]) or not _is_numeric(v)
        }
        labels = {c: v for c, v in labels.items() if not CHROMOSOME_NAME.fullmatch(names[c])}
        candidates = trusted_id_columns(table, labels) if named is None else {named: left[named]}
        in_rows, seen = _orientation(table, candidates, clues)
        if in_rows:
            return chosen(_genes_in_rows(table, margin, named, seen, dialect), clues, table.path)
        column = best_id_column(table, candidates, seen.among, "label_column")
        assert column is not None
        if named is None:
            refuse_rivals(table, left, column, {t for c in seen.columns for t in c}, "label_column")
        if named is None and is_row_counter(names[column], left[column]):
            warn(
                f"{table.path} has no sample IDs but its row numbers, so row {left[column][0]} was joined "
                f"to the ID {left[column][0]}, and so on. If that is right, name the `label_column` as "
                f"{table.header[column]!r}."
            )
        note(f"{table.path} names its samples in the column {table.header[column]!r}")
        has_families = "fid" in names[:LABEL_COLUMNS] and names[column] != "fid"
        samples = Samples.of(left[names.index("fid")] if has_families else None, left[column])

    wanted = clues.measured - set(PLINK_COLUMNS if table.is_plink else ())
    measured = [c for c, name in enumerate(names) if name in wanted]
    if measured:
        listed = few(table.header[c] for c in measured)
        warn(
            f"Left {listed} out of the genes of {table.path}, since the model uses those names otherwise."
        )
    not_genes = [column, *measured, *(c for c in left if is_row_counter(names[c], left[c]))]
    wanted = clues.possible.among(samples.ids)
    rows = {
        line: each for line, each in zip(margin.lines, samples.ids, strict=True) if each in wanted
    }
    genes = genes_in_columns(
        table, rows, not_genes, clues.gene_columns, dialect, has_phenotypes=False
    )
    return GeneFile(samples._replace(ids=[each for each in samples.ids if each]), genes)
