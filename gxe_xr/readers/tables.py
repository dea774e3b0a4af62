"""A delimited file or a spreadsheet, as a header and rows of text."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from ..data.missing import MissingValues
from ..errors import few, suggestion
from ..system.files import PathLike
from ..system.labels import unguarded
from .spreadsheets import read_sheets
from .text import first_bytes, read_lines

Row = tuple[int, list[str]]  # the line's number, and its cells
DELIMITERS = ("\t", ";", ",", "|")
SPACES = " "
SAMPLED_ROWS = 200
SAMPLED_CELLS = 200_000
COMMENT = ("#", "!")  # the second is GEO's
ID_NAME = re.compile(
    r"(iid|eid|fid_iid|(sample|subject|individual|patient|participant)s?[ _.]?(id|name)?|id)"
)


@dataclass(frozen=True)
class Dialect:
    """What a user has settled about how files are written. None is for the reader to find."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: MissingValues = field(default_factory=MissingValues)
    limits: tuple[float, float] = (-math.inf, math.inf)  # of the outcome's detection
    sheet_option: str = "sheet"  # what the user calls `sheet`

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"`decimal` must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(f"`delimiter` must be one character, not {self.delimiter!r}.")


def folded(name: str) -> str:
    """Return what is left of a name when letter case and spacing are ignored."""
    return " ".join(name.split()).casefold()


def is_total(label: str) -> bool:
    """Tell whether a row's or column's label says that it sums up the others."""
    return bool(re.fullmatch(r"(grand )?totals?:?|sum|mean|average", folded(label)))


def is_id_name(name: str) -> bool:
    """Tell whether a column's name says that it holds sample IDs."""
    return bool(ID_NAME.fullmatch(folded(name)))


@dataclass(frozen=True)
class Table:
    """A table whose rows are split when they are asked for, since gene tables can be huge."""

    path: PathLike
    header: list[str]
    header_line: int
    delimiter: str  # empty for a spreadsheet
    source: Callable[[], Iterator[Row]]
    has_digits: bool = True  # in its rows of data, beside the first column
    skipped: frozenset[int] = frozenset()  # lines below the header that hold no data
    factors: frozenset[str] = frozenset()  # columns that the file declares to be categories
    markers: Mapping[int, tuple[str, str]] = field(default_factory=dict)  # a cross's own map

    @property
    def is_plink(self) -> bool:
        """Whether the columns start as PLINK's do."""
        return folded(self.header[0]) in ("fid", "iid")

    def rows(self) -> Iterator[Row]:
        """Yield the rows of data, each as wide as the header."""
        width = len(self.header)
        for line, cells in self.source():
            # Concatenated files repeat the header, and TCGA's have two more rows of it.
            is_header = cells[0].startswith("CDE_ID:") or (
                [cells[0].lstrip("#"), *cells[1:2]] == self.header[:2] and any(cells[:2])
            )
            if (
                line <= self.header_line
                or line in self.skipped
                or is_header
                or self._is_comment(cells)
            ):
                continue
            if "\n" in "".join(cells) and any(self._holds_a_row(c) for c in cells if "\n" in c):
                raise ValueError(
                    f"{self.path}, line {line}, opens a quote that runs into the rows below. Remove it."
                )
            if 1 < len(cells) < width or any(cells[width:]):
                raise ValueError(
                    f"{self.path}, line {line}, has {len(cells)} fields, but the header on line "
                    f"{self.header_line} has {width}. Mend the row, writing NA for a missing value and "
                    "quoting text that holds the separator; or give the right `delimiter`."
                )
            yield line, cells if len(cells) == width else (cells + [""] * width)[:width]

    def _is_comment(self, cells: list[str]) -> bool:
        """Tell a comment from a row that starts with an ID such as #B7, or an error such as #N/A."""
        if not cells[0].startswith(COMMENT):
            return False
        is_full = len(cells) >= len(self.header) and 0 < _extent(cells) - 1 < len(self.header)
        is_error_value = re.fullmatch(r"#(\d\S*|N/A|[A-Z/0]+[!?])", cells[0])
        has_values = not self.has_digits or _has_digits(cells) or is_error_value
        is_label = re.match(r"#(?![#\s])|#\s\w*\d\w*$|!(?!Sample_|[Ss]eries_)\S", cells[0])
        return not (is_full and has_values and is_label and cells[0] != "#")

    def _holds_a_row(self, cell: str) -> bool:
        return bool(self.delimiter) and cell.count(self.delimiter) >= len(self.header) - 1

    def find(self, name: str) -> int | None:
        """Return a column's position, in any letter case if no name is exactly the same."""
        exact = [i for i, column in enumerate(self.header) if column == name]
        found = exact or [
            i for i, column in enumerate(self.header) if folded(column) == folded(name)
        ]
        if len(found) > 1:
            numbers = few([i + 1 for i in found])
            raise ValueError(
                f"{self.path} has several columns named {name!r}: {numbers}. Rename them."
            )
        return found[0] if found else None


def is_symmetric(table: Table, second_column: list[str]) -> bool:
    """Tell whether a table's first row of values is its first column too, but for rounding."""
    row, column = (
        [text[:8] for text in each] for each in (next(table.rows())[1][1:], second_column)
    )
    return len(set(column)) > 4 and row == column


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(re.match(r"[-+−.,]?\d", cell)) for cell in cells[1:])


def _has_digits(cells: list[str]) -> bool:
    return any(re.match(r"[-+−.,]?\d", cell) for cell in cells[1:])


def _split(lines: Iterable[str], delimiter: str, path: PathLike) -> Iterator[Row]:
    # A quote in a comment must not swallow the rows below it.
    source = (
        line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line
        for line in lines
    )
    if delimiter == SPACES:
        source = (line.replace("\t", " ").strip() for line in source)
    reader = csv.reader(
        (line + "\n" for line in source), delimiter=delimiter, skipinitialspace=True
    )
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start:  # stripping must not hide what a stray quote swallowed
                cells = [
                    cell if delimiter in cell and "\n" in cell else cell.strip() for cell in cells
                ]
            else:
                cells = [cell.strip() for cell in cells]
            if any(cells):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {start}, cannot be split ({error}). Check its quotes."
        ) from error


def _find_delimiter(lines: Iterable[str], path: PathLike) -> str:
    """Choose the delimiter that cuts the most lines into the same number of fields."""
    sample = list(itertools.islice((x for x in lines if x.strip() and x[0] not in COMMENT), 50))

    def regularity(delimiter: str) -> tuple[int, int]:
        try:
            widths = Counter(len(cells) for _, cells in _split(sample, delimiter, path))
        except ValueError:  # a wide table, left in one piece
            return 0, 0
        return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))

    scores = {delimiter: regularity(delimiter) for delimiter in (*DELIMITERS, SPACES)}
    best = max(DELIMITERS, key=lambda delimiter: scores[delimiter][0])
    (count, width), (space_count, space_width) = scores[best], scores[SPACES]
    # Spaces are also found inside the values of other files, so they have to win clearly.
    if space_count > count and (space_width >= width or count < len(sample) / 2) and best != "\t":
        return SPACES
    return best if count >= len(sample) / 2 or count >= space_count else SPACES


def _sheet_rows(path: PathLike, dialect: Dialect, names: set[str]) -> list[Row]:
    sheet, option = dialect.sheet, dialect.sheet_option
    sheets = read_sheets(path)
    if sheet is not None and len(sheets) > 1:
        if sheet not in sheets:
            raise ValueError(f"{path} has no `{option}` {sheet!r}. {suggestion(sheet, sheets)}")
        return sheets[sheet]
    hits = {  # with no names to go by, any sheet that holds a table will do
        n: max(
            _hits(cells, names) if names else _extent(cells) > 1 for _, cells in rows[:SAMPLED_ROWS]
        )
        for n, rows in sheets.items()
    }
    best = [name for name in hits if hits[name] == max(hits.values())]
    if len(best) > 1:
        raise ValueError(f"{path} has the sheets {few(best)}. Choose one with `{option}`.")
    return sheets[best[0]] if best else []


def _hits(cells: list[str], names: set[str]) -> int:
    found = {folded(cell.lstrip("#")) for cell in cells}
    return len(found & names) + any(map(is_id_name, found))


def _extent(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells, 1) if cell)


def _find_header(rows: list[Row], names: set[str]) -> int:
    """Find the header below any titles and comments: by the names in it, or else by its width."""
    plain = [i for i, (_, cells) in enumerate(rows) if not cells[0].startswith(COMMENT)] or [0]
    usual = Counter(_extent(rows[i][1]) for i in plain[::-1]).most_common(1)[0][0]
    least = min(max(usual - 1, 2), usual)  # R leaves the row names' column unnamed
    first = next(i for i in plain if _extent(rows[i][1]) >= least)
    # PLINK 2 starts its header with #; titles may be as wide as a narrow table.
    near = range(max(first - 1, 0), min(first + 5, len(rows)))
    candidates = [i for i in near if i == first or _extent(rows[i][1]) >= least]
    # A comment is the header too if it names every column, above a row that has numbers.
    above, below = rows[max(first - 1, 0)][1], rows[first][1]
    names_all = len(above) == len(below) and all(above) and re.match(r"#\w", above[0])
    likely = first - 1 if names_all and _count_numbers(above) < _count_numbers(below) > 0 else first
    return max(candidates, key=lambda i: (_hits(rows[i][1], names), i == likely, -i))


def _text_rows(path: PathLike, dialect: Dialect) -> tuple[str, Callable[[], Iterator[Row]]]:
    every_line = read_lines(path, dialect.encoding)
    declared = re.fullmatch(r'"?sep=(.)"?', next(every_line()))  # Excel's hint

    def lines() -> Iterator[str]:
        return ("" if declared and i == 0 else line for i, line in enumerate(every_line()))

    delimiter = dialect.delimiter or (declared[1] if declared else _find_delimiter(lines(), path))
    return delimiter, lambda: _split(lines(), delimiter, path)


def read_table(path: PathLike, dialect: Dialect, names: Collection[str] = ()) -> Table:
    """Open a table. `names` are columns that it may have, which help to find its sheet and header."""
    hints = set(map(folded, names))
    written: Callable[[], Iterator[Row]]
    if first_bytes(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        delimiter, written = "", _sheet_rows(path, dialect, hints).__iter__
    else:
        delimiter, written = _text_rows(path, dialect)

    def source() -> Iterator[Row]:
        for line, cells in written():
            yield line, list(map(unguarded, cells)) if "'" in "".join(cells) else cells

    rows, size = [], 0
    for row in itertools.islice(source(), SAMPLED_ROWS):
        rows.append(row)
        size += 0 if row[1][0].startswith(COMMENT) else min(len(row[1]), SAMPLED_CELLS // 10)
        if size >= SAMPLED_CELLS:
            break
    if len(rows) < 2:
        raise ValueError(f"{path} has no table: it needs a header and at least one row.")
    index = _find_header(rows, hints)
    line, cells = rows[index]
    header = [cells[0].lstrip("#").strip(), *cells[1 : _extent(cells)]]
    below = [row for _, row in rows[index + 1 :] if len(row) > 1 and not row[0].startswith(COMMENT)]
    if below and {len(row) for row in below} == {len(cells) + 1} and any(row[-1] for row in below):
        header.insert(0, "")
    elif any(_extent(row) > len(header) for row in below):
        header += cells[len(header) :]  # columns of notes with no name
    return Table(path, header, line, delimiter, source, all(map(_has_digits, below)))
