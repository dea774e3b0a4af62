"""The effects by trial of a fit whose trial is not among the user's E.

The fit has the trial as its last factor, but a posterior's `env` and `effect` are always the user's own.
So each variable over those has a twin for the trial's columns, such as `trial_beta` over `trial_env`.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from ..schema import TRIAL_ENV, TWIN, VARIABLES
from .draws import to_array, to_matrix

DIMS = ("env", "effect")


def _dim(variable: xr.Variable) -> str | None:
    return next((dim for dim in DIMS if dim in variable.dims), None)


def _cells(genes: int, effects: int, part: slice) -> Any:
    return np.arange(genes * effects).reshape(genes, effects)[:, part].ravel()


def _part(variable: xr.Variable, name: Any, dim: str, part: slice) -> Any:
    if name != "beta":
        return variable[{dim: part}].values.copy()
    genes, effects = variable.shape[2:]
    matrix = to_matrix(variable.data)[:, _cells(genes, effects, part)]
    return to_array(matrix, variable[..., part].shape)


def trials_apart(post: xr.Dataset, added: int) -> xr.Dataset:
    """Move the last columns of E, which the fit has added, to the twins."""
    if not added:
        return post
    coords, variables = dict[Any, Any](), dict[Any, Any]()
    for name, variable in post.variables.items():
        found = coords if name in post.coords else variables
        if (dim := _dim(variable)) is None:
            found[name] = variable
            continue
        found[name] = variable.dims, _part(variable, name, dim, np.s_[:-added]), variable.attrs
        if name != "effect":
            dims = [TRIAL_ENV if each == dim else each for each in variable.dims]
            found[f"{TWIN}{name}"] = (
                dims,
                _part(variable, name, dim, np.s_[-added:]),
                variable.attrs,
            )
    return xr.Dataset(variables, coords, post.attrs)


def _joined_beta(own: xr.Variable, twin: xr.Variable) -> Any:
    genes, first, second = *own.shape[2:], twin.shape[3]
    places = [_cells(genes, first + second, part) for part in (np.s_[:first], np.s_[first:])]
    matrix = sparse.hstack([to_matrix(own.data), to_matrix(twin.data)], "csc")
    return to_array(matrix[:, np.argsort(np.concatenate(places))], (*own.shape[:3], first + second))


def trials_joined(post: xr.Dataset) -> xr.Dataset:
    """Undo `trials_apart` for a checked posterior, unless the twins were dropped."""
    if not {TRIAL_ENV} <= set(post.dims) or not {f"{TWIN}beta", f"{TWIN}theta"} <= set(post):
        return post
    labels = xr.Variable(TRIAL_ENV, post[TRIAL_ENV].values)
    twins = {f"{TWIN}effect": labels, f"{TWIN}fitted_effect": labels, **post.variables}
    coords, variables = dict[Any, Any](), dict[Any, Any]()
    for name, variable in post.variables.items():
        found = coords if name in post.coords else variables
        if (dim := _dim(variable)) is None and TRIAL_ENV not in variable.dims:
            found[name] = variable
        elif dim and (name in VARIABLES or name in DIMS) and f"{TWIN}{name}" in twins:
            sizes = {TRIAL_ENV if k == dim else k: size for k, size in variable.sizes.items()}
            twin = twins[f"{TWIN}{name}"].set_dims(sizes | {TRIAL_ENV: len(labels)})
            if name == "beta":
                values = _joined_beta(variable, twins[f"{TWIN}beta"])
            else:
                values = np.concatenate([variable.values, twin.values], variable.get_axis_num(dim))
            found[name] = variable.dims, values, variable.attrs
    return xr.Dataset(variables, coords, post.attrs)
