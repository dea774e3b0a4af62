"""The chains' records in a file. Formats 2 and 3 had them whole along `chain`, as JSON."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..posterior.carriers import Keys, Record, Spare
from ..posterior.records import CARRIED, KEYS, SPARE, records_of, spare, spare_copy
from ..schema import RECORD, VARIABLES


def _mapped(variable: xr.Variable, convert: Any, dtype: Any = None) -> xr.Variable:
    values = np.array([convert(value) for value in variable.values.flat], dtype)
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)


def _key(value: Any) -> Any:
    if isinstance(value, bytes):
        return Record.from_json(value).key if value else np.nan
    return value


def _replaced(dataset: xr.Dataset, name: str, variable: xr.Variable) -> xr.Dataset:
    return (dataset.assign_coords if name in dataset.coords else dataset.assign)({name: variable})


def _in_todays_layout(dataset: xr.Dataset) -> tuple[xr.Dataset, list[Record]]:
    records = records_of(dataset)
    if dataset[KEYS].dtype.kind not in "SO":
        return dataset, records
    for name in [name for name in CARRIED if name in dataset.variables]:
        variable = dataset.variables[name]
        variable = _mapped(variable, _key) if name == KEYS else variable
        if RECORD not in variable.dims:
            variable = variable.set_dims((*variable.dims, RECORD))
            variable.attrs = variable.attrs | {"long_name": VARIABLES[name].meaning}
        dataset = _replaced(dataset, name, variable)
    return dataset.assign_attrs(
        {SPARE: dataset.attrs.get(SPARE) or spare_copy(dataset, records)}
    ), records


def gathered(dataset: xr.Dataset) -> xr.Dataset:
    """Return plain keys, with the records of joined runs in an attribute of their own."""
    for name in [name for name in CARRIED[1:] if name in dataset.coords]:
        if dataset[name].dtype == object:  # an outer join leaves NaN, which text cannot hold
            labels = _mapped(dataset.variables[name], lambda v: "" if pd.isna(v) else str(v))
            dataset = dataset.assign_coords({name: labels})
    if KEYS in dataset.variables:
        dataset, records = _in_todays_layout(dataset)
        keys, first = dataset.variables[KEYS], spare(dataset.attrs)
        joined = [record for record in records if record not in first]
        attrs = keys.attrs | ({SPARE: Spare.of(joined)[0]} if joined else {})
        dataset = _replaced(dataset, KEYS, xr.Variable(keys.dims, keys.values, attrs))
    if SPARE in dataset.attrs:
        dataset = dataset.assign_attrs({SPARE: Spare.found(dataset.attrs[SPARE])[0]})
    return dataset


def scattered(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `gathered`, or bring an older format up to date."""
    if SPARE in dataset.attrs:
        dataset = dataset.assign_attrs({SPARE: Spare.found(dataset.attrs[SPARE])})
        spare(dataset.attrs)  # damage shows now
    for name in [name for name in CARRIED[1:] if name in dataset.coords]:
        if not all(dataset[name].values.flat):
            labels = _mapped(dataset.variables[name], lambda text: text or np.nan, object)
            dataset = dataset.assign_coords({name: labels})
    if KEYS not in dataset.variables:
        return dataset
    dataset, records = _in_todays_layout(dataset)
    keys = dataset.variables[KEYS]
    attrs = {name: value for name, value in keys.attrs.items() if name != SPARE}
    return _replaced(dataset, KEYS, xr.Variable(keys.dims, Keys.of(keys.values, records), attrs))
