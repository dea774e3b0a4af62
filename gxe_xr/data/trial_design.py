"""The design of a trial: its environments and its replicated cells."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..schema import labelled
from .factors import VARIABLE_OF, columns_of, factor_values
from .groups import SUBJECT, groupings

Labels = NDArray[np.str_]

LEAST_REPLICATES, LEAST_SHARE = 10, 0.05  # of rows beyond each cell's first
MOST_TRIALS = 100
BLOCK = re.compile(r"(?i)block|blk|(\b|_)(rep|(bench|tray|row|col|column|range)(\b|_|\d))")


def codes(*labels: Any) -> NDArray[np.intp]:
    """Return a number for each combination of some labels, in the order in which they first come."""
    found = np.zeros(len(labels[0]), np.intp)
    for each in labels:
        own, kinds = pd.factorize(np.asarray(each), use_na_sentinel=False)
        found = pd.factorize(found * len(kinds) + own)[0]
    return found


def count(*labels: Any) -> int:
    """Count the combinations of some labels."""
    return int(codes(*labels).max()) + 1


def values_of(data: xr.Dataset, dim: str, which: Any = slice(None)) -> dict[str, Labels]:
    """Return each sample's value of each factor of E or W, or of those in some of the columns."""
    columns = columns_of(data, dim)
    taken = np.arange(len(columns))[which]
    return factor_values(data[VARIABLE_OF[dim]].values[:, taken], [columns[i] for i in taken])


def is_dummy(data: xr.Dataset, dim: str) -> NDArray[np.bool_]:
    """Tell which columns of E or W mark a level."""
    return np.array([bool(column.level) for column in columns_of(data, dim)], bool)


def _without_indices(data: xr.Dataset) -> dict[str, Labels]:
    """Return the values of E, but for any indices that are marked: their trial stands for them."""
    which = data.env_trial.values == "" if "env_trial" in data.coords else slice(None)
    return values_of(data, "env", which)


def categories_of(data: xr.Dataset) -> dict[str, Labels]:
    """Return the groupings, and the factors of E and W that are categories."""
    found = groupings(data)
    for dim in VARIABLE_OF:
        found |= values_of(data, dim, is_dummy(data, dim))
    return found


def cell_labels(*labels: Labels) -> Labels:
    """Name each sample's combination of some labels."""
    return np.array([" × ".join(parts) for parts in zip(*labels, strict=True)], str)


def replicated_cells(data: xr.Dataset) -> dict[tuple[str, ...], Labels]:
    """Return the cells with replicates: an individual at one value of a factor, or of all such factors.

    Cells that a named grouping has already are left out.
    """
    if SUBJECT not in (named := groupings(data)):
        return {}
    subjects, values, n = named[SUBJECT], _without_indices(data), data.sizes["sample"]
    most = n - max(LEAST_REPLICATES, LEAST_SHARE * n)
    shared = [k for k, v in values.items() if count(subjects) < count(subjects, v) <= most]
    known, found = [codes(labels) for labels in named.values()], {}
    for factors in [*zip(shared), tuple(shared)]:
        cell = codes(labels := cell_labels(subjects, *(values[name] for name in factors)))
        if cell.max() < most and not any(np.array_equal(cell, other) for other in known):
            found[factors] = labels
            known.append(cell)
    return found


def _crossed(data: xr.Dataset, named: dict[str, Labels]) -> dict[str, Labels]:
    """Keep the labels with few levels, across which individuals are repeated."""
    if (subjects := groupings(data).get(SUBJECT)) is None:
        return {}
    few = {k: v for k, v in named.items() if 1 < count(v) <= MOST_TRIALS}
    return {k: v for k, v in few.items() if count(subjects, v) > 1.2 * count(subjects)}


def trial_factors(data: xr.Dataset) -> dict[str, Labels]:
    """Return the factors that together name a trial: those of E first, and no block within them."""
    if SUBJECT not in data.coords:
        return {}
    named, env, found = categories_of(data), _without_indices(data), dict[str, Labels]()
    crossed = _crossed(data, named | env)
    for name in sorted(crossed, key=lambda k: (k not in env, k not in named, count(crossed[k]))):
        labels = crossed[name]
        before, after = (count(*found.values(), *more) if found else 0 for more in ([], [labels]))
        if name not in env and BLOCK.search(name):
            continue
        if found and before == after == count(labels) and not found.keys() & named.keys():
            found = {name: labels}  # the trial's own name, in place of its weather
        elif not found or (
            before < after <= MOST_TRIALS and (name in env or after > count(labels))
        ):
            found[name] = labels
    return found


def environments_of(data: xr.Dataset) -> Labels | None:
    """Name each sample's trial, if individuals are in several."""
    parts = list(trial_factors(data).values())
    return cell_labels(*parts) if parts else None


def finest_environments(data: xr.Dataset) -> NDArray[np.intp] | None:
    """Tell apart the blocks within the trials too, so that no difference of means is left within one."""
    parts = trial_factors(data) | _crossed(data, categories_of(data))
    return codes(*parts.values()) if parts else None


def labels_of_plots(data: xr.Dataset) -> dict[str, Any]:
    """Return whose and where each sample is, in words that do not depend on the other samples."""
    if SUBJECT not in data.coords:
        return {}
    named = {k: v for k, v in categories_of(data).items() if k != SUBJECT}
    in_env = {column.factor for column in columns_of(data, "env")}
    parts = [v for k, v in named.items() if k in in_env] or list(named.values())
    where = {"sample_trial": cell_labels(*parts)} if parts else {}
    return labelled(subject=data.subject.values, **where)


def design_in_words(data: xr.Dataset, *, is_inbred: bool) -> str:
    """Say how the rows come about, if individuals are repeated across a category."""
    if not (factors := trial_factors(data)):
        return ""
    labels, subjects = codes(*factors.values()), groupings(data)[SUBJECT]
    who, where = ("lines", "trials") if is_inbred else ("individuals", "levels")
    m, k, cells = count(subjects), count(labels), count(subjects, labels)
    words = f"The data are {m:,} {who} in {k} {where} of {' × '.join(map(repr, factors))}"
    words += f", each in {cells / m:.2g} of them on average" * (cells < 0.9 * m * k)
    rows = len(subjects) / cells
    return words + f", with {rows:.2g} replicates" * (rows >= 1.05) + "."
