"""The terms of a gene: its main effect, its interaction with each factor, and any others.

A term is a bundle of effects, each of which multiplies the gene by one function of E. Those functions are
its *basis*. Analyses ask this table which effect is which.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.factors import factors_of
from ..schema import MAIN
from . import bases

CONSTANT, LINEAR, CURVE = "constant", "linear", "curve"


class Term(NamedTuple):
    """One row of the table."""

    label: str  # its column in `loci`
    effects: Sequence[str]
    basis: str  # a file in `bases`
    env: Sequence[str] = ()  # the columns of E that the basis takes
    parameters: Mapping[str, Any] = {}  # all else that it needs for new data, as JSON holds it
    slab: float = 0.0  # the least scale of its slab, on the priors' scale, if the prior has one
    is_squared: bool = False  # it multiplies the gene's dominance, and not the gene
    counts_as: Sequence[str] = ()  # the columns of `loci` that include it, if not its own
    # A *rare* term is open to a few genes only. These are their prior odds, and the sum of the others'.
    # With no such gene, it has no effects.
    odds: Mapping[str, float] | None = None
    rest: float = 0.0

    def values(self, centred: Floats) -> Floats:
        """Return (sample, effect) from its own columns of E, less their training means."""
        return import_module(f".{self.basis}", bases.__name__).values(self, centred)


def usual_terms(dataset: xr.Dataset) -> list[Term]:
    """Return the paper's terms, which the columns of E imply, for data or a posterior."""
    labels, terms = dataset.env.values.astype(str), [Term(MAIN, [MAIN], CONSTANT)]
    for factor, own in factors_of(dataset, "env").items():
        columns = labels[own].tolist()
        terms.append(Term(f"interaction[{factor}]", columns, LINEAR, columns))
    return terms


def is_further_part(effects: Any) -> NDArray[np.bool_]:
    """Tell which labels are those of a curve's effects after its first."""
    return np.array(
        [bool(re.fullmatch(r"(?s)curved\[.*\]\[[2-9]\]", str(k))) for k in np.ravel(effects)], bool
    )


@dataclass(frozen=True)
class Terms:
    """The table, laid over the `effects` and the `env` of one fit or posterior, in their order.

    A posterior that was sliced has only some of the rows' effects.
    """

    rows: Sequence[Term]
    effects: Sequence[str]
    env: Sequence[str]

    @classmethod
    def of(cls, data: xr.Dataset, further: Iterable[Term] = ()) -> "Terms":
        """Return those of a fit: the main effect, the columns of E, and then any further terms."""
        env, further = data.env.values.astype(str).tolist(), list(further)
        effects = [MAIN, *env, *(effect for term in further for effect in term.effects)]
        return cls(usual_terms(data) + further, effects, env)

    def with_slabs(self, slabs: Mapping[str, float]) -> "Terms":
        """Fill in a model's floors."""
        rows = [term._replace(slab=slabs.get(term.label, term.slab)) for term in self.rows]
        return Terms(rows, self.effects, self.env)

    @cached_property
    def row(self) -> NDArray[np.intp]:
        """Each effect's term."""
        owner = {effect: i for i, term in enumerate(self.rows) for effect in term.effects}
        return np.array([owner[effect] for effect in self.effects], np.intp)

    @property
    def labels(self) -> NDArray[np.str_]:
        """The label of each effect's term."""
        return np.array([term.label for term in self.rows])[self.row]

    def has_basis(self, basis: str) -> NDArray[np.bool_]:
        """Tell which effects have a basis."""
        return np.array([term.basis == basis for term in self.rows])[self.row]

    @cached_property
    def is_main(self) -> NDArray[np.bool_]:
        """Which effect is the main one."""
        return self.has_basis(CONSTANT) & ~self.is_squared

    @property
    def is_squared(self) -> NDArray[np.bool_]:
        """Which effects are of dominance."""
        return np.array([term.is_squared for term in self.rows])[self.row]

    def shown(self, labels: Any) -> dict[int, str]:
        """Return the effects that a user reads, by place, from their labels. A curve is one."""
        names = np.where(self.has_basis(CURVE), self.labels, np.asarray(labels, str))
        return {int(e): str(names[e]) for e in np.flatnonzero(~is_further_part(self.effects))}

    @property
    def interacts(self) -> NDArray[np.bool_]:
        """Which effects vary with E."""
        return ~self.has_basis(CONSTANT)

    @property
    def columns(self) -> dict[str, NDArray[np.bool_]]:
        """The effects that count in each probability of `loci`."""
        found: dict[str, NDArray[np.bool_]] = {}
        for i, term in enumerate(self.rows):
            # A term that no gene is open to has a probability of 0. One that was sliced away has none.
            is_there = i in self.row or (not term.effects and not self.lacking())
            for name in (term.counts_as or [term.label]) if is_there else ():
                found[name] = found.get(name, False) | (self.row == i)
        return found

    @property
    def main(self) -> int:
        """Its position."""
        return int(np.flatnonzero(self.is_main)[0])

    def lacking(self, env: Iterable[str] | None = None) -> list[str]:
        """Name the absent effects, or those that matter if only some columns of E leave their means."""
        idle = set(self.env) - set(self.env if env is None else env) | set(self.effects)
        return [effect for term in self.rows for effect in term.effects if effect not in idle]

    @property
    def is_whole(self) -> bool:
        """Whether each effect is there once, with its columns of E."""
        is_tied = {column for term in self.rows for column in term.env} <= set(self.env)
        return is_tied and not self.lacking() and len(set(self.effects)) == len(self.effects)

    @cached_property
    def uses(self) -> NDArray[np.bool_]:
        """Which columns of E each effect varies with, as (effect, env)."""
        own = (
            [term.env[term.effects.index(effect)]] if term.basis == LINEAR else term.env
            for effect, term in zip(self.effects, (self.rows[i] for i in self.row), strict=True)
        )
        return np.array([np.isin(self.env, each) for each in own]).reshape(len(self.effects), -1)

    def basis(self, centred: Floats) -> Floats:
        """Return what each effect multiplies a gene by, as (sample, effect), from E less its means.

        NaN in E asks for the average over the fit's samples, which is zero for any function of E.
        """
        place, columns = {label: i for i, label in enumerate(self.env)}, dict[str, Floats]()
        for term in self.rows:
            if term.effects and place.keys() >= set(term.env):
                values = term.values(centred[:, [place[label] for label in term.env]])
                columns |= dict(zip(term.effects, values.T, strict=True))
        absent = np.zeros(len(centred))
        return np.nan_to_num(
            np.column_stack([columns.get(k, absent) for k in self.effects]), copy=False
        )
