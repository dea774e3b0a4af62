"""The Bayesian false discovery rule."""

from typing import Any

import numpy as np

from ..arrays import Floats


def q_values(chances: Floats, weight: Any = 1.0) -> Floats:
    """Return the expected share of false findings among all that are at least as probable as each.

    Each finding counts for its `weight`.
    """
    null, rank = np.unique(1 - chances.ravel(), return_inverse=True)
    counts = np.bincount(rank, np.broadcast_to(weight, chances.shape).ravel())
    return (np.cumsum(null * counts) / np.cumsum(counts))[rank].reshape(chances.shape)
