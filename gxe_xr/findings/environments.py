"""Values of E at which to give an effect: those that a user names, and those that the fit saw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.codes import level_name
from ..data.dates import dates_as_days
from ..data.factors import Column, columns_of, factors_of, match_levels
from ..data.groups import FEWEST_SHOWN, individuals_in
from ..data.indices import is_index, is_trial, trial_name
from ..errors import few, suggestion
from ..model.terms import CURVE
from ..posterior.checking import terms_of
from ..posterior.records import first_finding
from ..posterior.slices import OF_EFFECTS, require_levels, require_whole

MOST_ENVIRONMENTS, MOST_DAYS = 200, 10**5
LOW_AND_HIGH = (0.05, 0.95)


def _effect_weights(column: Column, values: Any, fitted: list[Column], *, is_day: bool) -> Any:
    """Return the values that a column of E takes at the given values of its factor."""
    if column.level:
        levels = [level_name(value) for value in values.tolist()]
        return match_levels(levels, fitted, "at") == column.level
    if is_day and (days := dates_as_days(values, "`at`")) is not None:
        return days
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"`at` must give numbers for {column.factor!r}, not {few(values)}.")
    return values


def _in_trials(post: xr.Dataset, at: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Return the trial's columns and its indices, averaged over the trials that `at` names."""
    name = trial_name(post) if is_trial(post, "env").any() else ""
    if at and "trial" in post.coords:
        require_whole(post, "an effect in a trial or at an index", along=OF_EFFECTS)
    parts = [name] if name in at else name.split(" × ")
    if not name or not at.keys() & set(parts):
        return {}
    if "env_by_trial" not in post.coords:
        raise ValueError("`post` has lost the coordinates of its trials. `drop_vars` keeps them.")
    labels, matches = post.trial.values.tolist(), xr.ones_like(post.trial, bool)
    for i, part in enumerate(parts):
        if part in at:
            own = [label.split(" × ")[i] if len(parts) > 1 else label for label in labels]
            known = [Column(part, part, level, own[0]) for level in sorted({*own} - {own[0]})]
            wanted = match_levels(list(map(level_name, at[part].values.tolist())), known, "at")
            matches = matches & (at[part].copy(data=wanted) == post.trial.copy(data=own))
    if not matches.any("trial").all():
        raise ValueError(f"`at` names a {name} that the fit has not seen. It has {few(labels)}.")
    means = (matches * post.env_by_trial).sum("trial") / matches.sum("trial")
    columns = zip(columns_of(post, "env"), is_index(post) | is_trial(post, "env"), strict=True)
    return {
        column.label: means.sel(env=column.label).reset_coords(drop=True)
        for column, is_set in columns
        if is_set and (column.factor in parts or column.factor not in at)
    }


def env_at(post: xr.Dataset, at: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Return the values of the columns of E that `at` sets."""
    fitted, found = columns_of(post, "env"), _in_trials(post, at)
    for factor, values in at.items():
        require_levels(post, factor)
        own = [column for column in fitted if column.factor == factor]
        if not own and not (found and factor in trial_name(post).split(" × ")):
            hint = suggestion(factor, [column.factor for column in fitted])
            raise ValueError(f"`at` names {factor!r}, which is not an E factor. {hint}")
        for column in (column for column in own if column.label not in found):
            is_day = (
                not column.level and abs(post.env_mean.sel(env=column.label).item()) < MOST_DAYS
            )
            found[column.label] = values.copy(
                data=_effect_weights(column, values.values, own, is_day=is_day)
            )
    return found


def record_environments(data: xr.Dataset) -> dict[str, Any]:
    """Return each column's low and high value, and E's rows if each is that of several individuals."""
    env, labels = data.E.values.astype(float), data.env.values.tolist()
    if not labels:
        return {}
    low, high = np.quantile(env, LOW_AND_HIGH, axis=0, method="nearest")
    low, high = np.where(low < high, [low, high], [env.min(axis=0), env.max(axis=0)])
    mixed = env @ np.random.default_rng(0).random(len(labels))
    _, first, cell = np.unique(mixed, return_index=True, return_inverse=True)
    is_shared = len(first) <= MOST_ENVIRONMENTS and individuals_in(data, cell).min() >= FEWEST_SHOWN
    rows = env[first].T.tolist() if is_shared else [[]] * len(labels)
    return {
        k: {"ends": [a, b], "seen": v}
        for k, a, b, v in zip(labels, low.tolist(), high.tolist(), rows, strict=True)
    }


def _recorded(post: xr.Dataset, part: str) -> dict[str, list[float]]:
    return {label: values[part] for label, values in first_finding(post, "environments").items()}


def _range(post: xr.Dataset, column: int) -> list[float]:
    return [post[end].values[column].item() for end in ("env_min", "env_max") if end in post.coords]


def usual_values(post: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Return each factor's levels, or its "low" and "high" value, by name. A curve has a "middle" too."""
    curves = (terms := terms_of(post)).has_basis(CURVE) @ terms.uses
    columns, ends, found = columns_of(post, "env"), _recorded(post, "ends"), dict[str, Any]()
    for factor, own in factors_of(post, "env").items():
        if (first := columns[own[0]]).level:
            found[factor] = {
                level: level for level in (first.reference, *(columns[i].level for i in own))
            }
        elif pair := ends.get(first.label) or _range(post, own[0]):  # it may have been renamed
            middle = {"middle": post.env_mean.values[own[0]].item()} if curves[own[0]] else {}
            found[factor] = {"low": pair[0], **middle, "high": pair[1]}
    return found


def offsets_at(post: xr.Dataset, factor: str, values: list[Any]) -> Floats:
    """Return E less its mean, as (value, column of E), and NaN to average over the other factors."""
    offsets = np.full((len(values), post.sizes["env"]), np.nan)
    for label, column in env_at(post, {factor: xr.DataArray(np.array(values))}).items():
        place = post.indexes["env"].get_loc(label)
        offsets[:, place] = column.values - post.env_mean.values[place]
    return offsets


def observed_offsets(post: xr.Dataset) -> list[Floats]:
    """Return the environments that the fit saw, as parts of which any one row of each adds up to one.

    If they were recorded, one part has them all. Otherwise each factor has its levels or its range. A curve
    that is nil over a stretch wavers around zero, so it has only its three usual values.
    """
    seen, labels = _recorded(post, "seen"), post.env.values.tolist()
    if labels and all(seen.get(label) for label in labels):
        return [np.array([seen[label] for label in labels]).T - post.env_mean.values]
    parts, columns = [], columns_of(post, "env")
    for factor, named in usual_values(post).items():
        own, values = factors_of(post, "env")[factor][0], list(named.values())
        if not (columns[own].level or "middle" in named):
            values = _range(post, own) or values
        parts += [] if is_index(post)[own] else [offsets_at(post, factor, values)]
    return parts
