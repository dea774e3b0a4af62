"""NumPy, pandas and xarray arguments, brought to one form and matched by sample ID."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..errors import few, repeated
from .genotypes.matrix import require_room_for
from .genotypes.packed import Calls
from .genotypes.sgkit import from_sgkit
from .genotypes.storing import given_calls
from .identity import difference_in_form

PREFIXES = {"genes": "G", "env": "E", "covariates": "W", "groups": "group"}  # of unnamed columns

ID_COORDINATES = ("sample", "sample_id", "iid", "id")


class Input(NamedTuple):
    """An argument as a table with a row per sample."""

    table: pd.DataFrame
    has_ids: bool
    column_coords: dict[Any, Any]
    calls: Calls | None = None  # of packed genes, whose table then has only their labels


def is_unlabelled(item: Input) -> bool:
    """Tell whether an input's rows are only numbered."""
    return not item.has_ids or isinstance(item.table.index, pd.RangeIndex)


def _from_array(value: Any, argument: str) -> pd.DataFrame:
    if sparse.issparse(value):
        value = value.toarray()
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    # Through object, so that a list of numbers and words does not become all words.
    array = np.array(value, object) if isinstance(value, list | tuple) else np.asarray(value)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2):
        hint = " Use read_data for files." if array.ndim == 0 else ""
        raise ValueError(
            f"`{argument}` must have one or two dimensions, with a row per sample, but it has "
            f"{array.ndim}.{hint}"
        )
    array = array[:, None] if array.ndim == 1 else array
    names = [f"{PREFIXES.get(argument, argument)}{i + 1}" for i in range(array.shape[1])]
    return pd.DataFrame(array, columns=names, copy=False)


def _from_xarray(value: xr.DataArray, argument: str, sample_dim: Any) -> Input:
    known = [dim for dim in ("sample", "samples", sample_dim) if dim in value.dims]
    value = value.transpose(*known[:1], ...)
    if value.ndim and value.dims[0] not in value.indexes:
        for name, coord in value.coords.items():
            if coord.dims == value.dims[:1] and str(name).lower() in ID_COORDINATES:
                value = value.assign_coords({value.dims[0]: coord.values})
    calls = None
    if argument == "genes" and value.ndim == 2 and value.chunks:
        calls = given_calls(value.data)
        if calls is None:
            require_room_for(value)
    values = value.values if calls is None else np.broadcast_to(np.int8(0), calls.shape)
    table, coords = _from_array(values, argument), {}
    if value.ndim == 1 and value.name is not None:
        table.columns = pd.Index([value.name])
    elif value.ndim == 2:
        dim = value.dims[1]
        table.columns = value.indexes.get(dim, table.columns)
        coords = {k: c.variable for k, c in value.coords.items() if c.dims == (dim,) and k != dim}
    table.index = value.indexes.get(value.dims[0], table.index)
    return Input(table, value.dims[0] in value.indexes, coords, calls)


def _from_columns(value: Mapping[Any, Any], argument: str) -> Input:
    inputs = {name: as_input(column, argument) for name, column in value.items()}
    if wide := [name for name, item in inputs.items() if item.table.shape[1] != 1]:
        raise ValueError(f"`{argument}` must hold single columns, but {few(wide)} is a table.")
    named = {f"{argument}[{name!r}]": item for name, item in inputs.items()}
    columns = {name: item.table.iloc[:, 0] for name, item in inputs.items()}
    indexes = [item.table.index for item in inputs.values() if item.has_ids]
    if len(indexes) < len(inputs) or all(index.equals(indexes[0]) for index in indexes):
        ids = _positional_ids(named)
        return Input(pd.DataFrame({k: c.array for k, c in columns.items()}, ids), bool(indexes), {})
    for name, item in named.items():
        _refuse_repeats(name, item.table.index)
    return Input(pd.DataFrame(columns), True, {})


def as_input(value: Any, argument: str, sample_dim: Any = None) -> Input:
    """Convert an argument. `sample_dim` names the dimension of an xarray `y`."""
    if isinstance(value, xr.Dataset) and {"call_genotype", "call_dosage"} & set(value):
        value = from_sgkit(value)
    elif argument == "genes" and hasattr(value, "numblocks") and np.ndim(value) == 2:
        value = xr.DataArray(value)  # a dask array, which may stay lazy
    if isinstance(value, xr.DataArray):
        result = _from_xarray(value, argument, sample_dim)
    elif isinstance(value, Mapping):  # a dict of columns, or a Dataset
        result = _from_columns(value, argument)
    elif isinstance(value, pd.Series | pd.Categorical):
        name = getattr(value, "name", None)
        table = pd.Series(value).to_frame(
            f"{PREFIXES.get(argument, argument)}1" if name is None else name
        )
        result = Input(table, isinstance(value, pd.Series), {})
    elif isinstance(value, pd.DataFrame):
        result = Input(value, True, {})
    else:
        result = Input(_from_array(value, argument), False, {})

    table = result.table
    if isinstance(table.index, pd.MultiIndex) or isinstance(table.columns, pd.MultiIndex):
        raise ValueError(
            f"`{argument}` has a MultiIndex. Flatten it to one label per row and column."
        )
    if table.index.hasnans:
        raise ValueError(f"`{argument}` has rows with no sample ID. Give them one, or drop them.")
    table = table.copy(deep=False)
    table.columns = pd.Index([str(name) for name in table.columns.tolist()], dtype=object)
    return result._replace(table=table)


def numeric_values(table: pd.DataFrame, argument: str) -> NDArray[Any]:
    """Return a table as one numeric array, with NaN for missing values."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(table.dtypes)):
        values = table.to_numpy()
        if values.dtype != object:
            return values
    values = np.empty(table.shape)
    for i, (name, column) in enumerate(table.items()):
        parsed = pd.to_numeric(column.astype(object), errors="coerce")
        if (bad := parsed.isna() & column.notna()).any() or parsed.dtype.kind == "c":
            found = column[bad] if bad.any() else column
            raise ValueError(
                f"`{argument}` must be numeric, but column {name!r} has {few(found.unique(), 3)} at "
                f"sample {few(found.index, 1)}. Convert it to numbers, with NaN for missing values; "
                "sample IDs belong in the index."
            )
        values[:, i] = parsed.to_numpy(float, na_value=np.nan)
    return values


def _positional_ids(inputs: Mapping[str, Input]) -> pd.Index:
    lengths = {name: len(item.table) for name, item in inputs.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"`{name}` has {length:,}" for name, length in lengths.items())
        raise ValueError(
            f"The inputs differ in length: {listed} rows. Give each one row per sample, or label "
            "them all with sample IDs."
        )
    indexes = [item.table.index for item in inputs.values() if item.has_ids]
    if not all(index.equals(indexes[0]) for index in indexes):
        bare = next(name for name, item in inputs.items() if not item.has_ids)
        raise ValueError(
            f"`{bare}` has no sample IDs, and the labelled inputs list their samples differently, "
            f"so its rows cannot be matched. Label `{bare}` too."
        )
    return indexes[0] if indexes else pd.RangeIndex(max(lengths.values(), default=0))


def _refuse_repeats(name: str, index: pd.Index) -> None:
    if index.has_duplicates:
        raise ValueError(
            f"`{name}` has repeated sample IDs: {repeated(index)}. Remove "
            "the duplicates. If the same individuals were measured several times, as in a trial, "
            "pass repeated_ids=True, with one row of genes per ID and the other inputs row for row."
        )


def _refuse_row_numbers(inputs: Mapping[str, Input]) -> None:
    """Refuse to take pandas' default row numbers for IDs, where a join would shift every row."""
    indexes = {name: item.table.index for name, item in inputs.items() if item.has_ids}
    for (name, index), (other, ids) in itertools.permutations(indexes.items(), 2):
        is_default = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(ids)))
        if is_default and 0 < ids.isin(index).sum() < len(ids):
            raise ValueError(
                f"`{name}` is indexed by row number, but `{other}` by the sample IDs {few(ids, 3)}. Give "
                f"`{name}` its IDs, or pass it as an array to match by position."
            )


def shared_ids(
    inputs: Mapping[str, Input], *, repeated: bool = False
) -> tuple[pd.Index, dict[str, NDArray[np.intp]]]:
    """Return the IDs that all inputs have, in the first one's order, and each input's rows."""
    positional = not all(item.has_ids for item in inputs.values())
    first = _positional_ids(inputs) if positional else next(iter(inputs.values())).table.index
    _refuse_row_numbers(inputs)
    rows = {}
    for name, item in inputs.items():
        index = item.table.index if item.has_ids else first
        if not (repeated and index.equals(first)):
            _refuse_repeats(name, index)
        rows[name] = np.arange(len(first)) if index.equals(first) else index.get_indexer(first)
    shared = np.all([found >= 0 for found in rows.values()], axis=0)
    if not shared.any():
        listed = "; ".join(
            f"`{k}` has {few(v.table.index, 3) or 'none'}" for k, v in inputs.items()
        )
        hint = difference_in_form(inputs["genes"].table.index, first, option=False)
        raise ValueError(
            f"The inputs have no shared sample IDs: {listed}.{hint} Label the rows of each with the same "
            "IDs, of the same type, and transpose a table that has samples in columns."
        )
    return first[shared], {name: found[shared] for name, found in rows.items()}
