"""Which columns of a table are genes."""

import fnmatch
import re
from collections import Counter
from collections.abc import Iterable, Sequence, Set
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ..data.missing import CALL_CODES, Marks
from ..errors import few, suggestion, warn
from .gene_cells import kind_of
from .tables import Table, folded, is_total

# Words that name a phenotype, and no gene.
TRAIT_WORD = re.compile(
    r"age|sex|gender|status|stage|grade|event|cens(or(ed|ing)?)?|dead|death|died|relapse|recurrence|time|"
    r"days|months|years?|survival|bmi|weight|height|batch|plate|site|cent(er|re)|cohort|study|group|"
    r"treatment|smok(er|ing)|race|ethnicity|cage|litter|family|block|rep|pheno(type)?\d*|trait\d*"
)
CELLS_TO_JUDGE = 12


class UnmatchedNameError(ValueError):
    """A name or a pattern fits no column."""


def _matching(item: Any, names: Sequence[str], place: dict[str, int]) -> Sequence[str]:
    if isinstance(item, re.Pattern):
        return list(filter(item.search, names))
    if callable(item):
        return list(filter(item, names))
    if isinstance(item, slice):
        given = [(item.start, 0), (item.stop, -1)]
        ends = [names[default] if end is None else str(end) for end, default in given]
        return names[place[ends[0]] : place[ends[1]] + 1] if set(ends) <= place.keys() else []
    if (text := str(item)) in place:
        return [text]
    first, colon, last = text.partition(":")
    found = (colon and _matching(slice(first or None, last or None), names, place)) or [
        name for name in names if fnmatch.fnmatchcase(folded(name), folded(text))
    ]
    with suppress(re.error):
        if not found and set(text) & set("^$\\+*[|"):
            return list(filter(re.compile(text).match, names))
    return found


def _items(choice: Any) -> Iterable[Any]:
    return choice if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]


def picks_any(choice: Any, names: Sequence[str]) -> bool:
    """Tell whether an option fits any of these names."""
    place = {name: i for i, name in enumerate(names)}
    return choice is not None and any(_matching(item, names, place) for item in _items(choice))


def named_columns(
    choice: Any, names: Sequence[str], source: Any, option: str, what: str
) -> set[str]:
    """Return the names that an option picks, such as `gene_columns`."""
    place, chosen = {name: i for i, name in enumerate(names)}, set[str]()
    for item in _items(choice):
        if not names or not (found := _matching(item, names, place)):
            raise UnmatchedNameError(
                f"`{option}` has {item!r}, which fits no {what} of {source} that the model does not "
                f"use otherwise. {suggestion(str(item), names)}"
            )
        chosen.update(found)
    if not chosen:
        raise ValueError(f"`{option}` is empty. Name at least one column.")
    return chosen


def named_genes(choice: Any, names: Sequence[str], source: Any) -> set[str]:
    """Return the names that `gene_columns` picks."""
    return named_columns(choice, names, source, "gene_columns", "gene")


def _usual_kind(kinds: list[str]) -> str:
    # A word among numbers is to be corrected, not left out. Zeros also mark failed calls.
    if "word" in kinds and 3 * (kinds.count("number") + kinds.count("zero")) >= len(kinds):
        return "number"
    return max(("number", "pair", "letter", "word"), key=kinds.count)


def _cell_kinds(table: Table, lines: Set[int], columns: list[int], marks: Marks) -> dict[int, Any]:
    """Class each column by its first few cells that are not missing."""
    seen: dict[int, list[str]] = {c: [] for c in columns}
    known: dict[str, str | None] = {"0": "zero"}
    for line, cells in table.rows():
        if line not in lines:
            continue
        for c in columns:
            if cells[c] not in known:
                known[cells[c]] = kind_of(cells[c], marks)
            if kind := known[cells[c]]:
                seen[c].append(kind)
        known = known if len(known) < 10**4 else {"0": "zero"}
        if not (columns := [c for c in columns if len(seen[c]) < CELLS_TO_JUDGE]):
            break
    return {c: _usual_kind(kinds) for c, kinds in seen.items() if set(kinds) - {"zero"}}


def unlike_in_text(
    table: Table, lines: Set[int], columns: list[int], marks: Marks, *, has_phenotypes: bool
) -> set[int]:
    """Return the columns of words, those written unlike the genes, and those named as phenotypes."""
    kinds = _cell_kinds(table, lines, columns, marks)

    def is_trait(name: str) -> bool:
        words = re.split(r"[\W_]+", folded(name)) if has_phenotypes else [folded(name)]
        return is_total(name) or any(map(TRAIT_WORD.fullmatch, words))

    named = {c for c in columns if is_trait(table.header[c])}
    if named == set(columns):  # such as TP53_status and KRAS_status
        named = {c for c in named if TRAIT_WORD.fullmatch(folded(table.header[c]))}
    counts = Counter(kind for c, kind in kinds.items() if c not in named)
    weight = {"number": 1, "pair": 3 if counts["pair"] > 1 else 1, "letter": 1}
    usual = max(weight, key=lambda kind: counts[kind] * weight[kind])
    alike = {usual, "letter"} if usual == "pair" and not has_phenotypes else {usual}
    odd = named | {c for c, kind in kinds.items() if kind not in alike}
    return odd if len(odd) < len(columns) else set()


def _number_kind(column: np.ndarray) -> str | None:
    values = column[np.isfinite(column)]
    values = values[~np.isin(values, list(CALL_CODES))]
    if len(values) == 0 or values.min() == values.max():
        return None
    if (values % 1).any():
        return "dosage" if values.min() >= 0 and values.max() <= 2 else "measure"
    return "count" if values.min() >= 0 and values.max() <= 2 else "whole"


def _stem(name: str) -> str | None:
    found = re.match(r"[^\W\d]+[-.]?(?=\d)", name)
    return found[0] if found else None


def unlike_in_value(genes: xr.DataArray) -> tuple[list[str], list[str]]:
    """Return the numeric columns that are plainly not like the rest, and those that may not be."""
    names = genes.gene.values.tolist()
    kinds, stems = [_number_kind(column) for column in genes.values.T], list(map(_stem, names))
    families, counts = Counter(filter(None, stems)), Counter(filter(None, kinds))
    usual = max(counts, key=counts.__getitem__, default="")
    alike = {
        "count": {"count", *["dosage"] * (counts["dosage"] > 1)},
        "dosage": {"dosage", "count"},
        "whole": {"whole", "count"},
        "measure": {"measure", "dosage"},
    }.get(usual, set())
    like = [j for j, kind in enumerate(kinds) if kind in alike]
    if 2 * len(like) < counts.total() or len(like) < 2:
        return [], []
    # A series of names, such as rs1, rs2 and rs3, is a set of genes whatever it holds.
    in_series = [families[stem or ""] > 2 for stem in stems]
    is_numbered = sum(in_series) >= 0.6 * len(names)
    odd, doubtful = [], []
    for j, name in enumerate(names):
        differs = kinds[j] is not None and kinds[j] not in alike
        if differs and not in_series[j] and (is_numbered or not like[0] < j < like[-1]):
            odd.append(name)
        elif differs or (is_numbered and stems[j] is None):
            doubtful.append(name)
    return odd, doubtful


def report_choice(
    source: Any, taken: Sequence[str], left: Sequence[str], doubtful: Sequence[str]
) -> None:
    """Say which columns were taken for genes."""
    listed = few(taken, 12) if len(taken) <= 12 else f"{few(taken[:6], 6)} ... {few(taken[-3:])}"
    warn(
        f"Took {len(taken):,} columns of {source} for genes: {listed}."
        + f" Left out as unlike the rest: {few(left, 20)}." * bool(left)
        + f" These were taken, but may be phenotypes: {few(doubtful, 20)}." * bool(doubtful)
        + " To choose the genes yourself, give `gene_columns`."
    )
