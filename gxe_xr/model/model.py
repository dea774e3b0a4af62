"""The model of a fit, with nothing left open, and the form in which a run stores it."""

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..data.traits.continuous import KINDS, Trait
from .methods import Method, Priors
from .request import AUTO, SEARCHES, Request
from .settings import SETTINGS, Settings
from .terms import Term

NUMBERS = ("knots", "dropped", "cells", "mean_weight")
IN_WORDS = {
    "terms": "other genes may have rare terms",
    "filled": "other genes have their calls filled",
}
SLAB_TOLERANCE = 1e-3  # they come from an iterative fit, which rounds differently on each machine


@dataclass(frozen=True)
class Model(Request):
    """What `resolve` makes of a request and the data. It has nothing that only tunes a move."""

    knots: int = 0  # of curvature's splines
    dropped: int = 0  # genes that screening took out
    cells: int = 0  # the kinds of replicated cell that have a term
    mean_weight: float = 0  # of the data, if they have weights

    @property
    def request(self) -> Request:
        """The request that repeats its choices."""
        return Request(*(getattr(self, each.name) for each in dataclasses.fields(Request)))

    @property
    def implied(self) -> dict[str, Any]:
        """The parts that no argument sets."""
        parts = {name: getattr(self, name) for name in (*NUMBERS, "slabs", "filled")}
        parts["terms"] = [
            {
                k: v
                for k, v in term._asdict().items()
                if v or (k in ("effects", "odds") and v is not None)
            }
            for term in self.terms
        ]
        return {name: value for name, value in parts.items() if value}

    def described(self) -> dict[str, Any]:
        """Return it whole, as JSON can hold it."""
        return super().described() | self.implied

    @classmethod
    def from_description(cls, stored: Mapping[str, Any]) -> "Model":
        """Undo `described`."""
        trait = stored.get("trait", {})
        return cls(
            Method.named(stored["method"]),
            Priors(**stored.get("priors", {})),
            adjust=tuple(stored.get("adjust", ())),
            trait=KINDS.get(trait.get("kind"), Trait)(trait),
            terms=tuple(Term(**row) for row in stored.get("terms", ())),
            filled=tuple(stored.get("filled", ())),
            **{
                name: stored[name]
                for name in ("quantile", "standardize", "likelihood", "slabs", *NUMBERS)
                if name in stored
            },
        )

    @classmethod
    def of(cls, result: xr.Dataset | xr.DataArray) -> "Model":
        """Read the attributes of a posterior or of a selection."""
        return cls.from_description(_stored(result.attrs))

    def attrs(self, settings: Settings) -> dict[str, Any]:
        """Return those of a posterior, which NetCDF can hold."""
        own = dataclasses.asdict(settings)
        attrs = {"method": self.method.name, "seed": str(own.pop("seed"))}
        attrs["priors"] = json.dumps(self.priors.described())
        attrs["settings"] = json.dumps(own | self.options)
        return attrs | ({"implied": json.dumps(self.implied)} if self.implied else {})


def _stored(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    settings, implied, priors = (
        json.loads(attrs.get(name, "{}")) for name in ("settings", "implied", "priors")
    )
    return {"method": attrs["method"], **settings, **implied, "priors": priors}


def settings_of(post: xr.Dataset) -> Settings:
    """Read how a posterior was sampled."""
    stored = _stored(post.attrs) | {"seed": post.attrs["seed"]}
    return Settings(**{name: stored[name] for name in SETTINGS})


def flat(description: Mapping[str, Any]) -> dict[str, Any]:
    """Give each prior setting, and each hash of the data, a key of its own."""
    found = json.loads(json.dumps(description))
    found |= {f"priors.{name}": value for name, value in found.pop("priors", {}).items()}
    return found | {f"data {name}": value for name, value in found.pop("data", {}).items()}


def _is_same(name: str, first: Any, second: Any) -> bool:
    # A search that has found nothing leaves the model as it was.
    if name == "adjust" and AUTO not in (first, second):
        return {*(first or ()), *SEARCHES} == {*(second or ()), *SEARCHES}
    if name == "terms":
        first, second = ([row for row in rows or () if row["effects"]] for rows in (first, second))
    if name != "slabs":
        return bool(first == second)
    shared = (first or {}).keys() & (second or {}).keys()
    return all(math.isclose(first[k], second[k], rel_tol=SLAB_TOLERANCE) for k in shared)


def differing(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """Name the parts in which two descriptions differ."""
    return [k for k in {**first, **second} if not _is_same(k, first.get(k), second.get(k))]


def differences(stored: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Say how they do. Hashes and long lists are not worth showing."""
    stored, now = flat(stored), flat(now)
    return [
        f"the data differ in {key.removeprefix('data ')}"
        if key.startswith("data ")
        else IN_WORDS.get(key) or f"{key} was {stored.get(key)!r} and is now {now.get(key)!r}"
        for key in differing(stored, now)
    ]
