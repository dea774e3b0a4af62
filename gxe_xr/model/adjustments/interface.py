"""All that the rest of the library knows of an adjustment."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...arrays import Floats
from .. import Model, Request
from ..algebra import signed
from ..cohort import Cohort, NewSamples
from ..terms import Term, Terms
from ..working import RandomTerm, WorkingModel

# With five tests at this level, about one sound model in forty is flagged.
LEVEL = 0.005


class Check(NamedTuple):
    """One trap. A flagged one that `adjust` can cure has that adjustment's name."""

    name: str
    flagged: bool
    finding: str
    p_value: float = np.nan
    remedy: str = ""  # if it is not an adjustment


class Residuals(NamedTuple):
    """A fit at its posterior means, with the columns of its leading effects."""

    cohort: Cohort
    fitted: Floats
    standard: Floats  # residuals over the fitted scale of their noise
    scale: Floats  # that scale, relative to the usual one
    interactions: Floats  # what all of them add to the fit, selected or not
    names: list[str]
    columns: Floats
    is_interaction: NDArray[np.bool_]
    genes: Floats  # the genes of those effects


class Addition(NamedTuple):
    """What an adjustment adds to one fit: terms of the mean, or columns of the errors' log scale."""

    coords: dict[str, Any]  # of its variable, and all that its columns for new samples need
    label: Callable[[Floats], Any] | None  # from (chain, draw, its coefficients) to any variable
    terms: Sequence[RandomTerm] = ()
    # Orthogonal (sample, column), and rough coefficients.
    log_scale: tuple[Floats, Floats] | None = None


def dense_term(name: str, columns: Floats) -> tuple[RandomTerm, Floats]:
    """Return a term in which columns weigh alike, and the matrix from its effects to theirs."""
    n, scale = len(columns), np.sqrt((columns**2).mean(axis=0) * columns.shape[1])
    standard = columns / scale
    # Orthogonal components have the same prior, and can be drawn one by one without crawling.
    ties = np.diag(np.arange(len(scale)) / 1e6)
    rotation = signed(np.linalg.eigh(standard.T @ standard + ties)[1])
    components = (standard @ rotation).T.astype(np.float32)
    return RandomTerm(name, np.arange(n), np.ones((1, n)), components), rotation.T / scale


class Context(NamedTuple):
    """What an addition is built from."""

    cohort: Cohort
    model: Model
    working_with: Callable[[list[RandomTerm]], WorkingModel]  # the earlier additions and these


Columns = Callable[[xr.Dataset, NewSamples, slice], Any]


BACKGROUND, BACKGROUND_BY_E = "background", "background × E"  # terms of `variance_explained`


class Adjustment(NamedTuple):
    """An adjustment's file declares one of these, as `ADJUSTMENT`."""

    # Whether "auto" takes it, and the reason; or if it does not, a sentence that says why.
    choose: Callable[[Cohort, Request], tuple[bool, str]] = lambda *_: (False, "")
    refuse: Callable[[xr.Dataset], None] = lambda _: None  # raises if these data cannot have it
    build: Callable[[Context], Addition | None] = lambda _: None
    variable: str = ""  # in the posterior
    # For some new samples: what the variable multiplies in the mean, or in the errors' log scale.
    columns: Columns | None = None
    scale_columns: Columns | None = None
    # (term, sample): what `background_sd`² adds to their variance.
    unseen_weights: Columns | None = None
    # Whether a model without it is trapped: from the data alone, or from a fit's residuals.
    check_before: Callable[[Cohort, Model], Check | None] | None = None
    check_after: Callable[[Residuals, Model], Check] | None = None
    # Whether a model with it is still trapped. What this flags needs a remedy of its own.
    check_left: Callable[[Residuals, Model], Check] | None = None
    # Which share of the variance each column is in. Without it, all are in the environment's.
    terms_of: Callable[[xr.Dataset, Terms], Any] | None = None
    # Its terms can stand in for any gene, and depend on the samples' groups.
    stands_in: bool = False
    # The rare terms that it offers to the genes.
    rare_terms: Callable[[Cohort], Iterable[Term]] = lambda _: ()
    # Further variables, each with its `build` and columns. They are chosen and checked with this one.
    further: tuple["Adjustment", ...] = ()

    @property
    def parts(self) -> tuple["Adjustment", ...]:
        """One for each variable, in the order in which they are built."""
        return self, *self.further
