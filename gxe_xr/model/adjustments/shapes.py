"""Shapes in E, against which the residuals of a fit are tested."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...data.columns import LEAST_SPARSE
from ..cohort import Cohort
from .spline import knots_of

CUTS = 15
MOST_VALUES = 2**27
TOO_MANY = "not checked: E and W have too many products"


def _wide_factors(cohort: Cohort) -> list[list[int]]:
    return [own for own in cohort.factors.values() if len(own) >= LEAST_SPARSE]


def product_pairs(cohort: Cohort) -> NDArray[np.intp]:
    """Return the (2, product) columns of E, and of E or W. A wide factor's own are many, and idle."""
    a, b = np.triu_indices(cohort.k, 0, len(cohort.sd))
    owner = -1 - np.arange(len(cohort.sd))
    for own in _wide_factors(cohort):
        owner[own] = own[0]
    is_new = (owner[a] != owner[b]) | (owner[a] < 0)
    return np.array([a[is_new], b[is_new]])


def are_too_many(cohort: Cohort) -> bool:
    """Tell whether the products, steps and bends would take too much memory to test."""
    idle = sum(len(own) ** 2 for own in _wide_factors(cohort))
    columns = cohort.k * len(cohort.sd) - idle + 2 * CUTS * len(continuous(cohort))
    return columns * cohort.n > MOST_VALUES


def continuous(cohort: Cohort) -> list[int]:
    """Return the columns of E that have more than two values."""
    return [i for i in range(cohort.k) if len(np.unique(cohort.centred[:, i])) > 2]


def labels_of(cohort: Cohort) -> list[str]:
    """Return the labels of E, then of W."""
    return [*cohort.data.env.values, *cohort.data.covariate.values]


def written(values: Floats) -> list[str]:
    """Write values with three digits, or as many as tell them apart."""
    for digits in range(3, 18):
        words = [np.format_float_positional(v, digits, fractional=False, trim="-") for v in values]
        if len(set(words)) == len(words):
            break
    return words


def _cuts(cohort: Cohort, most: int) -> Iterator[tuple[str, Floats]]:
    for label, values in zip(cohort.data.env.values, cohort.data.E.values.T, strict=True):
        for words, cut in zip(written(cuts := knots_of(values, most)), cuts, strict=True):
            yield f"{label} near {words}", (values - cut) / values.std()


def steps(cohort: Cohort) -> dict[str, Floats]:
    """Return a step at some quantiles of each continuous E, by name."""
    return {f"a step in {where}": np.heaviside(past, 0) for where, past in _cuts(cohort, CUTS)}


def bends(cohort: Cohort, most: int = CUTS) -> dict[str, Floats]:
    """Return a change of slope at each, likewise."""
    return {f"a bend in {where}": np.maximum(past, 0) for where, past in _cuts(cohort, most)}
