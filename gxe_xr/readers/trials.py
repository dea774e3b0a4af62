"""Trial data as they are kept: a table of the trials, and one trait in a column for each environment."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from ..data.identity import Rule, Samples, paired
from ..data.indices import PLACE
from ..errors import few, warn
from .identifiers import LINE_NAME
from .phenotypes import JOINED, Lookup, Sheet, id_column_of
from .tables import folded, is_id_name

ENVIRONMENT = "environment"
MOST_SD_RATIO = 10


def _keys(sheet: Sheet, names: Sequence[str]) -> list[tuple[str, ...]]:
    columns = (sheet.columns[c] for name in names if (c := sheet.table.find(name)) is not None)
    return [
        tuple(re.sub(r"\.0+$", "", folded(t)) for t in row) for row in zip(*columns, strict=True)
    ]


def _rows(plots: Sheet, trials: Sheet, names: Sequence[str]) -> list[int | None]:
    """Return each plot's row, if these columns name one row of `trials`. Otherwise none has any."""
    keys = [(key, i) for i, key in enumerate(_keys(trials, names)) if all(key)]
    place = dict(keys) if len(dict(keys)) == len(keys) else {}
    return list(map(place.get, _keys(plots, names)))


def _shared(plots: Sheet, trials: Sheet) -> list[str]:
    """Return the columns that both have once, with some value in common."""
    own, theirs = (Counter(map(folded, sheet.table.header)) for sheet in (plots, trials))
    return [
        name
        for name in plots.table.header
        if name
        and own[folded(name)] == theirs[folded(name)] == 1
        and (set(_keys(plots, [name])) & set(_keys(trials, [name]))) - {("",)}
    ]


def _is_of_samples(
    trials: Sheet, names: list[str], ids: list[str], samples: Samples, rule: Rule
) -> bool:
    """Tell whether a table has sample IDs. Numbers that match only a few do so by chance."""
    for c in trials.id_columns:
        column = trials.columns[c]
        if c != JOINED and folded(trials.table.header[c]) in map(folded, names):
            continue
        is_number = all(text.isdecimal() for text in column if text)
        least = len(set(ids)) / 2 if is_number and not is_id_name(trials.table.header[c]) else 0
        if len(list(paired(samples.ids, column, rule))) > least:
            return True
    return False


def _link(plots: Sheet, trials: Sheet, samples: Samples, rule: Rule) -> Lookup | None:
    """Return how a table describes the plots' trials, if it does that and is not one of samples."""
    if trials.measured.keys() <= plots.measured.keys() or not (shared := _shared(plots, trials)):
        return None
    if (c := id_column_of(plots, samples.ids, rule)) is None or c == JOINED:
        return None
    ids, names = plots.columns[c], [name for name in shared if name != plots.table.header[c]]
    rows = _rows(plots, trials, names)
    alone = {name: _rows(plots, trials, [name]) for name in names}
    found = [row for each in (rows, *alone.values()) for row in each if row is not None]
    if (
        not found
        or len(set(found)) == len(found)
        or _is_of_samples(trials, names, ids, samples, rule)
    ):
        return None
    if is_id_name(names[0]) and len(set(ids)) == len(ids):
        return None  # such as a patient's, which joins as an ID
    for name, own in alone.items():
        if own.count(None) < rows.count(None):
            raise ValueError(
                f"{plots.table.path} and {trials.table.path} share the columns {few(names)}, but "
                f"{rows.count(None) - own.count(None):,} rows of the first match on {name!r} and not on "
                "them all. Add the missing trials, or rename a column that does not name a trial."
            )
    for name in plots.measured.keys() & trials.measured.keys() - set(names):
        own_keys, theirs = _keys(plots, [name]), _keys(trials, [name])
        if any(
            row is not None and key != theirs[row] for key, row in zip(own_keys, rows, strict=True)
        ):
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
    return Lookup(trials, rows, names)


def _refuse_chance_ids(plots: Sheet, other: Sheet, samples: Samples, rule: Rule) -> None:
    """Refuse a table of trials that did not join as one. Its days or keys may match numbered lines."""
    if not other.measured.keys() - plots.measured.keys():
        return
    own, theirs = (id_column_of(sheet, samples.ids, rule) for sheet in (plots, other))
    if own is None or JOINED in (own, theirs) or len(set(plots.columns[own])) == len(plots.lines):
        return
    name, keys = (
        ("", set()) if theirs is None else (other.table.header[theirs], {*other.columns[theirs]})
    )
    is_named = (
        is_id_name(name) or LINE_NAME.fullmatch(folded(name)) or name == plots.table.header[own]
    )
    has_most = 2 * len(keys) > len(set(plots.columns[own]))
    if theirs is not None and ((is_named and has_most) or not all(map(str.isdecimal, keys))):
        return
    is_place = PLACE.search(name) or folded(name) == "station"
    shared = [each for each in _shared(plots, other) if each != plots.table.header[own]]
    if shared and not is_named and len(set(_keys(other, shared))) < len(other.lines):
        raise ValueError(
            f"{other.table.path} has several rows for each {few(shared)}, and no sample IDs. If it "
            "describes the trials, summarise it to one row for each."
        )
    for c, column in plots.columns.items():
        if (
            c not in (own, JOINED)
            and set(column) <= keys
            and (is_place or 2 * len({*column}) > len(keys))
        ):
            raise ValueError(
                f"The column {name!r} of {other.table.path} may number the samples, or the trials in "
                f"{plots.table.header[c]!r} of {plots.table.path}. Give it the same name in both files."
            )


def with_trial_tables(
    sheets: Sequence[Sheet], samples: Samples, rule: Rule, env: Collection[str]
) -> list[Sheet]:
    """Give each table of plots the columns of the tables that describe its trials, and drop those.

    If one of them is in `env`, the columns that name the trial are wanted too.
    """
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
        keys = (key for name, found in lookups.items() if name in env for key in found.on)
        places = {key: plots.table.header.index(key) for key in keys}
        more = {key: c for key, c in places.items() if c not in plots.measured.values()}
        lookups = dict(sorted(lookups.items()))
        joined.append(dataclasses.replace(plots, measured=plots.measured | more, lookups=lookups))
    joined = [sheet for t, sheet in enumerate(joined) if t not in used]
    for plots, other in itertools.permutations(joined, 2):
        _refuse_chance_ids(plots, other, samples, rule)
    return joined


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
