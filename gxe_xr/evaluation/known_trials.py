"""The trials of a fit, in which individuals can be predicted from their genes alone."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.factors import VARIABLE_OF, columns_of, factors_of
from ..data.groups import FEWEST_SHOWN, ROW_NUMBER, SUBJECT, groupings, individuals_in
from ..data.trial_design import count, environments_of, values_of
from ..posterior.records import findings
from ..schema import labelled


def record_trials(data: xr.Dataset) -> list[dict[str, Any]]:
    """Describe the trials for a chain's record, if individuals are repeated across any.

    `columns` has each trial's mean of the E and W that are no individual's own, and `groups` its groups.
    `factors` names those that have one value in a trial.
    """
    if (labels := environments_of(data)) is None:
        return []
    _, first, trial = np.unique(labels, return_index=True, return_inverse=True)
    subjects = data.subject.values
    if individuals_in(data, trial).min() < FEWEST_SHOWN:
        return []
    named = groupings(data) | values_of(data, "env") | values_of(data, "covariate")
    factors = [name for name, values in named.items() if count(trial, values) == count(trial)]
    columns = {}
    for dim, variable in VARIABLE_OF.items():
        means = pd.DataFrame(values := data[variable].values).groupby(trial).mean().to_numpy()
        for i, (label, factor, *_) in enumerate(columns_of(data, dim)):
            if factor in factors or count(subjects, named[factor]) > count(subjects):
                columns[label] = (values[first, i] if factor in factors else means[:, i]).tolist()
    groups = {name: named[name][first].tolist() for name in groupings(data) if name in factors}
    return [{"count": len(first), "factors": factors, "columns": columns, "groups": groups}]


def _with_columns(
    data: xr.Dataset, post: xr.Dataset, dim: str, known: dict[str, Any]
) -> xr.Dataset:
    """Add the recorded columns of the factors that the data lack."""
    given = factors_of(data, dim)
    added = [c for c in columns_of(post, dim) if c.label in known and c.factor not in given]
    values = np.column_stack([data[VARIABLE_OF[dim]].values, *(known[c.label] for c in added)])
    fields = np.array([*columns_of(data, dim), *added], str).reshape(-1, 4).T
    coords = {
        f"{dim}_{name}": fields[i] for i, name in enumerate(("factor", "level", "reference"), 1)
    }
    data = data.drop_dims(dim).assign(labelled(**{VARIABLE_OF[dim]: values}))
    return data.assign_coords({dim: fields[0], **labelled(**coords)})


def in_known_trials(post: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Put each individual in each of the fit's trials, if the fit needs one and the data tell of none."""
    trials = next(iter(findings(post, "trials")), None)
    given = {*groupings(data), *factors_of(data, "env"), *factors_of(data, "covariate")}
    needed = {*factors_of(post, "env"), *factors_of(post, "covariate")}
    given |= {
        c.factor for dim in VARIABLE_OF for c in columns_of(post, dim) if c.label in data[dim]
    }
    if trials is None or given & set(trials["factors"]) or not needed & set(trials["factors"]):
        return data
    ids = groupings(data).get(SUBJECT, data["sample"].values.astype(str))
    first = np.sort(np.unique(ids, return_index=True)[1])
    individual, trial = np.divmod(np.arange(len(first) * trials["count"]), trials["count"])
    is_named = data["sample"].attrs.get("long_name") != ROW_NUMBER
    data, ids = data.isel(sample=first[individual]), ids[first[individual]]
    labels = [f"{each}#{t + 1}" for each, t in zip(ids, trial, strict=True)]
    ids = ids if is_named else np.char.add("row ", ids)  # which must match no line of the fit
    data = data.assign_coords({"sample": labels, **labelled(subject=ids)})
    for dim in VARIABLE_OF:
        known = {label: np.array(values)[trial] for label, values in trials["columns"].items()}
        data = _with_columns(data, post, dim, known)
    groups = {k: v for k, v in groupings(data).items() if k != SUBJECT}
    if groups := groups | {name: np.array(v)[trial] for name, v in trials["groups"].items()}:
        table = labelled(groups=np.column_stack(list(groups.values())))
        data = data.drop_dims("grouping", errors="ignore").assign(
            {"grouping": list(groups), **table}
        )
    return data
