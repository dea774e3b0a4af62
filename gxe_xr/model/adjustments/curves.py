"""Curves: a gene's effect can be a smooth function of a numeric E, beside its straight line."""

from collections.abc import Iterator

from .. import Request
from ..bases.curve import curve_term
from ..cohort import Cohort
from ..terms import Term
from .interface import Adjustment
from .shapes import continuous


def _curving(cohort: Cohort) -> dict[str, int]:
    """Return the numbers that have three values or more. A curve in an index is the trial's."""
    numbers = continuous(cohort)
    return {
        k: own[0]
        for k, own in cohort.factors.items()
        if own[0] in numbers and k not in cohort.indices
    }


def choose(cohort: Cohort, request: Request) -> tuple[bool, str]:
    """Take it if there is such a number."""
    is_taken = bool(request.method.spike and _curving(cohort))
    return is_taken, "a gene's effect may bend with E" * is_taken


def rare_terms(cohort: Cohort) -> Iterator[Term]:
    """Yield a curve in each."""
    for factor, e in _curving(cohort).items():
        yield curve_term(factor, str(cohort.data.env.values[e]), cohort.centred[:, e])


ADJUSTMENT = Adjustment(choose, rare_terms=rare_terms)
