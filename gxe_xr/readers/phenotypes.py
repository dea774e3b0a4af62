"""Phenotype tables, joined to each other and to the gene file's samples."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence, Set
from typing import Any, NamedTuple

import pandas as pd

from ..data.codes import are_coded_apart
from ..data.genotypes.individuals import RELATIONSHIPS
from ..data.identity import EVERYONE, Roster, Rule, Samples, has_families, one_to_one, paired
from ..errors import few, note, suggestion, warn
from .identifiers import (
    LABEL_COLUMNS,
    best_id_column,
    ids_elsewhere,
    no_shared_ids,
    refuse_rivals,
    trusted_id_columns,
)
from .tables import Dialect, Table, folded, is_id_name, is_symmetric
from .values import Cells, categories, is_numeral, parse_column

FAMILY_NAME = re.compile(r"fid|id_1|fam(ily)?[ _.]?(id)?")
JOINED = -1  # the column of FID_IID
TRIAL_HINT = (
    " If it is a table of trials, the columns that name a trial must be in the plots' table too, under the"
    " same names. It must have no trial twice, and a wanted column that the plots' table lacks."
)


def _individuals(table: Table) -> int:
    """Return the column of IDs within families."""
    names = list(map(folded, table.header))
    first = next((c for c, name in enumerate(names) if is_id_name(name)), len(names))
    return next((names.index(name) for name in ("iid", "id_2") if name in names), first)


class MissingColumnError(ValueError):
    """No table has a column that was named. That is `column`."""

    column = ""


class Lookup(NamedTuple):
    """A table that describes another's rows, such as their trials."""

    sheet: "Sheet"
    rows: list[int | None]  # for each of those
    on: list[str]  # the columns that they share


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table in memory."""

    table: Table
    lines: list[int]
    columns: dict[int, list[str]]
    measured: dict[str, int]  # the wanted columns that it has
    id_columns: list[int]  # those that may hold sample IDs
    is_named: bool  # or else they were guessed
    lookups: dict[str, Lookup] = dataclasses.field(default_factory=dict)  # further wanted columns

    @property
    def wanted(self) -> tuple[str, ...]:
        """The names of the columns that it gives."""
        return *self.measured, *self.lookups

    @classmethod
    def of(
        cls, table: Table, names: Collection[str], id_column: str | None, *, has_genes: bool
    ) -> "Sheet":
        """Read a table's rows. Of one that `has_genes`, only the columns that may be something else."""
        measured = {name: c for name in names if (c := table.find(name)) is not None}
        named = None if id_column is None else table.find(id_column)
        wanted = {
            *range(LABEL_COLUMNS if has_genes else len(table.header)),
            named,
            *measured.values(),
        }
        columns = {
            c: list[str]() for c, n in enumerate(table.header) if c in wanted or is_id_name(n)
        }
        lines = []
        for line, cells in table.rows():
            lines.append(line)
            for c, column in columns.items():
                column.append(cells[c])
        if not lines:
            raise ValueError(f"{table.path} has a header but no rows.")
        family = [c for c in columns if FAMILY_NAME.fullmatch(folded(table.header[c]))]
        if family and (own := _individuals(table)) in columns:
            columns[JOINED] = list(
                map("_".join, zip(columns[family[0]], columns[own], strict=True))
            )
        others = {
            c: column for c, column in columns.items() if c >= 0 and c not in measured.values()
        }
        joined = columns.keys() & {JOINED}
        ids = [*trusted_id_columns(table, others), *joined] if named is None else [named]
        return cls(table, lines, columns, measured, ids, named is not None)

    def likely_id_column(self) -> int | None:
        """Guess the IDs' column without seeing the genes: by its name, or by its distinct values."""
        return max(
            (c for c in self.id_columns if c >= 0),
            key=lambda c: (is_id_name(self.table.header[c]), len(set(self.columns[c])) / (1 + c)),
            default=None,
        )

    def cells(self, name: str, rows: Sequence[Any]) -> Cells:
        """Return some rows of a wanted column. None gives an empty cell."""
        if lookup := self.lookups.get(name):
            return lookup.sheet.cells(name, [None if i is None else lookup.rows[i] for i in rows])
        column = self.columns[self.measured[name]]
        lines = [0 if i is None else self.lines[i] for i in rows]
        return Cells(self.table, name, lines, ["" if i is None else column[i] for i in rows])


def check_columns(sheets: Sequence[Sheet], roles: Mapping[str, str], id_column: str | None) -> None:
    """Refuse a column that no file has, with a suggestion."""
    absent = {
        name: role for name, role in roles.items() if not any(name in s.measured for s in sheets)
    }
    if id_column is not None and all(sheet.table.find(id_column) is None for sheet in sheets):
        absent[id_column] = "id_column"
    for name, role in absent.items():
        places = " or ".join(
            f"{s.table.path} (header on line {s.table.header_line})" for s in sheets
        )
        hint = suggestion(
            name, [column for sheet in sheets for column in sheet.table.header if column]
        )
        for table in (s.table for s in sheets):
            if any(
                cells[c] == name for _, cells in table.source() for c in range(min(len(cells), 6))
            ):
                hint = f"It names a row of {table.path}. Transpose that, to have a row for each sample."
            elif 2 * sum(map(is_numeral, table.header[1:])) >= len(table.header) - 1 > 0:
                hint += f" {table.path} seems to have no header: add a first line that names its columns."
        error = MissingColumnError(
            f"`{role}` names the column {name!r}, which is not in {places}. {hint}"
        )
        error.column = name
        raise error


def rosters(sheets: Sequence[Sheet], rule: Rule) -> tuple[Roster, Roster]:
    """Return the columns that most likely hold sample IDs, and all that may."""
    if not sheets:
        return Roster(EVERYONE, None), Roster(EVERYONE, None)
    likely = [s.columns[c] for s in sheets if (c := s.likely_id_column()) is not None]
    joined = [s.columns[JOINED] for s in sheets if JOINED in s.columns]
    possible = [s.columns[c] for s in sheets for c in s.id_columns if c != JOINED]
    return Roster(likely + joined, rule), Roster(possible + joined, rule)


def id_column_of(sheet: Sheet, ids: Collection[str], rule: Rule = None) -> int | None:
    """Return the column that holds most of these IDs, if any holds one."""

    def matching(column: list[str]) -> set[str]:
        return {each for each, _ in paired(ids, column, rule)}

    columns = {c: sheet.columns[c] for c in sheet.id_columns if c != JOINED}
    if JOINED in sheet.columns and (iid := _individuals(sheet.table)) in columns:
        exact = [len(set(ids) & set(sheet.columns[c])) for c in (JOINED, iid)]
        if exact[0] > exact[1] or len(matching(sheet.columns[JOINED])) > len(
            matching(columns[iid])
        ):
            return JOINED
    return best_id_column(sheet.table, columns, matching, "id_column")


def _families(sheet: Sheet, c: int, samples: Samples) -> list[str] | None:
    """Return the families of the IDs in a column. Unless they are named FID, the genes must know them."""
    for f, column in sheet.columns.items():
        if (
            JOINED not in (f, c)
            and f != c
            and FAMILY_NAME.fullmatch(name := folded(sheet.table.header[f]))
        ):
            is_known = name == "fid" or not set(column).isdisjoint(samples.families.values())
            if is_known and has_families(column, sheet.columns[c]):
                return column
    return None


def _in_gene_ids(sheet: Sheet, c: int, samples: Samples, rule: Rule) -> list[str]:
    """Check and note the column of IDs, and return it as the genes spell them."""
    column, path = sheet.columns[c], sheet.table.path
    if c != JOINED and not sheet.is_named and rule in (None, "iid", "zeros"):
        used = JOINED, *sheet.measured.values()
        spare = {k: v for k, v in sheet.columns.items() if k not in used}
        refuse_rivals(sheet.table, spare, c, samples.ids, "id_column")
    by = "family and ID" if c == JOINED else f"column {sheet.table.header[c]!r}"
    note(f"{path}: {len(column):,} rows, joined by its {by}")
    for other in dict.fromkeys(
        (each.sheet.table.path, few(each.on)) for each in sheet.lookups.values()
    ):
        note("{}: joined to that by {}".format(*other))
    spelling, taken = one_to_one(paired(samples.ids, column, rule), path), set(samples.ids)
    # An ID that the rule leaves alone must not match after all, by being a gene sample's too.
    ids = [spelling.get(each, f"{each} (unpaired)" if each in taken else each) for each in column]
    families = None if rule == "iid" else _families(sheet, c, samples)
    return ids if families is None else samples.within_families(ids, families, path)


def _linked_rows(
    sheet: Sheet, keyed: Sequence[tuple[Sheet, int, list[str]]]
) -> list[tuple[str, int]]:
    """Reach the samples through an ID column that another file has too, such as a patient's."""
    for other, own, ids in keyed:
        named = [c for c, name in enumerate(other.table.header) if is_id_name(name)]
        for shared in (c for c in named if c != own):
            if (c := id_column_of(sheet, other.columns[shared])) is not None:
                keys = sheet.columns[c]
                rows: dict[str, list[int]] = {}
                for i, key in enumerate(keys):
                    rows.setdefault(key, []).append(i)
                pairs = dict.fromkeys(zip(ids, other.columns[shared], strict=True))
                return [(each, i) for each, key in pairs if key for i in rows.get(key, ())]
    return []


def _has_foreign_key(
    sheet: Sheet, c: int, sheets: Sequence[Sheet], own: Sequence[int | None]
) -> bool:
    """Tell whether a sheet matched by chance: another has that column too, and sample IDs beside it."""
    if c == JOINED or not is_id_name(name := sheet.table.header[c]):
        return False
    return any(
        (same := other.table.find(name)) is not None and other.columns[same] != other.columns[ids]
        for other, ids in zip(sheets, own, strict=True)
        if ids is not None and ids != JOINED
    )


def match_rows(
    sheets: Sequence[Sheet], samples: Samples, rule: Rule, source: str
) -> list[list[tuple[str, int]]]:
    """Return each sheet's rows as (sample ID, row)."""
    own = [id_column_of(sheet, samples.ids, rule) for sheet in sheets]
    keyed = [
        (sheet, c, _in_gene_ids(sheet, c, samples, rule))
        for sheet, c in zip(sheets, own, strict=True)
        if c is not None and not _has_foreign_key(sheet, c, sheets, own)
    ]
    matched = []
    for sheet in sheets:
        ids = next((ids for each, _, ids in keyed if each is sheet), None)
        matched.append(
            [(each, i) for i, each in enumerate(ids)] if ids else _linked_rows(sheet, keyed)
        )
        if not matched[-1]:
            c = sheet.likely_id_column()
            where = f"{sheet.table.path}" + (
                "" if c is None else f", column {sheet.table.header[c]!r},"
            )
            hint = ids_elsewhere(sheet.table, set(samples.ids).intersection)
            error = no_shared_ids(
                source, samples.ids, where, [] if c is None else sheet.columns[c], hint
            )
            raise ValueError(f"{error}{TRIAL_HINT * bool(keyed and not hint)}")
        if not ids:
            note(f"{sheet.table.path} was joined through the IDs of another table")
        if ids and "" in ids:
            warn(
                f"Dropped {ids.count(''):,} rows of {sheet.table.path} with no sample ID, first "
                f"on line {sheet.lines[ids.index('')]}."
            )
    return [[pair for pair in pairs if pair[0]] for pairs in matched]


def _typed(
    sheet: Sheet, pairs: list[tuple[str, int]], kinds: Mapping[str, str], dialect: Dialect
) -> pd.DataFrame:
    rows = [i for _, i in pairs]
    columns = {
        name: parse_column(sheet.cells(name, rows), dialect, kinds[name]) for name in sheet.wanted
    }
    return pd.DataFrame(columns, pd.Index([each for each, _ in pairs], dtype=object))


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Put together files with the same columns and different samples, such as one for each centre."""
    if len(frames) == 1:
        return frames[0]
    stacked = pd.concat(frames)
    for name in stacked:
        is_category = [
            isinstance(f[name].dtype, pd.CategoricalDtype) for f in frames if f[name].notna().any()
        ]
        if any(is_category) and not all(is_category):
            raise ValueError(
                f"The column {name!r} has numbers in one file and words in another. Make them "
                "agree, or list it in `categorical`."
            )
        if not any(is_category) and any(
            are_coded_apart(frames[0][name].to_numpy(), f[name].to_numpy()) for f in frames
        ):
            warn(
                f"The column {name!r} seems to have other codes or units in each file. It was "
                "read as it stands."
            )
        if any(is_category):
            stacked[name] = categories(
                [text if isinstance(text, str) else None for text in stacked[name]]
            )
    return stacked


def join(
    sheets: Sequence[Sheet],
    matched: Sequence[list[tuple[str, int]]],
    gene_ids: Set[str],
    kinds: Mapping[str, str],
    dialect: Dialect,
    *,
    repeated_ids: bool,
) -> pd.DataFrame:
    """Return the wanted columns, typed, for the samples that the genes and all files have."""
    groups: dict[Any, list[tuple[Sheet, pd.DataFrame]]] = {}
    for sheet, pairs in zip(sheets, matched, strict=True):
        if sheet.wanted or not kinds:  # with no E, samples to predict need only be listed
            frame = _typed(sheet, [pair for pair in pairs if pair[0] in gene_ids], kinds, dialect)
            groups.setdefault(sheet.wanted, []).append((sheet, frame))

    joined: pd.DataFrame | None = None
    for group in groups.values():
        frame = _stacked([f for _, f in group])
        paths = " and ".join(str(s.table.path) for s, _ in group)
        if frame.index.has_duplicates and not (
            repeated_ids and (joined is None or joined.index.is_unique)
        ):
            remedy = (
                "Remove the duplicates, or give different individuals different IDs. If the same ones "
                "were measured several times, as in a trial, set `repeated_ids`."
            )
            remedy = "Only one file may repeat IDs: merge them." if repeated_ids else remedy
            raise ValueError(
                f"{paths} has repeated sample IDs: "
                f"{few(frame.index[frame.index.duplicated()].unique())}. {remedy}"
            )
        if joined is None:
            joined = frame
            continue
        twice = list(frame.columns.intersection(joined.columns))
        joined = joined.join(
            frame.rename(columns={name: name + "\0" for name in twice}), how="inner"
        )
        for name in twice:
            if not joined[name].astype(object).equals(joined.pop(name + "\0").astype(object)):
                raise ValueError(
                    f"The column {name!r} of {paths} is in another file too, with other values. Rename one."
                )
    assert joined is not None
    if len(joined) == 0:
        raise ValueError(
            "No sample with genes is in all the phenotype files. Check their sample IDs."
        )
    for sheet, pairs in zip(sheets, matched, strict=True):
        if not kinds or sheet.wanted:
            continue
        if is_symmetric(sheet.table, sheet.columns.get(1, [])):
            warn(f"{sheet.table.path} {RELATIONSHIPS}")
        elif lacking := set(joined.index) - {each for each, _ in pairs}:
            warn(
                f"{sheet.table.path} has no column of the model, and was not used: the {len(lacking):,} "
                "samples that it lacks were kept too. To choose samples, take them out of "
                "the outcome's table."
            )
    return joined
