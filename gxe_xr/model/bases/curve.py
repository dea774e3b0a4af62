"""A curved interaction: what a smooth function of a number has beyond a straight line.

The function is linear between knots, and a priori a random walk along them, so it can be a U or a step.
Its effects are that walk's leading components, which have one slab. Beyond the data it stays level.
"""

import numpy as np

from ...arrays import Floats
from ..algebra import left_of, orthonormal, signed
from ..terms import CURVE, Term

KNOTS, COMPONENTS = 16, 8


def _hats(x: Floats, knots: Floats) -> Floats:
    return np.column_stack([np.interp(x, knots, each) for each in np.eye(len(knots))])


def curve_term(factor: str, label: str, centred: Floats) -> Term:
    """Return the term for a column of E that has three values or more."""
    knots = np.unique(centred)
    if (
        len(knots) > KNOTS
    ):  # halfway between even steps in rank and in value, so a long tail has some
        rank = np.searchsorted(np.sort(centred), knots) / len(centred)
        knots = np.interp(
            np.linspace(0, 1, KNOTS), (rank + (knots - knots[0]) / np.ptp(knots)) / 2, knots
        )
        knots[-1] = centred.max()
    line = np.column_stack([np.ones(len(centred)), centred])
    walk = _hats(centred, knots) @ np.tri(len(knots))[:, 1:]
    left = left_of(walk, orthonormal(line))
    sizes, vectors = np.linalg.eigh(-left.T @ left / len(left))
    count = min(COMPONENTS, len(knots) - 2)
    steps = signed(vectors[:, :count]) / np.sqrt(-sizes[0])
    heights = np.tri(len(knots))[:, 1:] @ steps
    heights -= (
        np.column_stack([np.ones(len(knots)), knots]) @ np.linalg.lstsq(line, walk @ steps)[0]
    )
    name, parameters = (
        f"curved[{factor}]",
        {"knots": knots.tolist(), "heights": heights.T.round(6).tolist()},
    )
    effects = [f"{name}[{i + 1}]" for i in range(count)]
    return Term(
        name, effects, CURVE, [label], parameters, counts_as=[f"interaction[{factor}]", name]
    )


def values(term: Term, centred: Floats) -> Floats:
    """Interpolate each component."""
    knots, heights = term.parameters["knots"], term.parameters["heights"]
    return np.column_stack([np.interp(centred[:, 0], knots, each) for each in heights])
