"""Curvature's second part: a linear spline in each continuous E, less what its square can fit."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from ...arrays import Floats
from ...schema import declare, labelled
from ..algebra import by_draw
from ..cohort import Cohort, NewSamples, positions
from .interface import Addition, Adjustment, Context, dense_term

SAMPLES_PER_KNOT = 5

KNOTS = 6

declare(
    spline_effect=(("chain", "draw", "knot"), "changes in the slope of E, at each knot"),
    knot_env=(("knot",), "the column of E"),
    knot_value=(("knot",), "where its slope changes"),
    knot_mean=(("knot",), "the constant that is taken out"),
    knot_square=(("knot",), "slope on the square of that column, which is taken out"),
    knot_on_env=(("knot", "env"), "slopes on E, which are taken out"),
    knot_on_covariate=(("knot", "covariate"), "slopes on W, which are taken out"),
)


class Spline(NamedTuple):
    """The hinges max(E − knot, 0) of one column of E."""

    env: int
    knots: Floats
    left: Floats  # (sample, knot): their residuals from the fixed effects and the square
    explained: Floats  # (1 + E + W + square, knot): what was taken out, for standardised columns


def knots_of(values: Floats, most: int) -> Floats:
    """Return evenly spaced quantiles, or every inner value where there are no more than that."""
    # A pile at either end, such as of the unexposed, would use up knots that bend nothing.
    inner = values[(values.min() < values) & (values < values.max())]
    count = min(most, len(inner) // SAMPLES_PER_KNOT)
    if len(distinct := np.unique(inner)) <= count:
        return distinct
    places = (np.arange(count) + 0.5) / max(count, 1) * len(inner)
    return np.unique(np.sort(inner)[places.astype(int)])


def splines(cohort: Cohort, most: int) -> list[Spline]:
    """Return one for each column of E that can bend in a way that its square cannot."""
    found = []
    for env, values in enumerate(np.asarray(cohort.data.E.values, float).T):
        if not len(knots := knots_of(values, most)):
            continue
        hinges = np.maximum(values[:, None] - knots, 0)
        beside = np.column_stack([cohort.fixed, cohort.fixed[:, 1 + env] ** 2])
        explained = np.linalg.lstsq(beside, hinges, 1e-9)[0]
        left = hinges - beside @ explained
        if (new := left.std(axis=0) > 1e-6 * cohort.sd[env]).any():
            found.append(Spline(env, knots[new], left[:, new], explained[:, new]))
    return found


def build(context: Context) -> Addition | None:
    """Return a term for each spline, so that a straight E does not pay for one that bends."""
    cohort, k = context.cohort, context.cohort.k
    if not (found := splines(cohort, context.model.knots)):
        return None
    labels = cohort.data.env.values
    terms, backs = zip(
        *(dense_term(f"spline({labels[s.env]})", s.left) for s in found), strict=True
    )
    env = np.concatenate([np.full(len(s.knots), s.env) for s in found])
    explained, back = np.hstack([s.explained for s in found]), block_diag(*backs)
    slopes = explained[1:-1].T / cohort.sd
    described = labelled(
        knot_env=labels[env],
        knot_value=np.concatenate([s.knots for s in found]),
        knot_mean=explained[0],
        knot_square=explained[-1] / cohort.sd[env] ** 2,
        knot_on_env=slopes[:, :k],
        knot_on_covariate=slopes[:, k:],
    )
    names = [f"{labels[s.env]}[{i}]" for s in found for i in range(len(s.knots))]
    return Addition({"knot": names, **described}, lambda effects: by_draw(effects, back), terms)


def columns(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return what `spline_effect` multiplies. Beyond the training range, the last piece goes on."""
    env, at = new.env[part], positions(post, "env", post.knot_env.values)
    hinges = np.maximum(env[:, at] - (post.knot_value.values - post.env_mean.values[at]), 0)
    fitted = (
        env @ post.knot_on_env.values.T + new.covariates[part] @ post.knot_on_covariate.values.T
    )
    return hinges - post.knot_mean.values - post.knot_square.values * env[:, at] ** 2 - fitted


SPLINE = Adjustment(build=build, variable="spline_effect", columns=columns)
