"""The settings of a run."""

import dataclasses
import json
import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import few, probability, whole_number
from .likelihoods import CALIBRATED, LIKELIHOODS, Likelihood
from .methods import Method, Priors
from .priors import HIERARCHICAL, Prior

ADJUSTMENTS = ("noise", "curvature", "trials", "groups", "kinship", "amplification", "calibration")
AUTO = "auto"
KNOTS = 6
# Rises when the same call comes to mean another model. Checkpoints and chains record it.
EDITION = 4
IMPLIED = ("knots", "dropped", "cells", "mean_weight", "by_strata")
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
class Settings:
    """Everything besides the data that decides a run's draws. Build it with `checked`."""

    method: Method
    chains: int
    draws: int
    warmup: int
    thin: int
    seed: int
    quantile: float
    priors: Priors
    standardize: bool
    likelihood: str | None = None  # None is the method's own
    adjust: Any = ()  # names from ADJUSTMENTS, or AUTO until the data have been seen
    trait: Any = None  # what `data.traits` makes of the outcome, once the data have been seen
    knots: int = KNOTS  # of curvature's splines; a stored run that names none has products alone
    dropped: int = 0  # genes that screening took out, once the data have been seen
    cells: int = 0  # the kinds of replicated cell that have a term, likewise
    by_strata: int = 0  # 1 if the chains have the samples sorted by their E, likewise
    mean_weight: float = 0  # of the data, if they have weights
    has_own_priors: bool = True  # or else AUTO has picked them

    @classmethod
    def checked(
        cls,
        method: str,
        *,
        chains: int = 4,
        draws: int = 1500,
        warmup: int = 7500,
        thin: int = 5,
        seed: int | None = None,
        quantile: float = 0.5,
        priors: Priors | None = None,
        standardize: bool = True,
        likelihood: str | None = None,
        adjust: Adjust = AUTO,
    ) -> "Settings":
        """Validate a user's arguments."""
        chosen = Method.named(method)
        if not isinstance(priors, Priors | None):
            raise TypeError(f"`priors` must be a gxe_xr.Priors, not a {type(priors).__name__}.")
        if not isinstance(standardize, bool | np.bool_):
            raise ValueError(f"`standardize` must be True or False, not {standardize!r}.")
        adjust, has_own_priors = _checked_adjust(adjust), priors is not None
        priors = priors or Priors(hierarchy=adjust == AUTO and chosen.prior.has_hierarchy)
        if priors.hierarchy and not chosen.prior.has_hierarchy:
            raise ValueError(
                f"`priors` is hierarchical, which only RBSG-SS and BSG-SS can be, not {chosen.name}."
            )
        settings = cls(
            chosen,
            chains=whole_number("chains", chains, 1),
            draws=whole_number("draws", draws, 1),
            warmup=whole_number("warmup", warmup, 0),
            thin=whole_number("thin", thin, 1),
            seed=resolve_seed(seed),
            quantile=probability("quantile", quantile),
            priors=priors,
            standardize=bool(standardize),
            likelihood=_checked_likelihood(likelihood),
            adjust=adjust,
            has_own_priors=has_own_priors,
        )
        own = dataclasses.replace(settings, adjust=()).errors
        for what, asked in [
            (f"`quantile`={quantile}", quantile != 0.5),
            ("`adjust` with 'calibration'", settings.errors is CALIBRATED),
        ]:
            if asked and not own.any_quantile:
                remedy = "Leave `likelihood` out" if likelihood else f"Use R{chosen.name}"
                raise ValueError(
                    f"{what} needs a robust method with its own Laplace errors, not {own.words}. "
                    f"{remedy}, or do without it."
                )
        if own.binary and settings.adjust != AUTO and "noise" in settings.adjust:
            raise ValueError(
                "`adjust` cannot hold 'noise' with a binary trait, whose mean sets it."
            )
        return settings

    @property
    def prior(self) -> Prior:
        """The prior on beta."""
        return HIERARCHICAL if self.priors.hierarchy else self.method.prior

    @property
    def errors(self) -> Likelihood:
        """The likelihood."""
        if self.adjust != AUTO and "calibration" in self.adjust:
            return CALIBRATED
        return LIKELIHOODS[self.likelihood or ("laplace" if self.method.robust else "gaussian")]

    @property
    def beyond_paper(self) -> dict[str, Any]:
        """The settings that the paper's model lacks, if any are given."""
        given = {"likelihood": self.likelihood, "adjust": self.adjust, "trait": self.trait}
        return {name: value for name, value in given.items() if value}

    @property
    def implied(self) -> dict[str, float]:
        """The parts of the model that no argument sets, if it has any."""
        values = (
            self.knots * ("curvature" in self.adjust),
            self.dropped,
            self.cells,
            self.mean_weight,
            self.by_strata,
        )
        return {name: value for name, value in zip(IMPLIED, values, strict=True) if value}

    @property
    def iterations(self) -> int:
        """The length of each chain."""
        return self.warmup + self.draws * self.thin

    def to_attrs(self) -> dict[str, Any]:
        """Return attributes that NetCDF can hold."""
        plain = ("chains", "draws", "warmup", "thin", "quantile", "standardize")
        settings = json.dumps({name: getattr(self, name) for name in plain} | self.beyond_paper)
        priors, name = json.dumps(self.priors.described()), self.method.name
        attrs = {"method": name, "seed": str(self.seed), "priors": priors, "settings": settings}
        return attrs | ({"implied": json.dumps(self.implied)} if self.implied else {})

    @classmethod
    def from_attrs(cls, attrs: dict[Any, Any]) -> "Settings":
        """Read the settings back from a posterior's attributes."""
        priors = Priors(**json.loads(attrs["priors"]))
        plain = {"adjust": None} | json.loads(attrs["settings"])
        settled = dict.fromkeys(IMPLIED, 0) | json.loads(attrs.get("implied", "{}"))
        settled["trait"] = plain.pop("trait", None)
        settings = cls.checked(attrs["method"], seed=int(attrs["seed"]), priors=priors, **plain)
        return dataclasses.replace(settings, **settled)


def prior_of(attrs: Mapping[Any, Any]) -> Prior:
    """Return a posterior's prior on beta. One that names only its method has the paper's."""
    is_hierarchical = json.loads(attrs.get("priors", "{}")).get("hierarchy")
    return HIERARCHICAL if is_hierarchical else Method.named(attrs["method"]).prior


def resolve_seed(seed: Any) -> int:
    """Return the seed as an int: fresh entropy for ``None``, or the digits that a posterior holds."""
    if seed is None:
        return secrets.randbits(128)
    return (
        int(seed) if isinstance(seed, str) and seed.isdecimal() else whole_number("seed", seed, 0)
    )


def derived_seed(seed: int, *key: int) -> int:
    """Return an independent seed for the part of a study that the key names."""
    words = np.random.SeedSequence(seed, spawn_key=key).generate_state(4)
    return int.from_bytes(words.astype("<u4").tobytes(), "little")
