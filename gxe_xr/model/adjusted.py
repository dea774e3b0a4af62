"""What a model's adjustments add to one data set."""

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from .adjustments import EVERY
from .adjustments.interface import Addition, Context
from .cohort import Cohort
from .model import Model
from .working import RandomTerm, WorkingModel


class Adjusted:
    """The adjustments of one data set. The paper's model has none."""

    def __init__(self, cohort: Cohort, model: Model) -> None:
        """Build them in turn."""
        self.cohort, self.additions = cohort, dict[str, Addition]()  # by variable
        self.random_terms: list[RandomTerm] = []
        self.places: dict[str, slice] = {}  # of each variable's effects, among those of the terms
        self.log_scale: tuple[Floats, Floats] | None = None
        self.weight = cohort.weight  # roughly each sample's 1/s²
        self.stands_in = False
        for part in (part for name in model.adjust for part in EVERY[name].parts):
            if addition := part.build(Context(cohort, model, self.working_with)):
                self.additions[part.variable] = addition
                self.stands_in |= part.stands_in
                if addition.terms:
                    start = sum(term.size for term in self.random_terms)
                    self.random_terms += addition.terms
                    self.places[part.variable] = slice(
                        start, sum(t.size for t in self.random_terms)
                    )
                if addition.log_scale:
                    columns, gamma = self.log_scale = addition.log_scale
                    self.weight = cohort.weight * np.exp(-2 * columns @ gamma)

    @property
    def holds_genes(self) -> bool:
        """Whether effects of repeated lines hold the genes in place, so that a move must shift both."""
        return self.stands_in and self.cohort.has_repeats

    def working_with(self, more: list[RandomTerm]) -> WorkingModel:
        """Fit the working model with further terms."""
        return WorkingModel(self.cohort, self.random_terms + more, self.weight)

    @cached_property
    def working(self) -> WorkingModel:
        """The working model."""
        return self.working_with([])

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
        coords = {"term": [term.name for term in self.random_terms]} if self.random_terms else {}
        return coords | {k: v for each in self.additions.values() for k, v in each.coords.items()}
