"""Dominance: a heterozygote that is not midway, or for expression a curve in the gene. It can interact.

A gene's dominance is minus its square, less the straight line that fits that. So its effect is how far a
heterozygote lies above the mean of the homozygotes, and the main effect stays the average one.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Floats, Ints
from ...schema import MAIN, declare
from .. import Request
from ..cohort import Cohort, NewSamples
from ..terms import CONSTANT, LINEAR, Term
from .interface import Adjustment

MOST_LEVELS = 32

declare(
    dominance_offset=(("gene",), "with g centred, dominance is this + slope × g − g²"),
    dominance_slope=(("gene",), "that slope"),
)


def choose(cohort: Cohort, request: Request) -> tuple[bool, str]:
    """Take it unless the lines are inbred."""
    is_taken = request.method.spike and not cohort.is_inbred
    return is_taken, "at any gene that shows it" * is_taken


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


def line_of_square(centred: Floats, unknown: Floats) -> Floats:
    """Return the offset and the slope of each of (sample, gene)."""
    around, square = centred - centred.mean(axis=0), centred**2 + unknown
    slope = (around * square).sum(axis=0) / ((around**2).sum(axis=0) + 1e-300)
    return np.array([(square - slope * centred).mean(axis=0), slope])


def dominance(centred: Floats, offset: Any, slope: Any, unknown: Any = 0.0) -> Floats:
    """Code (..., gene). A filled call needs its `unknown` variance, or it would pass for a heterozygote."""
    return offset + (slope - centred) * centred - unknown


def dominance_in(post: xr.Dataset, new: NewSamples, genes: Ints, rows: slice) -> Floats:
    """Do so for some of a posterior's genes. A gene with no fill has its whole variance, the offset."""
    if "dominance_offset" not in post.coords:
        raise ValueError("`post` has lost 'dominance_offset', which its dominance needs.")
    offset, slope = post.dominance_offset.values[genes], post.dominance_slope.values[genes]
    unknown = new.unknown(genes, rows)
    return dominance(
        new.genes(genes, rows), offset, slope, np.where(np.isnan(unknown), offset, unknown)
    )


ADJUSTMENT = Adjustment(choose, rare_terms=rare_terms)
