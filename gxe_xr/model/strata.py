"""Sorting the samples so that those with the same E are together, where the kernels gain by it."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints

LEAST_COLUMNS = 3  # of E
LEAST_SAMPLES = 64  # in a stratum, on average


def stratum_order(env: Floats) -> NDArray[np.intp] | None:
    """Return the order that puts the strata one after another, or None if they are too many or small.

    Stored runs rest on it: their states and their kinship components are in this order.
    """
    n, k = env.shape
    if (
        k < LEAST_COLUMNS
        or max(len(np.unique(column[:: -(-n // 256)])) for column in env.T) > 2 * k
    ):
        return None
    values, stratum = np.unique(env, axis=0, return_inverse=True)
    is_apt = len(values) <= min(2 * (k + 1), n / LEAST_SAMPLES)
    return np.argsort(stratum.ravel(), kind="stable") if is_apt else None


def strata_of(rows: Floats) -> Ints:
    """Return the bounds of the stretches within which (column, sample) is constant."""
    changes = np.flatnonzero((rows[:, 1:] != rows[:, :-1]).any(axis=0)) + 1
    return np.concatenate([[0], changes, [rows.shape[1]]]).astype(np.int64)


def shared_strata(strata: Ints, rows: Floats) -> Ints:
    """Return the strata if these rows are constant within them too, up to rounding, and otherwise none."""
    if len(strata) == 0:
        return strata
    first = np.repeat(rows[:, strata[:-1]], np.diff(strata), axis=1)
    return strata if np.allclose(first, rows[:, : strata[-1]], 1e-12, 1e-12) else strata[:0]
