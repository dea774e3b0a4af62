"""A fit's adjustments, built from the data and laid out as the kernels take them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..kernels.structs import Background, Design, NoiseScale
from ..model import Settings
from ..model.adjustments import EVERY
from ..model.adjustments.interface import Addition, Basis
from ..model.cohort import Cohort
from ..model.working import Term, WorkingModel
from .strata import shared_strata

# A term with more numbers than this in its components is redrawn on every fourth iteration only, as is
# one with so many in its multipliers.
COSTLY, MANY_MULTIPLIERS = 50_000, 400_000
LEAST_SAMPLES = 5  # for a median that an outlier does not move


def _trades(terms: list[Term], design: Design) -> tuple[Any, Floats]:
    """Find the fixed effects that a term's effects can equal: those constant within its groups."""
    trades, directions, row = [], [], 0
    for t, term in enumerate(terms):
        for i, z in enumerate(term.multipliers if term.components is None else ()):
            squares = np.bincount(term.level, z * z) + 1e-300
            for a, column in enumerate(design.fixed[:, : design.n]):
                along = np.bincount(term.level, z * column) / squares
                if np.allclose(z * along[term.level], column, 1e-12, 1e-12):
                    trades.append((a, t, row + i))
                    directions.append(np.pad(along, (0, design.n - len(along))))
        row += len(term.multipliers)
    return np.array(trades, np.int64).reshape(-1, 3), np.reshape(directions, (-1, design.n))


def _among_levels(term: Term, design: Design) -> float:
    """Return the variance of the outcome's medians in a term's larger levels, if it shifts them.

    A chain that starts far below that takes a far level for noise, and does not find its way out.
    """
    if term.components is not None or (term.multipliers != 1).any():
        return 0.0
    levels = pd.Series(design.y[: design.n]).groupby(term.level).agg(["median", "size"])
    medians = levels["median"][levels["size"] >= LEAST_SAMPLES]
    return float(medians.var()) if len(medians) > 1 else 0.0


def _background(terms: list[Term], design: Design) -> Background:
    starts: dict[int, int] = {}
    parts, shape = [np.zeros(0, np.float32)], []
    for term in terms:
        start, period = -1, 4 if term.multipliers.size > MANY_MULTIPLIERS else 1
        if term.components is not None:
            if id(term.components) not in starts:  # kinship's terms share theirs
                starts[id(term.components)] = sum(map(len, parts))
                parts.append(term.components.ravel())
            start = starts[id(term.components)]
            period = 4 if term.size * term.levels > COSTLY else period
        shape.append((term.levels, start, period))
    bounds = np.cumsum([(0, 0), *((len(term.multipliers), term.size) for term in terms)], axis=0)
    trades, directions = _trades(terms, design)
    return Background(
        shape=np.array(shape, np.int64),
        bounds=bounds.astype(np.int64),
        level=np.array([term.level for term in terms], np.int64),
        multipliers=np.vstack([term.multipliers for term in terms]),
        components=np.concatenate(parts),
        trades=trades,
        directions=directions,
    )


class Adjusted:
    """The adjustments of one data set. The paper's model has none."""

    def __init__(self, cohort: Cohort, settings: Settings, moments: tuple[Floats, Floats]) -> None:
        """Build them in turn. `moments` has each gene's mean and sd."""
        self.cohort, self.additions = cohort, dict[str, Addition]()  # by variable
        self.terms: list[Term] = []
        self.places: dict[str, slice] = {}  # of each variable's effects, among those of the terms
        self.log_scale: tuple[Floats, Floats] | None = None
        self.weight = cohort.weight  # roughly each sample's 1/s²
        self.stands_in = False
        for part in (part for name in settings.adjust for part in EVERY[name].parts):
            if addition := part.build(Basis(cohort, settings, moments, self.model_with)):
                self.additions[part.variable] = addition
                self.stands_in |= part.stands_in
                if addition.terms:
                    start = sum(term.size for term in self.terms)
                    self.terms += addition.terms
                    self.places[part.variable] = slice(start, sum(t.size for t in self.terms))
                if addition.log_scale:
                    columns, gamma = self.log_scale = addition.log_scale
                    self.weight = cohort.weight * np.exp(-2 * columns @ gamma)

    @property
    def holds_genes(self) -> bool:
        """Whether effects of repeated lines hold the genes in place, so that a move must shift both."""
        return self.stands_in and self.cohort.has_repeats

    def model_with(self, more: list[Term]) -> WorkingModel:
        """Fit the working model with further terms."""
        return WorkingModel(self.cohort, self.terms + more, self.weight)

    @cached_property
    def working(self) -> WorkingModel:
        """The working model."""
        return self.model_with([])

    def for_kernels(
        self, design: Design, y_scale: float, typical_y: float
    ) -> tuple[dict[str, Floats], dict[str, Any]]:
        """Return the starting values of the extras, and the problem's `scale` and `background`."""
        extras, parts = dict[str, Floats](), dict[str, Any]()
        scale = NoiseScale()
        if "weights" in self.cohort.data.variables:
            root = np.pad(self.cohort.weight**0.5, (0, len(design.y) - design.n), constant_values=1)
            scale = parts["scale"] = NoiseScale(root)
        if self.log_scale:
            columns = np.pad(self.log_scale[0].T, [(0, 0), (0, len(design.y) - design.n)])
            extras |= {"gamma": self.log_scale[1], "per_scale": np.ones(len(design.y))}
            squares, strata = (columns**2).sum(axis=1), shared_strata(design.strata, columns)
            parts["scale"] = scale._replace(columns=columns, squares=squares, strata=strata)
        if terms := self.terms:
            variance = np.full(len(terms), 0.01 * typical_y**2)
            if self.stands_in:
                variance = np.maximum(
                    self.working.ratio * self.working.noise / y_scale**2, variance
                )
            variance = np.maximum(variance, [_among_levels(term, design) for term in terms])
            extras |= {"variance": variance, "effects": np.zeros(sum(term.size for term in terms))}
            parts["background"] = _background(terms, design)
        return extras, parts

    def variables(self, extras: dict[str, Floats], y_scale: float) -> dict[str, Any]:
        """Return the posterior's variables, from draws of the extras over (chain, draw, place)."""
        found = {}
        for name, addition in self.additions.items():
            draws = extras["gamma"]
            if addition.terms:
                found["background_sd"] = y_scale * np.sqrt(extras["variance"])
                draws = y_scale * extras["effects"][..., self.places[name]]
            found |= {name: addition.label(draws)} if addition.label else {}
        return found

    def coords(self) -> dict[str, Any]:
        """Return those variables' coordinates."""
        coords = {"term": [term.name for term in self.terms]} if self.terms else {}
        return coords | {k: v for each in self.additions.values() for k, v in each.coords.items()}
