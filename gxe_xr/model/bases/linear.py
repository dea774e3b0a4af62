"""An interaction with a factor: a slope in a number, or in each of a category's dummy variables."""

from ...arrays import Floats
from ..terms import Term


def values(_term: Term, centred: Floats) -> Floats:
    """Return the columns of E themselves."""
    return centred
