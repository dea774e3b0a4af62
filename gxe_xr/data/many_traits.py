"""Data with several traits: `y` is over (sample, trait), and is NaN where a sample lacks one."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import repeated
from ..schema import TRAIT, as_data, labelled
from .factors import VARIABLE_OF, columns_of, dummy_code, factors_of
from .trial_design import is_dummy, values_of


def has_traits(data: Any) -> bool:
    """Tell whether data have several traits, or a list of one."""
    return isinstance(data, xr.Dataset) and "y" in data and TRAIT in data.y.dims


def without_traits(data: Any) -> Any:
    """Give such data one outcome that is all missing, for what needs only the genes."""
    if not has_traits(data):
        return data
    return data.drop_dims(TRAIT).assign(labelled(y=np.full(data.sizes["sample"], np.nan)))


def traits_apart(data: Any) -> tuple[xr.Dataset, list[str], Floats]:
    """Return the checked data `without_traits`, the traits' names, and their (sample, trait) values."""
    rest = as_data(without_traits(data))
    if not has_traits(data) or set(data.y.dims) != {"sample", TRAIT} or not data.sizes[TRAIT]:
        raise ValueError(
            "`data` has no list of traits. Read them with read_data's `traits`, or give make_data a table "
            "as `y`. For one trait, use sample."
        )
    if (names := data.get_index(TRAIT).astype(str)).has_duplicates:
        raise ValueError(f"`data` has repeated traits: {repeated(names)}.")
    return rest, names.tolist(), np.asfortranarray(data.y.transpose("sample", TRAIT).values, float)


def one_trait(rest: xr.Dataset, y: Floats) -> xr.Dataset:
    """Return the data of one trait, with the samples that have it."""
    if not (seen := ~np.isnan(y)).any():
        raise ValueError("Every value is missing.")
    return with_samples(rest.assign(labelled(y=y)), seen)


def with_samples(data: xr.Dataset, kept: NDArray[np.bool_]) -> xr.Dataset:
    """Keep some samples, and the levels that they have."""
    return data if kept.all() else _recoded(_recoded(data.isel(sample=kept), "env"), "covariate")


def _recoded(data: xr.Dataset, dim: str) -> xr.Dataset:
    """Code the factors again if a level has no sample left, as reading that trait alone would."""
    columns, name = columns_of(data, dim), VARIABLE_OF[dim]
    values, table = values_of(data, dim, is_dummy(data, dim)), dict[str, Any]()
    for factor, own in factors_of(data, dim).items():
        table[factor] = data[name].values[:, own[0]]
        if columns[own[0]].level:
            levels = [columns[own[0]].reference, *(columns[i].level for i in own)]
            table[factor] = pd.Categorical(values[factor], levels)
    matrix, coords = dummy_code(pd.DataFrame(table, range(data.sizes["sample"])), dim, dim, {})
    if list(coords[dim]) == [column.label for column in columns]:
        return data
    return data.drop_dims(dim).assign(labelled(**{name: matrix})).assign_coords(coords)
