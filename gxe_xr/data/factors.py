"""Dummy coding of environmental factors and covariates, and matching it to a fitted model's."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import few, suggestion, warn
from ..schema import labelled
from .codes import level_name, misspelt_levels
from .dates import FEW_DATES, dates_as_days

MOST_LEVELS = 500
VARIABLE_OF = {"env": "E", "covariate": "W"}


class Column(NamedTuple):
    """Where a column of E or W came from. `level` is empty for a numeric one."""

    label: str
    factor: str
    level: str = ""
    reference: str = ""


def _is_blank(value: Any) -> bool:
    # NumPy turns NaN into "nan" in an array of text.
    return isinstance(value, str) and value.strip() in ("", "nan")


def typed_column(column: pd.Series, argument: str) -> pd.Series:
    """Return a column as floats or as a categorical, refusing numbers mixed with words."""
    where = f"`{argument}` column {column.name!r}"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(list(filter(_is_blank, column.cat.categories)))
    # A few dates in words are as likely to name batches.
    may_be_dates = column.dtype.kind in "iufM" or column.nunique() > FEW_DATES
    if may_be_dates and (days := dates_as_days(column, where)) is not None:
        return pd.Series(days, column.index, name=column.name)
    if column.dtype.kind in "iuf":
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index, name=column.name)
    if column.dtype.kind in "mMc":
        raise ValueError(f"{where} holds {column.dtype}. Convert it to numbers or categories.")

    column = column.astype(object).map(lambda value: None if _is_blank(value) else value)
    present = column.dropna()
    is_bool = present.map(lambda v: isinstance(v, bool | np.bool_)).astype(bool)
    if not is_bool.any() and all(isinstance(v, numbers.Number) for v in present):
        return pd.to_numeric(column).astype(float)
    parsed = pd.to_numeric(present.mask(is_bool), errors="coerce")
    words = present[parsed.isna()]
    remedy = "Convert it to numbers, or use .astype('category') if its values are categories."
    measured = parsed.nunique() > 20 or (parsed.dropna() % 1 != 0).any()
    if len(words) and (measured or len(words) < len(present) / 2):
        raise ValueError(
            f"{where} holds numbers, but also {few(words.unique())} at sample "
            f"{few(words.index, 1)}. {remedy}"
        )
    if measured:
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
    for rare, usual in misspelt_levels(dict(zip(levels, np.bincount(codes), strict=True))).items():
        warn(
            f"{name!r} has the level {rare!r} in {(codes == levels.index(rare)).sum()} of its rows, which "
            f"is nearly {usual!r}. They were kept apart. If they are one, correct the spelling."
        )
    return {
        Column(f"{name}[{level}]", name, level, base): codes == code
        for code, level in enumerate(levels)
        if level != base
    }


def dummy_code(
    table: pd.DataFrame, argument: str, dim: str, reference: Mapping[str, Any]
) -> tuple[Floats, dict[str, Any]]:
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
    variables = dataset.variables  # far quicker to reach than arrays with their coordinates
    labels = [str(label) for label in (variables[dim] if dim in variables else dataset[dim]).values]
    if f"{dim}_factor" not in dataset.coords:
        return [Column(label, label) for label in labels]
    fields = [map(str, variables[f"{dim}_{field}"].values) for field in Column._fields[1:]]
    return [Column(*values) for values in zip(labels, *fields, strict=True)]


def factors_of(dataset: xr.Dataset, dim: str) -> dict[str, list[int]]:
    """Return the columns of each factor of E or W."""
    found: dict[str, list[int]] = {}
    for i, column in enumerate(columns_of(dataset, dim)):
        found.setdefault(column.factor, []).append(i)
    return found


def match_levels(values: Any, fitted: list[Column], argument: str) -> NDArray[Any]:
    """Spell categories as one fitted factor does, whatever their case, and refuse unseen ones."""
    known = [fitted[0].reference, *(column.level for column in fitted)]
    spelling = {level.casefold(): level for level in known}
    matched = [
        value if value in known else spelling.get(value.casefold(), value) for value in values
    ]
    if unseen := sorted(set(matched) - set(known)):
        raise ValueError(
            f"`{argument}` has the unseen category {few(unseen)} in {fitted[0].factor!r}; the model was "
            f"fitted with {few(known, 12)}. Recode or drop those samples."
        )
    return np.array(matched, str)


def _categories(values: NDArray[Any], columns: list[Column]) -> NDArray[Any]:
    """Undo the dummy coding of one factor."""
    if not columns[0].level:  # categories that were whole numbers, given as numbers
        return np.array([level_name(float(value)) for value in values[:, 0]])
    if not np.isin(values, (0, 1)).all():
        raise ValueError(
            f"`data` has dummy variables for {columns[0].factor!r} that are not 0 or 1, and other "
            "levels than the model. Build it as the training data were built."
        )
    names = np.array([*(column.level for column in columns), columns[0].reference])
    return names[np.column_stack([values == 1, np.ones(len(values), bool)]).argmax(axis=1)]


def factor_values(values: NDArray[Any], columns: list[Column]) -> dict[str, NDArray[np.str_]]:
    """Return each sample's value of each factor of E or W, as text. A mix of levels has none."""
    found = {}
    for factor in dict.fromkeys(column.factor for column in columns):
        own = [column for column in columns if column.factor == factor]
        part = values[:, [column.factor == factor for column in columns]]
        is_plain = np.asarray(np.isin(part, (0, 1)).all(axis=1) | (not own[0].level))
        found[factor] = np.where(is_plain, _categories(part * is_plain[:, None], own), "")
    return found


def _recoded_factor(
    values: NDArray[Any], given: list[Column], fitted: list[Column]
) -> NDArray[Any]:
    """Turn one factor's columns into the fitted ones."""
    if [column[2:] for column in given] == [column[2:] for column in fitted]:
        return values
    if not fitted[0].level:
        raise ValueError(
            f"`data` has categories in {given[0].factor!r}, where the model has numbers."
        )
    categories = match_levels(_categories(values, given), fitted, "data")
    return categories[:, None] == np.array([column.level for column in fitted])


def recode(data: xr.Dataset, post: xr.Dataset, dim: str) -> Floats:
    """Return the data's E or W in the columns, order and reference levels of a posterior."""
    fitted, given = columns_of(post, dim), columns_of(data, dim)
    values, labels = data[VARIABLE_OF[dim]].values, [column.label for column in given]
    result = np.zeros((len(values), len(fitted)))
    for factor in dict.fromkeys(column.factor for column in fitted):
        to = [i for i, column in enumerate(fitted) if column.factor == factor]
        if source := [i for i, column in enumerate(given) if column.factor == factor]:
            columns = [given[i] for i in source], [fitted[i] for i in to]
            result[:, to] = _recoded_factor(values[:, source], *columns)
        elif all(fitted[i].label in labels for i in to):  # dummy variables that the user made
            result[:, to] = values[:, [labels.index(fitted[i].label) for i in to]]
        else:
            raise ValueError(
                f"`data` has no {dim} column {factor!r}, which the model was fitted with. It has "
                f"{few(labels) or 'none'}. Add or rename the column."
            )
    return result
