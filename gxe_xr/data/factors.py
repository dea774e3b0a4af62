"""Dummy coding of environmental factors and covariates, and matching it to a fitted model's."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..errors import few, suggestion
from ..schema import labelled

MOST_LEVELS = 500
VARIABLE_OF = {"env": "E", "covariate": "W"}


class Column(NamedTuple):
    """Where a column of E or W came from. `level` is empty for a numeric one."""

    label: str
    factor: str
    level: str = ""
    reference: str = ""


def level_name(value: Any) -> str:
    """Name a category. A missing value turns whole numbers into floats, which must not rename it."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def typed_column(column: pd.Series, argument: str) -> pd.Series:
    """Return a column as floats or as a categorical, refusing numbers mixed with words."""
    where = f"`{argument}` column {column.name!r}"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.kind in "iuf":
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index, name=column.name)
    if column.dtype.kind in "mMc":
        raise ValueError(f"{where} holds {column.dtype}. Convert it to numbers or categories.")

    column = column.astype(object).map(
        lambda v: None if isinstance(v, str) and not v.strip() else v
    )
    present = column.dropna()
    is_bool = present.map(lambda v: isinstance(v, bool | np.bool_)).astype(bool)
    if not is_bool.any() and all(isinstance(v, numbers.Number) for v in present):
        return pd.to_numeric(column).astype(float)
    parsed = pd.to_numeric(present.mask(is_bool), errors="coerce")
    words = present[parsed.isna()]
    remedy = "Convert it to numbers, or use .astype('category') if its values are categories."
    if 0 < len(words) < len(present) / 2:
        raise ValueError(
            f"{where} is mostly numbers, but has {few(words.unique())} at sample "
            f"{few(words.index, 1)}. {remedy}"
        )
    if words.empty and (parsed.nunique() > 20 or (parsed % 1 != 0).any()):
        raise ValueError(f"{where} holds numbers as text, such as {few(present, 2)}. {remedy}")
    return column.map(level_name, na_action="ignore").astype("category")


def _dummies(column: pd.Series, argument: str, reference: Any) -> dict[Column, NDArray[Any]]:
    name, column = str(column.name), column.cat.remove_unused_categories()
    levels = [level_name(level) for level in column.cat.categories]
    if len(levels) > MOST_LEVELS:
        raise ValueError(
            f"`{argument}` column {name!r} has {len(levels):,} categories, and the limit is "
            f"{MOST_LEVELS}. Merge them, or drop the column if it is an identifier."
        )
    if len(levels) == 1:  # cannot be fitted, but `predict` must know the category
        return {Column(f"{name}[{levels[0]}]", name, levels[0]): np.ones(len(column))}
    base = levels[0] if reference is None else level_name(reference)
    if base not in levels:
        raise ValueError(
            f"`reference` for {name!r} is {base!r}, which no kept sample has. "
            + suggestion(base, levels)
        )
    codes = column.cat.codes.to_numpy()
    return {
        Column(f"{name}[{level}]", name, level, base): codes == code
        for code, level in enumerate(levels)
        if level != base
    }


def dummy_code(
    table: pd.DataFrame, argument: str, dim: str, reference: Mapping[str, Any]
) -> tuple[NDArray[np.float64], dict[str, Any]]:
    """Return a matrix and its coordinates, from a table of typed columns with no missing values."""
    coded: dict[Column, NDArray[Any]] = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            coded |= _dummies(column, argument, reference.get(str(name)))
        else:
            coded[Column(str(name), str(name))] = column.to_numpy()
    matrix = np.array(list(coded.values()), float).reshape(len(coded), len(table)).T
    fields = {field: np.array([getattr(c, field) for c in coded], str) for field in Column._fields}
    coords: dict[str, Any] = {dim: fields.pop("label")}
    if any(column.level for column in coded):
        coords |= labelled(**{f"{dim}_{field}": values for field, values in fields.items()})
    return matrix, coords


def columns_of(dataset: xr.Dataset, dim: str) -> list[Column]:
    """Describe the `env` or `covariate` columns of data or of a posterior."""
    labels = [str(label) for label in dataset[dim].values]
    if f"{dim}_factor" not in dataset.coords:
        return [Column(label, label) for label in labels]
    fields = [map(str, dataset[f"{dim}_{field}"].values) for field in Column._fields[1:]]
    return [Column(*values) for values in zip(labels, *fields, strict=True)]


def check_levels(factor: str, values: Any, fitted: list[Column], argument: str) -> None:
    """Refuse categories that a fitted model has not seen."""
    own = [column for column in fitted if column.factor == factor]
    known = [own[0].reference, *(column.level for column in own)]
    if unseen := sorted(set(values) - set(known)):
        raise ValueError(
            f"`{argument}` has the unseen category {few(unseen)} in {factor!r}; the model was fitted "
            f"with {few(known, 12)}. Recode or drop those samples."
        )


def _categories(values: NDArray[Any], columns: list[Column], factor: str) -> NDArray[Any]:
    """Undo the dummy coding of one factor."""
    own = [i for i, column in enumerate(columns) if column.factor == factor]
    if not columns[own[0]].level:  # categories that were whole numbers, given as numbers
        return np.array([level_name(float(value)) for value in values[:, own[0]]])
    names = np.array([*(columns[i].level for i in own), columns[own[0]].reference])
    return names[np.column_stack([values[:, own] == 1, np.ones(len(values), bool)]).argmax(axis=1)]


def recode(data: xr.Dataset, post: xr.Dataset, dim: str) -> NDArray[np.float64]:
    """Return the data's E or W in the columns, order and reference levels of a posterior."""
    fitted, given = columns_of(post, dim), columns_of(data, dim)
    values = data[VARIABLE_OF[dim]].values
    by_label = {column.label: i for i, column in enumerate(given)}
    factors = {column.factor for column in given}
    categories: dict[str, NDArray[Any]] = {}
    result = np.zeros((len(values), len(fitted)))
    for i, column in enumerate(fitted):
        if column.level and column.factor in factors:
            if column.factor not in categories:
                categories[column.factor] = _categories(values, given, column.factor)
                check_levels(column.factor, categories[column.factor], fitted, "data")
            result[:, i] = categories[column.factor] == column.level
        elif column.label in by_label:
            result[:, i] = values[:, by_label[column.label]]
        else:
            kind = "numeric " if column.factor in factors else ""
            raise ValueError(
                f"`data` has no {kind}{dim} column {column.factor!r}, which the model was fitted "
                f"with. It has {few(by_label) or 'none'}. Add or rename the column."
            )
    return result
