"""Amplification: an E that scales all main effects alike, by 1 + a·E.

It takes many loci to show that. One locus's interaction fits as well, and then it should stay its own.
"""

import numpy as np
import xarray as xr

from ...arrays import Floats
from ...schema import declare, labelled
from .. import Request
from ..cohort import Cohort
from ..first_scan import locus_variances
from .interface import Adjustment
from .shapes import continuous

PRIOR_SD = 0.3  # of a, for an sd of E
LEAST_LOCI = 8
LARGEST_SHARE = 1 / 3  # of the loci's variance, for one of them

declare(
    amplification=(("chain", "draw", "env"), "relative change in all main effects, per unit of E"),
    env_low=(("env",), "a low value of E, from which amplification is reported"),
    env_high=(("env",), "a high value of E, to which it is reported"),
)


def too_few_loci(cohort: Cohort) -> str:
    """Say why these data cannot tell amplification from a locus's own interaction, if they cannot."""
    found = cohort.once(locus_variances)
    if len(found) < LEAST_LOCI:
        return f"it takes {LEAST_LOCI} loci to show, and a first scan finds {len(found)}"
    if found.max() > LARGEST_SHARE * found.sum():
        return "one locus outweighs the others, so its own interactions could not be told from it"
    return ""


def choose(cohort: Cohort, _request: Request) -> tuple[bool, str]:
    """Take it if the trait has many loci."""
    if not cohort.k:
        return False, ""
    if why := too_few_loci(cohort):
        return False, f"No amplification: {why}."
    return True, "the trait has many loci, which E may scale alike"


def refuse(data: xr.Dataset) -> None:
    """Refuse data with no E."""
    if not data.sizes["env"]:
        raise ValueError(
            "`adjust` holds 'amplification', but there is no E to amplify. Give `env`."
        )


def reported_span(cohort: Cohort, weight: Floats) -> dict[str, xr.Variable]:
    """Return the ends of E's middle two thirds, or its only values.

    The samples count by their precision, since that is where a straight line fits a curved multiplier.
    """
    env, middle = cohort.data.E.values.astype(float), continuous(cohort)
    ends = np.array([env.min(axis=0), env.max(axis=0)])
    for e in middle:
        order = np.argsort(env[:, e], kind="stable")
        places = np.searchsorted(np.cumsum(weight[order]), weight.sum() * np.array([1, 5]) / 6)
        if np.ptp(found := env[order[places], e]) > 0:
            ends[:, e] = found
    return labelled(env_low=ends[0], env_high=ends[1])


ADJUSTMENT = Adjustment(choose, refuse, variable="amplification")
