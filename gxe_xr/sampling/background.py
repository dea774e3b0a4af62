"""A fit's adjustments, laid out as the kernels take them."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..kernels.structs import Background, Design, NoiseScale
from ..model.adjusted import Adjusted
from ..model.strata import shared_strata
from ..model.working import RandomTerm

# A term with more numbers than this in its components is redrawn on every fourth iteration only, as is
# one with so many in its multipliers.
COSTLY, MANY_MULTIPLIERS = 50_000, 400_000
LEAST_SAMPLES = 5  # for a median that an outlier does not move


def _trades(terms: list[RandomTerm], design: Design) -> tuple[Any, Floats]:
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


def _among_levels(term: RandomTerm, design: Design) -> float:
    """Return the variance of the outcome's medians in a term's larger levels, if it shifts them.

    A chain that starts far below that takes a far level for noise, and does not find its way out.
    """
    if term.components is not None or (term.multipliers != 1).any():
        return 0.0
    levels = pd.Series(design.y[: design.n]).groupby(term.level).agg(["median", "size"])
    medians = levels["median"][levels["size"] >= LEAST_SAMPLES]
    return float(medians.var()) if len(medians) > 1 else 0.0


def _background(terms: list[RandomTerm], design: Design) -> Background:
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


def for_kernels(
    adjusted: Adjusted, design: Design, y_scale: float, typical_y: float
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """Return the starting values of the extras, and the problem's `scale` and `background`."""
    extras, parts = dict[str, Floats](), dict[str, Any]()
    scale = NoiseScale()
    if "weights" in adjusted.cohort.data.variables:
        root = np.pad(adjusted.cohort.weight**0.5, (0, len(design.y) - design.n), constant_values=1)
        scale = parts["scale"] = NoiseScale(root)
    if adjusted.log_scale:
        columns = np.pad(adjusted.log_scale[0].T, [(0, 0), (0, len(design.y) - design.n)])
        extras |= {"gamma": adjusted.log_scale[1], "per_scale": np.ones(len(design.y))}
        squares, strata = (columns**2).sum(axis=1), shared_strata(design.strata, columns)
        parts["scale"] = scale._replace(columns=columns, squares=squares, strata=strata)
    if terms := adjusted.random_terms:
        variance = np.full(len(terms), 0.01 * typical_y**2)
        if adjusted.stands_in:
            variance = np.maximum(
                adjusted.working.ratio * adjusted.working.noise / y_scale**2, variance
            )
        variance = np.maximum(variance, [_among_levels(term, design) for term in terms])
        extras |= {"variance": variance, "effects": np.zeros(sum(term.size for term in terms))}
        parts["background"] = _background(terms, design)
    return extras, parts
