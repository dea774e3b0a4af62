"""What data must satisfy before a model is fitted. New samples, for `predict`, need not."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..errors import few, repeated
from ..schema import DATA, MAIN
from .factors import factors_of
from .genotypes.matrix import gene_matrix
from .genotypes.packed import Calls
from .indices import fixed_columns, trial_name, with_trial

MOST_ENV_COLUMNS = 200
# Squares of products of larger values overflow.
LARGEST = 1e60
ARGUMENTS = {"y": "y", "G": "genes", "E": "env", "W": "covariates"}


def check_labels(genes: Any, env: Any, covariates: Any) -> None:
    """Refuse labels that would be ambiguous in a posterior."""
    for argument, labels in [("genes", genes), ("env", env), ("covariates", covariates)]:
        index = pd.Index(labels)
        if index.has_duplicates:
            raise ValueError(
                f"`{argument}` has repeated column names: {repeated(index)}. "
                "Rename or drop the duplicates."
            )
    if MAIN in list(env):
        raise ValueError(
            f"`env` has a column named {MAIN!r}, which is the label of genes' main effects. Rename it."
        )
    if len(env) > MOST_ENV_COLUMNS:
        raise ValueError(
            f"`env` has {len(env):,} columns after dummy coding, and the limit is "
            f"{MOST_ENV_COLUMNS}. Merge categories, or move factors to `covariates`."
        )


def check_finite(data: xr.Dataset, name: str) -> None:
    """Refuse missing, infinite and overflowing values in a variable."""
    values = gene_matrix(data) if name == "G" else data[name].values
    if isinstance(values, Calls):  # only what stands for the missing can be amiss
        if not (odd := ~(np.abs(values.fill) < LARGEST)).any():
            return
        data, values = data.isel(gene=odd), np.asarray(values[:, odd])
    if values.dtype.kind not in "biuf":
        raise ValueError(f"`data.{name}` holds {values.dtype}, not numbers. Use make_data.")
    if values.size == 0 or -LARGEST < float(values.min()) <= float(values.max()) < LARGEST:
        return
    where = np.argwhere(~(np.abs(values.astype(float)) < LARGEST))
    first = zip(DATA[name].dims, where[0], strict=True)
    place = ", ".join(f"{dim} {few([data[dim].values[i]])}" for dim, i in first)
    raise ValueError(
        f"`{ARGUMENTS[name]}` has {len(where):,} missing, infinite or overflowing values, first "
        f"{values[tuple(where[0])]} at {place}. Correct them, or make them NaN before make_data, "
        "which drops or imputes missing values."
    )


def dependent_columns(columns: NDArray[Any]) -> dict[int, list[int]]:
    """Map each column that the intercept and earlier columns determine to those earlier columns."""
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    basis, kept = np.zeros((len(columns), 0)), np.zeros(0, int)
    dependent: dict[int, list[int]] = {}
    for i, length in enumerate(lengths):
        if length <= 1e-13 * np.linalg.norm(columns[:, i]):
            dependent[i] = []
            continue
        rest = unit = centred[:, i] / length
        for _ in range(2):  # the second pass removes the rounding error of the first
            rest = rest - basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-7:
            basis, kept = np.column_stack([basis, rest / np.linalg.norm(rest)]), np.append(kept, i)
        else:
            weights = np.linalg.lstsq(centred[:, kept] / lengths[kept], unit)[0]
            dependent[i] = kept[np.abs(weights) > 1e-6].tolist()
    return dependent


def inestimable(data: xr.Dataset, *, trials: bool) -> dict[int, list[int]]:
    """Return the `dependent_columns` of E and then W. With `trials`, an index may depend on its trial."""
    columns = np.hstack([data.E.values, data.W.values]).astype(float)
    found = dependent_columns(columns)
    if not (found and trials and trial_name(wider := with_trial(data))):
        return found

    def among(at: list[int]) -> dict[int, list[int]]:
        return {at[i]: [at[j] for j in js] for i, js in dependent_columns(columns[:, at]).items()}

    k, found = data.sizes["env"], {}
    for dim, start in [("env", 0), ("covariate", k)]:
        for own in factors_of(data, dim).values():  # a level that is absent
            found |= among([start + i for i in own])
    fixed = np.delete(fixed_columns(wider), np.s_[k : wider.sizes["env"]])
    return found or among(np.flatnonzero(fixed).tolist())


def check_fixed_effects(data: xr.Dataset, *, trials: bool) -> None:
    """Refuse columns of E and W that cannot be estimated, with the adjustment for `trials` or without."""
    names = [f"`env` column {str(name)!r}" for name in data.env.values]
    names += [f"`covariates` column {str(name)!r}" for name in data.covariate.values]
    if data.sizes["sample"] <= len(names) + 1:
        raise ValueError(
            f"`data` has {data.sizes['sample']} samples, too few for the {len(names) + 1} fixed "
            "effects of the intercept, `env` and `covariates`. Drop columns or merge categories."
        )
    for i, others in inestimable(data, trials=trials).items():
        cause, remedy = "constant, and so collinear with the intercept", "Drop it."
        if others:
            cause = "collinear with " + ", ".join(names[j] for j in others[:8])
        if not (trials or inestimable(data, trials=True)):
            remedy = (
                "An index that has one value in each trial can be fitted beside the trial with "
                'adjust="auto", or with "trials" in a list for `adjust`. Otherwise, drop it.'
            )
        raise ValueError(f"{names[i]} is {cause}. {remedy}")


def check_fittable(data: xr.Dataset, unchecked: Iterable[str] = DATA) -> None:
    """Refuse data that no method can fit. Only the `unchecked` variables can have missing values."""
    check_labels(data.get_index("gene"), data.env.values, data.covariate.values)
    for name in unchecked:
        check_finite(data, name)
    values = np.unique(data.y.values)
    if len(values) == 1:
        raise ValueError(f"`y` is constant at {values[0]}. Give an outcome that varies.")
    check_fixed_effects(data, trials=True)
    if "event" in data and not data.event.values.any():
        raise ValueError("`event` is never seen, so the times tell nothing. Check its coding.")
    if "censored" in data and data.censored.values.all():
        raise ValueError("Every `y` is at or past the `detection_limits`. Check them.")
