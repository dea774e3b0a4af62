"""Trial data as they are kept: a table of the trials, and one trait in a column for each environment."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ...errors import few, warn
from ..identity import Rule, Samples
from .phenotypes import JOINED, Lookup, Sheet, id_column_of
from .tables import folded, is_id_name

ENVIRONMENT = "environment"
MOST_SD_RATIO = 10


def _keys(sheet: Sheet, names: Sequence[str]) -> list[tuple[str, ...]]:
    columns = (sheet.columns[c] for name in names if (c := sheet.table.find(name)) is not None)
    return [
        tuple(re.sub(r"\.0+$", "", folded(t)) for t in row) for row in zip(*columns, strict=True)
    ]


def _shared(plots: Sheet, trials: Sheet) -> list[str]:
    others = set(map(folded, trials.table.header))
    return [name for name in plots.table.header if name and folded(name) in others]


def _rows(plots: Sheet, trials: Sheet, names: Sequence[str]) -> list[int | None]:
    place = {key: i for i, key in enumerate(_keys(trials, names)) if all(key)}
    return list(map(place.get, _keys(plots, names)))


def _links(plots: Sheet, trials: Sheet) -> Iterator[tuple[list[str], list[int | None]]]:
    """Yield shared columns that name one row of `trials` and many plots, with each plot's row."""
    shared = _shared(plots, trials)
    for names in [*([name] for name in shared), *[shared] * (len(shared) > 1)]:
        rows, keys = _rows(plots, trials, names), list(filter(all, _keys(trials, names)))
        found = [row for row in rows if row is not None]
        if len(set(keys)) == len(keys) and 0 < 2 * len(set(found)) <= len(found):
            yield names, rows


def _link(plots: Sheet, trials: Sheet, samples: Samples, rule: Rule) -> Lookup | None:
    """Return how a table describes the plots' trials, if it does that and is not one of samples."""
    links = list(_links(plots, trials))
    if not links or (c := id_column_of(plots, samples.ids, rule)) is None or c == JOINED:
        return None
    ids, id_name = plots.columns[c], plots.table.header[c]
    if not (links := [link for link in links if id_name not in link[0]]):
        return None
    (names, rows), *others = sorted(links, key=lambda link: link[1].count(None))
    if is_id_name(names[0]) and len(set(ids)) == len(ids):
        return None  # such as a patient's, which joins as an ID
    rivals = [n for n, r in others if r != rows and r.count(None) == rows.count(None)]
    if id_name in _shared(plots, trials):
        if _rows(plots, trials, [id_name]) == rows:
            return None
        rivals = [[id_name]]
    if rivals:
        raise ValueError(
            f"{plots.table.path} could be joined to {trials.table.path} on {few(names)} or on "
            f"{few(rivals[0])}, with different results. Rename the column that is not meant."
        )
    for name in plots.measured.keys() & trials.measured.keys():
        own, theirs = _keys(plots, [name]), _keys(trials, [name])
        if any(row is not None and key != theirs[row] for key, row in zip(own, rows, strict=True)):
            raise ValueError(
                f"The column {name!r} of {trials.table.path} is in another file too, with other values. "
                "Rename one."
            )
    if None in rows:
        columns = [plots.columns[plots.table.header.index(name)] for name in names]
        lacking = {" ".join(c[i] for c in columns): 0 for i, row in enumerate(rows) if row is None}
        warn(
            f"{trials.table.path} has no row for the {few(names)} {few(lacking)}, so its columns are "
            f"missing in {rows.count(None):,} rows of {plots.table.path}."
        )
    return Lookup(trials, rows)


def with_trial_tables(sheets: Sequence[Sheet], samples: Samples, rule: Rule) -> list[Sheet]:
    """Give each table of plots the columns of the tables that describe its trials, and drop those."""
    joined, used = [], set()
    for plots in sheets:
        lookups: dict[str, Lookup] = {}
        for t, trials in enumerate(sheets):
            if trials is not plots and (found := _link(plots, trials, samples, rule)):
                used.add(t)
                for name in trials.measured.keys() - plots.measured.keys():
                    if name in lookups:
                        raise ValueError(
                            f"The column {name!r} is in both {lookups[name].sheet.table.path} and "
                            f"{trials.table.path}. Put the trials in one table, or rename one column."
                        )
                    lookups[name] = found
        joined.append(dataclasses.replace(plots, lookups=dict(sorted(lookups.items()))))
    return [sheet for t, sheet in enumerate(joined) if t not in used]


def described_columns(outcome: Any) -> pd.DataFrame | None:
    """Return a row of factors for each column of a trait that has several, or None if it has one."""
    if isinstance(outcome, str | None):
        return None
    if isinstance(outcome, list | tuple | pd.Index) and len(set(outcome)) == len(outcome):
        outcome = {name: {ENVIRONMENT: name} for name in outcome}
    rows = list(outcome.values()) if isinstance(outcome, Mapping) else []
    if len(rows) < 2 or not all(
        isinstance(r, Mapping) and r and set(r) == set(rows[0]) for r in rows
    ):
        raise TypeError(
            "`outcome` must be the name of one column; a list of different columns that hold one trait in "
            "several environments; or a mapping of those to the same factors, such as {'y19': {'year': "
            "'2019'}, 'y20': {'year': '2020'}}."
        )
    return pd.DataFrame(rows, list(map(str, outcome)))


def stacked(table: pd.DataFrame, described: pd.DataFrame, weights: Sequence[str]) -> pd.DataFrame:
    """Return a row for each row and trait column. The trait and the weights take their first's name."""
    wide, rest = table[described.index], table.drop(columns=described.index)
    sd = wide.select_dtypes("number").std()
    if (sd := sd[sd > 0]).max() > MOST_SD_RATIO * sd.min():
        warn(
            f"The columns {sd.idxmax()!r} and {sd.idxmin()!r} were read as one trait in two environments, "
            f"but their sds differ {sd.max() / sd.min():.0f}-fold. Read different traits separately."
        )
    rows = pd.RangeIndex(len(table)).repeat(len(described))
    factors = described.iloc[list(range(len(described))) * len(table)]
    columns = {str(factor): values.array for factor, values in factors.items()}
    columns[described.index[0]] = wide.to_numpy().ravel()
    if len(weights) > 1:
        columns[weights[0]] = table[weights].to_numpy().ravel()
    return rest.iloc[rows].assign(**columns)
