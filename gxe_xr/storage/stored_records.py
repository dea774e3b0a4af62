"""The chains' records in a file. Formats 2 and 3 had them whole along `chain`, as JSON."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..posterior.carriers import Keys, Record, Spare
from ..posterior.records import CARRIED, KEYS, SPARE, records_of, spare_contents, spare_copy
from ..schema import RECORD, VARIABLES


def _mapped(variable: xr.Variable, convert: Any, dtype: Any = None) -> xr.Variable:
    values = np.array([convert(value) for value in variable.values.flat], dtype)
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)


def _key(value: Any) -> Any:
    if isinstance(value, bytes):
        return Record.from_json(value).key if value else np.nan
    return value


def _in_todays_layout(dataset: xr.Dataset, records: list[Record]) -> xr.Dataset:
    for name in [name for name in CARRIED if name in dataset.coords]:
        variable = dataset.variables[name]
        variable = _mapped(variable, _key) if name == KEYS else variable
        if RECORD not in variable.dims:
            variable = variable.set_dims((*variable.dims, RECORD))
            variable.attrs = variable.attrs | {"long_name": VARIABLES[name].meaning}
        dataset = dataset.assign_coords({name: variable})
    return dataset.assign_attrs({SPARE: dataset.attrs.get(SPARE) or spare_copy(dataset, records)})


def gathered(dataset: xr.Dataset) -> xr.Dataset:
    """Return plain keys, with the records of joined runs in an attribute of their own."""
    for name in [name for name in CARRIED[1:] if name in dataset.coords]:
        if dataset[name].dtype == object:  # an outer join leaves NaN, which text cannot hold
            labels = _mapped(dataset.variables[name], lambda v: "" if pd.isna(v) else str(v))
            dataset = dataset.assign_coords({name: labels})
    if KEYS not in dataset.coords:
        return dataset
    records = records_of(dataset)
    if dataset[KEYS].dtype.kind in "SO":
        dataset = _in_todays_layout(dataset, records)
    keys, spare = dataset.variables[KEYS], spare_contents(dataset.attrs)[0]
    joined = [record for record in records if record not in spare]
    attrs = keys.attrs | ({SPARE: Spare.of(joined)} if joined else {})
    return dataset.assign_coords({KEYS: (keys.dims, keys.values, attrs)})


def scattered(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `gathered`, or bring an older format up to date."""
    if SPARE in dataset.attrs:
        dataset = dataset.assign_attrs({SPARE: Spare(dataset.attrs[SPARE])})
        spare_contents(dataset.attrs)  # damage shows now
    for name in [name for name in CARRIED[1:] if name in dataset.coords]:
        if not all(dataset[name].values.flat):
            labels = _mapped(dataset.variables[name], lambda text: text or np.nan, object)
            dataset = dataset.assign_coords({name: labels})
    if KEYS not in dataset.coords:
        return dataset
    records = records_of(dataset)
    if dataset[KEYS].dtype.kind in "SO":
        dataset = _in_todays_layout(dataset, records)
    keys = dataset.variables[KEYS]
    attrs = {name: value for name, value in keys.attrs.items() if name != SPARE}
    return dataset.assign_coords({KEYS: (keys.dims, Keys.of(keys.values, records), attrs)})
