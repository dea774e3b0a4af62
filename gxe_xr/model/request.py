"""What a call asks of the model, before the data have been seen."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.traits import Trait
from ..errors import few, probability
from .likelihoods import CALIBRATED, LIKELIHOODS, Likelihood
from .methods import Method, Priors
from .priors import HIERARCHICAL, PriorFamily
from .settings import SETTINGS, Settings
from .terms import Term

# These look for the genes that need them. What they find is in `terms` and `filled`.
SEARCHES = ("calls", "dominance", "curves")
ADJUSTMENTS = (
    "noise",
    "curvature",
    "trials",
    "groups",
    "kinship",
    "amplification",
    "calibration",
    *SEARCHES,
)
AUTO = "auto"
Adjust = str | Collection[str] | None


def _checked_adjust(adjust: Any) -> Any:
    """Return "auto", or the adjustments in their standard order."""
    if adjust is None:
        return ()
    listed = isinstance(adjust, Collection) and not isinstance(adjust, str | Mapping)
    names = [
        n.strip().lower() if isinstance(n, str) else n for n in (adjust if listed else [adjust])
    ]
    if names in ([AUTO], ["none"]):
        return AUTO if names == [AUTO] else ()
    if unknown := [name for name in names if not isinstance(name, str) or name not in ADJUSTMENTS]:
        raise ValueError(
            f"`adjust` cannot hold {few(unknown)}. Give 'auto' or 'none' alone, or any of "
            f"{few(ADJUSTMENTS, len(ADJUSTMENTS))}."
        )
    return tuple(name for name in ADJUSTMENTS if name in names)


def _checked_likelihood(likelihood: Any) -> str | None:
    name = likelihood.strip().lower() if isinstance(likelihood, str) else None
    if likelihood is not None and name not in LIKELIHOODS:
        raise ValueError(f"`likelihood` {likelihood!r} is unknown. Choose from {few(LIKELIHOODS)}.")
    return name


@dataclass(frozen=True)
class Request:
    """The model that a user wants. Build it with `checked`.

    No argument sets the last four. A request has them if it repeats what an earlier fit has settled.
    """

    method: Method
    priors: Priors
    quantile: float = 0.5
    standardize: bool = True
    likelihood: str | None = None  # None is the method's own
    adjust: Any = AUTO  # or names from ADJUSTMENTS
    trait: Trait = field(default_factory=Trait)
    terms: tuple[Term, ...] = ()  # beyond the main effect and the slopes in E
    slabs: Mapping[str, float] = field(default_factory=dict)  # the least scale of each term's
    filled: tuple[str, ...] | None = (
        None  # the genes whose missing calls are filled from linked ones
    )

    @classmethod
    def checked(
        cls,
        method: str,
        *,
        quantile: float = 0.5,
        priors: Priors | None = None,
        standardize: bool = True,
        likelihood: str | None = None,
        adjust: Adjust = AUTO,
    ) -> "Request":
        """Validate a user's arguments."""
        chosen = Method.named(method)
        if not isinstance(priors, Priors | None):
            raise TypeError(f"`priors` must be a gxe_xr.Priors, not a {type(priors).__name__}.")
        if not isinstance(standardize, bool | np.bool_):
            raise ValueError(f"`standardize` must be True or False, not {standardize!r}.")
        adjust = _checked_adjust(adjust)
        priors = priors or Priors(hierarchy=adjust == AUTO and chosen.prior.has_hierarchy)
        if priors.hierarchy and not chosen.prior.has_hierarchy:
            raise ValueError(
                f"`priors` is hierarchical, which only RBSG-SS and BSG-SS can be, not {chosen.name}."
            )
        quantile, likelihood = probability("quantile", quantile), _checked_likelihood(likelihood)
        request = cls(chosen, priors, quantile, bool(standardize), likelihood, adjust)
        own = dataclasses.replace(request, adjust=()).errors
        for what, asked in [
            (f"`quantile`={quantile}", quantile != 0.5),
            ("`adjust` with 'calibration'", request.errors is CALIBRATED),
        ]:
            if asked and not own.any_quantile:
                remedy = "Leave `likelihood` out" if likelihood else f"Use R{chosen.name}"
                raise ValueError(
                    f"{what} needs a robust method with its own Laplace errors, not {own.words}. "
                    f"{remedy}, or do without it."
                )
        if own.binary and adjust != AUTO and "noise" in adjust:
            raise ValueError(
                "`adjust` cannot hold 'noise' with a binary trait, whose mean sets it."
            )
        return request

    @property
    def prior(self) -> PriorFamily:
        """The prior on beta."""
        return HIERARCHICAL if self.priors.hierarchy else self.method.prior

    @property
    def errors(self) -> Likelihood:
        """The likelihood."""
        if self.adjust != AUTO and "calibration" in self.adjust:
            return CALIBRATED
        return LIKELIHOODS[self.likelihood or ("laplace" if self.method.robust else "gaussian")]

    @property
    def may_have_trials(self) -> bool:
        """Whether an index, if the data have one, competes with its trial."""
        return self.adjust == AUTO or "trials" in self.adjust

    @property
    def beyond_paper(self) -> dict[str, Any]:
        """The choices that the paper's model lacks, if there are any."""
        given = {"likelihood": self.likelihood, "adjust": self.adjust, "trait": self.trait.settled}
        return {name: value for name, value in given.items() if value}

    @property
    def options(self) -> dict[str, Any]:
        """All that is asked but the method and the priors, as JSON can hold it."""
        return {"quantile": self.quantile, "standardize": self.standardize, **self.beyond_paper}

    def described(self) -> dict[str, Any]:
        """Return it all so."""
        return {"method": self.method.name, **self.options, "priors": self.priors.described()}


def checked_call(method: str, **options: Any) -> tuple[Request, Settings]:
    """Validate the arguments of `sample`, and part those of the model from the others."""
    settings = {name: options.pop(name) for name in SETTINGS if name in options}
    return Request.checked(method, **options), Settings(**settings)
