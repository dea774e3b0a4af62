"""Outcomes that take few values, such as scores and small counts."""

import numpy as np

from ...arrays import Floats

FEW_VALUES, LARGE_SHARE, LEAST_TIED = 30, 0.2, 8


def is_coarse(y: Floats) -> bool:
    """Tell whether so many outcomes are tied that heavy-tailed errors can collapse onto them."""
    counts = np.unique(y, return_counts=True)[1]
    is_piled = counts.max(initial=0) > max(LARGE_SHARE * len(y), LEAST_TIED)
    return bool(is_piled or len(counts) < min(FEW_VALUES, len(y) / 5))
