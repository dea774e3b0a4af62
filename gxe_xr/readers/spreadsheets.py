"""The sheets of a workbook, as rows of text."""

from typing import Any

from ..system.files import PathLike
from .text import existing, optional_module


def _cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return (
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
    )


def _rows(calamine: Any, book: Any, name: str) -> list[tuple[int, list[str]]]:
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        merged = sheet.merged_cell_ranges
    except calamine.MergedCellsNotSupported:  # in OpenDocument
        sheet, merged = book.get_sheet_by_name(name, load_merged_cells=False), []
    grid = [[_cell_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    used = [any(row) for row in grid]
    # A merged cell holds for all its rows. Across columns it is a title, which must stay narrow.
    for (top, left), (bottom, _) in merged:
        for row in grid[top + 1 : bottom + 1]:
            row[left : left + 1] = grid[top][left : left + 1]
    return [(i + 1, row) for i, row in enumerate(grid) if used[i]]


def read_sheets(path: PathLike) -> dict[str, list[tuple[int, list[str]]]]:
    """Return the numbered rows of each sheet that has any."""
    calamine = optional_module("python_calamine", "python-calamine", path)
    try:
        with existing(path).open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
            sheets = {name: _rows(calamine, book, name) for name in book.sheet_names}
    except calamine.CalamineError as error:
        raise ValueError(
            f"{path} is not a readable spreadsheet ({error}). Save it again as xlsx."
        ) from error
    return {name: rows for name, rows in sheets.items() if rows}
