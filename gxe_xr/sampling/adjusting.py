"""A fit's adjustments, built from the data and laid out as the kernels take them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..adjustments import curvature, groups, kinship
from ..adjustments.noise import NoiseModel
from ..adjustments.terms import Block, Cohort, Floats, Term, by_draw
from ..adjustments.working import WorkingModel
from ..kernels.structs import Design, padded

# A term with more numbers than this in its components is redrawn on every fourth iteration only.
COSTLY = 50_000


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


def _background(terms: list[Term], design: Design) -> tuple[Any, ...]:
    starts: dict[int, int] = {}
    parts, shape = [np.zeros(0, np.float32)], []
    for term in terms:
        start, period = -1, 1
        if term.components is not None:
            if id(term.components) not in starts:  # kinship's terms share theirs
                starts[id(term.components)] = sum(map(len, parts))
                parts.append(term.components.ravel())
            start, period = (
                starts[id(term.components)],
                4 if term.size * term.levels > COSTLY else 1,
            )
        shape.append((term.levels, start, period))
    bounds = np.cumsum([(0, 0), *((len(term.multipliers), term.size) for term in terms)], axis=0)
    return (
        np.array(shape, np.int64),
        bounds.astype(np.int64),
        np.array([term.level for term in terms], np.int64),
        np.vstack([term.multipliers for term in terms]),
        np.concatenate(parts),
        *_trades(terms, design),
    )


@dataclass
class Adjusted:
    """The adjustments of one data set. The paper's model has none."""

    cohort: Cohort
    noise: NoiseModel | None
    gamma: Floats  # a rough estimate of the noise model
    blocks: list[Block]

    @classmethod
    def of(cls, cohort: Cohort, adjust: Any, moments: tuple[Floats, Floats]) -> "Adjusted":
        """Build them. `moments` has each gene's mean and sd."""
        noise = NoiseModel.of(cohort) if "noise" in adjust and cohort.k else None
        adjusted = cls(cohort, noise, noise.pilot(cohort.residual) if noise else np.zeros(0), [])
        builders = {
            "curvature": lambda: curvature.block(cohort),
            "groups": lambda: groups.block(cohort),
            "kinship": lambda: kinship.block(cohort, moments, adjusted.model_with),
        }
        for name, build in builders.items():
            if name in adjust and (block := build()):
                adjusted.blocks.append(block)
        return adjusted

    @property
    def terms(self) -> list[Term]:
        """The terms of all the blocks."""
        return [term for block in self.blocks for term in block.terms]

    @property
    def weight(self) -> Floats:
        """Roughly each sample's 1/s²."""
        return (
            np.exp(-2 * self.noise.columns @ self.gamma) if self.noise else np.ones(self.cohort.n)
        )

    @property
    def rivals_genes(self) -> bool:
        """Whether the background can stand in for any gene."""
        return any(block.variable != "curvature_effect" for block in self.blocks)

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
        extras: dict[str, Floats] = {}
        arrays: dict[str, Any] = {}
        if self.noise:
            columns = np.pad(self.noise.columns.T, [(0, 0), (0, padded(design.n) - design.n)])
            extras |= {"gamma": self.gamma, "per_scale": np.ones(padded(design.n))}
            arrays["scale"] = (columns, (columns**2).sum(axis=1))
        if terms := self.terms:
            variance = np.full(len(terms), 0.01 * typical_y**2)
            if self.rivals_genes:
                variance = np.maximum(
                    self.working.ratio * self.working.noise / y_scale**2, variance
                )
            extras |= {"variance": variance, "effects": np.zeros(sum(term.size for term in terms))}
            arrays["background"] = _background(terms, design)
        return extras, arrays

    def variables(self, extras: dict[str, Floats], y_scale: float) -> dict[str, Any]:
        """Return the posterior's variables, from draws of the extras over (chain, draw, place)."""
        found = {"noise_effect": by_draw(extras["gamma"], self.noise.back)} if self.noise else {}
        if self.blocks:
            found["background_sd"] = y_scale * np.sqrt(extras["variance"])
        start = 0
        for block in self.blocks:
            end = start + sum(term.size for term in block.terms)
            found[block.variable], start = (
                block.label(y_scale * extras["effects"][..., start:end]),
                end,
            )
        return found

    def coords(self) -> dict[str, Any]:
        """Return those variables' coordinates."""
        coords = dict(self.noise.coords) if self.noise else {}
        for block in self.blocks:
            coords |= {"term": [term.name for term in self.terms], **block.coords}
        return coords
