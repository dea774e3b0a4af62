"""Indices: factors of E, such as the weather, that have one value in each trial.

The evidence for an index is the number of trials, so it is always fitted beside the trial itself. The
coordinate `env_trial` names that trial at each column of an index, and is empty elsewhere.
"""

import re
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..schema import labelled
from .factors import MOST_LEVELS, VARIABLE_OF, Column, columns_of, factor_values, factors_of, recode
from .groups import SUBJECT, groupings
from .trial_design import (
    BLOCK,
    Labels,
    categories_of,
    cell_labels,
    codes,
    count,
    trial_factors,
    values_of,
)

FEWEST_TRIALS = 3
FEWEST_MEMBERS = 5  # individuals in the average level of a grouping
PLACE = re.compile(r"(?i)(\b|_)(year|yr|season|site|loc|location|trial|env|environment)(\b|_|id)")


class Trial(NamedTuple):
    """A category, or a combination of some, and the factors of E that are constant within it."""

    name: str
    labels: Labels
    indices: list[str]


def _categories(data: xr.Dataset) -> dict[str, Labels]:
    """Return what can name a trial, alone or together. A year often comes as a number."""
    named, who = dict[str, Labels](), groupings(data).get(SUBJECT, np.arange(data.sizes["sample"]))
    for dim, variable in VARIABLE_OF.items():
        for column, values in zip(
            columns_of(data, dim), data.variables[variable].values.T, strict=True
        ):
            if PLACE.search(column.label) and not column.level and not (values % 1).any():
                named |= factor_values(values[:, None], [column])
    fitted = factors_of(data, "env") | factors_of(data, "covariate")
    return {
        name: labels
        for name, labels in (named | categories_of(data)).items()
        if name != SUBJECT
        and not (BLOCK.search(name) and name not in fitted)
        and 1 < count(labels) <= MOST_LEVELS
        and (name in fitted or count(who, labels) >= FEWEST_MEMBERS * count(labels))
    }


def _indices(data: xr.Dataset, values: dict[str, Any], trial: NDArray[np.intp]) -> list[str]:
    """Return the factors that are constant in each trial, and too narrow to tell them all apart."""
    factors, k = factors_of(data, "env"), count(trial)
    found = [f for f, own in values.items() if count(trial, own) == k > len(factors[f]) + 1]
    return found if FEWEST_TRIALS <= k <= MOST_LEVELS else []


def find_trial(data: xr.Dataset) -> Trial | None:
    """Return the trial with the most indices, if any has one. Of several, the fitted or the coarsest."""
    env, factors = data.E.values, factors_of(data, "env")
    values = {name: codes(*env[:, own].T) for name, own in factors.items()}
    values = {name: own for name, own in values.items() if 0 < own.max() < MOST_LEVELS}
    if not (values and (named := _categories(data))):
        return None
    coded, numeric = {k: codes(v) for k, v in named.items()}, factors.keys() - categories_of(data)
    every = (parts for size in (1, 2, 3) for parts in combinations(named, size))
    held = {
        parts: _indices(data, values, codes(*(coded[name] for name in parts)))
        for parts in every
        if len(parts) > 1 or parts[0] not in numeric
    }

    def rank(parts: tuple[str, ...]) -> tuple[int, ...]:
        # A factor that has indices is a trial itself. So is a site, beside what may be its blocks.
        own = [name for name in held[parts] if name not in parts and not held.get((name,))]
        if not any(map(PLACE.search, parts)):
            own = [name for name in own if name in numeric or not PLACE.search(name)]
        role = parts[0] not in factors, parts[0] not in factors_of(data, "covariate")
        return -len(own), len(parts), *role, count(*(coded[name] for name in parts))

    if not (found := [parts for parts in sorted(held) if held[parts] and rank(parts)[0]]):
        return None
    parts = min(found, key=rank)
    return Trial(" × ".join(parts), cell_labels(*(named[name] for name in parts)), held[parts])


def unnamed_trials(data: xr.Dataset) -> list[str]:
    """Return the numeric factors that alone tell apart the places at which individuals are repeated."""
    named = categories_of(data) if SUBJECT in data.coords else {}
    return [k for k, v in trial_factors(data).items() if k not in named and count(v) > 2]


def with_trial(data: xr.Dataset) -> xr.Dataset:
    """Mark the indices, and add their trial to the end of E unless it is there."""
    if "env_trial" in data.coords or (trial := find_trial(data)) is None:
        return data
    columns, env = columns_of(data, "env"), data.E.values
    if trial.name not in factors_of(data, "env"):
        reference, *levels = np.unique(trial.labels).tolist()
        columns += [Column(f"{trial.name}[{at}]", trial.name, at, reference) for at in levels]
        env = np.column_stack([env, trial.labels[:, None] == levels])
    label, factor, level, base = (np.array(field, str) for field in zip(*columns, strict=True))
    marks = np.where(np.isin(factor, trial.indices), trial.name, "")
    coords = labelled(env_factor=factor, env_level=level, env_reference=base, env_trial=marks)
    return data.drop_dims("env").assign(labelled(E=env)).assign_coords({"env": label, **coords})


def trial_name(dataset: xr.Dataset) -> str:
    """Name the trial of a posterior, or of data that went through `with_trial`; or return ""."""
    return str(max(np.ravel(dataset.coords.get("env_trial", "")), default=""))


def is_index(dataset: xr.Dataset) -> NDArray[np.bool_]:
    """Tell which columns of E are of an index, likewise."""
    marks = np.asarray(dataset.coords.get("env_trial", ""))
    return np.broadcast_to(marks != "", dataset.sizes["env"])


def coarser_categories(data: xr.Dataset) -> dict[str, str]:
    """Name, for an index such as a site's soil, any category outside E that is coarser than the trial."""
    factors, k = factors_of(data, "env"), len(levels_of(data))
    indices = {name: own for name, own in factors.items() if is_index(data)[own[0]]}
    named = categories_of(data) if indices else {}
    return {
        index: name
        for index, own in indices.items()
        for name, labels in named.items()
        if name not in factors
        and len(own) + 1 < count(labels) == count(labels, *data.E.values[:, own].T) < k
    }


def is_trial(dataset: xr.Dataset, dim: str) -> NDArray[np.bool_]:
    """Tell which columns of E or W are the trial's own dummy variables, likewise."""
    name = trial_name(dataset)
    return np.array([bool(c.level) and c.factor == name for c in columns_of(dataset, dim)], bool)


def levels_of(dataset: xr.Dataset) -> list[str]:
    """Return the trials, with the reference first."""
    own = [c for c in columns_of(dataset, "env") if c.factor == trial_name(dataset)]
    return [own[0].reference, *(column.level for column in own)] if own else []


def trial_of(data: xr.Dataset, fitted: xr.Dataset) -> tuple[NDArray[np.intp], Labels | None]:
    """Return each sample's place among the fitted trials or -1, and its label if the data have one."""
    name, known = trial_name(fitted), categories_of(data)
    if name not in known:  # a part may be a number
        known = values_of(data, "covariate") | values_of(data, "env") | known
    parts = [name] if name in known else name.split(" × ")
    if not known.keys() >= set(parts):
        return np.full(data.sizes["sample"], -1), None
    labels, levels = cell_labels(*(known[part] for part in parts)), pd.Index(levels_of(fitted))
    places, folded = levels.get_indexer(labels), levels.str.lower()
    if folded.is_unique:
        places = folded.get_indexer(np.char.lower(labels))
    return places, labels


def recoded(data: xr.Dataset, post: xr.Dataset, dim: str) -> Floats:
    """Do as `recode` does. A trial that the fit has not seen is a weighted mean of those that it has."""
    if not (own := is_trial(post, dim)).any():
        return recode(data, post, dim)
    values = np.tile(post[f"{dim}_mean"].values, (data.sizes["sample"], 1))
    values[:, ~own] = recode(data, post[[dim]].isel({dim: ~own}), dim)
    place, levels = trial_of(data, post)[0], post[f"{dim}_level"].values[own]
    indices = post[["leaning"]].isel(env=is_index(post)).sel(trial=levels)
    offsets = recode(data, indices, "env") - indices.env_mean.values
    values[:, own] += offsets @ indices.leaning.values.T
    values[np.ix_(place >= 0, own)] = np.array(levels_of(post))[place[place >= 0], None] == levels
    return values


def fixed_columns(data: xr.Dataset) -> NDArray[np.bool_]:
    """Tell which columns of E and then W have a fixed effect.

    The trials' own effects are random. They take up the indices' too, if those are too many to tell apart.
    """
    fixed = ~np.concatenate([is_trial(data, dim) for dim in VARIABLE_OF])
    if fixed.all():
        return fixed
    columns = np.hstack([data.E.values, data.W.values]).astype(float)
    _, first, trial = np.unique(trial_of(data, data)[0], return_index=True, return_inverse=True)
    table = columns[first]
    table = table[:, fixed & (table[trial] == columns).all(axis=0)]
    table = (table - table.mean(axis=0)) / (table.std(axis=0) + 1e-300)
    if table.shape[1] > min(np.linalg.matrix_rank(table, 1e-6), len(table) - 2):
        fixed[: data.sizes["env"]] &= ~is_index(data)
    return fixed
