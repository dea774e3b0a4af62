"""The main effect, which is the same at every E."""

import numpy as np

from ...arrays import Floats
from ..terms import Term


def values(_term: Term, centred: Floats) -> Floats:
    """Return a column of ones."""
    return np.ones((len(centred), 1))
