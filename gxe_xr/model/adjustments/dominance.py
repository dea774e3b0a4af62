"""Dominance: a heterozygote that is not midway, or for expression a curve in the gene. It can interact.

A gene's dominance is minus its square, less the straight line that fits that. So its effect is how far a
heterozygote lies above the mean of the homozygotes, and the main effect stays the average one.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Floats
from ...schema import MAIN, declare
from .. import Request
from ..cohort import Cohort
from ..terms import CONSTANT, LINEAR, Term
from .interface import Adjustment

MOST_LEVELS = 32

declare(
    dominance_offset=(("gene",), "with g centred, dominance is this + slope × g − g²"),
    dominance_slope=(("gene",), "that slope"),
)


def choose(cohort: Cohort, request: Request) -> tuple[bool, str]:
    """Take it unless the lines are inbred."""
    return request.method.spike and not cohort.is_inbred, ""


def rare_terms(cohort: Cohort) -> Iterator[Term]:
    """Yield dominance, and its interaction with each factor but an index, which the trial covers."""
    yield Term(
        f"dominance[{MAIN}]",
        [f"dominance[{MAIN}]"],
        CONSTANT,
        is_squared=True,
        counts_as=["dominance"],
    )
    for factor, own in cohort.factors.items():
        if len(own) < MOST_LEVELS and factor not in cohort.indices:
            env = cohort.data.env.values[own].astype(str).tolist()
            effects, columns = (
                [f"dominance[{k}]" for k in env],
                [f"interaction[{factor}]", "dominance"],
            )
            yield Term(
                f"dominance[{factor}]", effects, LINEAR, env, is_squared=True, counts_as=columns
            )


def line_of_square(centred: Floats) -> Floats:
    """Return the offset and the slope of each of (sample, gene)."""
    around = centred - centred.mean(axis=0)
    slope = (around * centred**2).sum(axis=0) / ((around**2).sum(axis=0) + 1e-300)
    return np.array([(centred**2 - slope * centred).mean(axis=0), slope])


def dominance(centred: Floats, offset: Any, slope: Any) -> Floats:
    """Code (..., gene)."""
    return offset + (slope - centred) * centred


def dominance_in(post: xr.Dataset, genes: np.ndarray, centred: Floats) -> Floats:
    """Do so for some of a posterior's genes."""
    if "dominance_offset" not in post.coords:
        raise ValueError("`post` has lost 'dominance_offset', which its dominance needs.")
    return dominance(
        centred, post.dominance_offset.values[genes], post.dominance_slope.values[genes]
    )


ADJUSTMENT = Adjustment(choose, rare_terms=rare_terms)
