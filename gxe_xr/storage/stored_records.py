"""The chains' records in a file."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..posterior.record_keys import Keys, Spare
from ..posterior.records import CARRIED, KEYS, SPARE, records_of, spare


def _mapped(variable: xr.Variable, convert: Any, dtype: Any = None) -> xr.Variable:
    values = np.array([convert(value) for value in variable.values.flat], dtype)
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)


def replaced(dataset: xr.Dataset, name: str, variable: xr.Variable) -> xr.Dataset:
    """Replace a coordinate, which `reset_coords` may have made a variable."""
    return (dataset.assign_coords if name in dataset.coords else dataset.assign)({name: variable})


def gathered(dataset: xr.Dataset) -> xr.Dataset:
    """Return plain keys, with the records of joined runs in an attribute of their own."""
    for name in [name for name in CARRIED[1:] if name in dataset.coords]:
        if dataset[name].dtype == object:  # an outer join leaves NaN, which text cannot hold
            labels = _mapped(dataset.variables[name], lambda v: "" if pd.isna(v) else str(v))
            dataset = dataset.assign_coords({name: labels})
    if KEYS in dataset.variables:
        keys, first = dataset.variables[KEYS], spare(dataset.attrs)
        joined = [record for record in records_of(dataset) if record not in first]
        attrs = keys.attrs | ({SPARE: Spare.of(joined)[0]} if joined else {})
        dataset = replaced(dataset, KEYS, xr.Variable(keys.dims, keys.values, attrs))
    if SPARE in dataset.attrs:
        dataset = dataset.assign_attrs({SPARE: Spare.found(dataset.attrs[SPARE])[0]})
    return dataset


def scattered(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `gathered`."""
    if SPARE in dataset.attrs:
        dataset = dataset.assign_attrs({SPARE: Spare.found(dataset.attrs[SPARE])})
        spare(dataset.attrs)  # damage shows now
    for name in [name for name in CARRIED[1:] if name in dataset.coords]:
        if not all(dataset[name].values.flat):
            labels = _mapped(dataset.variables[name], lambda text: text or np.nan, object)
            dataset = dataset.assign_coords({name: labels})
    if KEYS not in dataset.variables:
        return dataset
    keys, records = dataset.variables[KEYS], records_of(dataset)
    attrs = {name: value for name, value in keys.attrs.items() if name != SPARE}
    return replaced(dataset, KEYS, xr.Variable(keys.dims, Keys.of(keys.values, records), attrs))
