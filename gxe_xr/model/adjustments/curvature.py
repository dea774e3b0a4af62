"""Curvature: the products E × E and W × E, less what the fixed effects can fit of them; and splines."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...arrays import Floats
from ...schema import declare, labelled
from ...system.memory import require_memory
from .. import Model, Request
from ..algebra import by_draw
from ..cohort import Cohort, NewSamples, positions
from .following import followed
from .interface import LEVEL, Addition, Adjustment, Check, Context, Residuals, dense_term
from .shapes import (
    TOO_MANY,
    are_too_many,
    bends,
    continuous,
    labels_of,
    product_pairs,
    steps,
    written,
)
from .spline import KNOTS, SPLINE, splines

# Of the residuals' variance. With enough samples, any spline is a little wrong.
LEAST_SHARE = 0.005

declare(
    curvature_effect=(("chain", "draw", "product"), "effects of products of E and W"),
    product_first=(("product",), "the column of E"),
    product_second=(("product",), "the column that it multiplies"),
    product_within_env=(("product",), "whether that is of E, and not of W"),
    product_mean=(("product",), "training mean, which is taken out"),
    product_env=(("product", "env"), "slopes on E, which are taken out"),
    product_covariate=(("product", "covariate"), "slopes on W, which are taken out"),
)


def products(cohort: Cohort) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Return the (2, product) columns that are multiplied, the residuals, and what was taken out."""
    pairs = product_pairs(cohort)
    require_memory(
        40.0 * cohort.n * pairs.shape[1],
        f"Adjusting for curvature with {pairs.shape[1]:,} products",
        "Merge categories, or give `adjust` as a list without 'curvature'.",
    )
    raw = cohort.centred[:, pairs[0]] * cohort.centred[:, pairs[1]]
    explained = np.linalg.lstsq(cohort.fixed, raw)[0]
    left = raw - cohort.fixed @ explained
    # The square of a dummy variable, or the product of two of one factor, is nothing new.
    new = left.std(axis=0) > 1e-7 * cohort.sd[pairs[0]] * cohort.sd[pairs[1]]
    return pairs[:, new], left[:, new], explained[:, new]


def product_names(cohort: Cohort, pairs: NDArray[np.intp]) -> list[str]:
    """Name products for a person."""
    labels = labels_of(cohort)
    return [f"{labels[a]}²" if a == b else f"{labels[a]} × {labels[b]}" for a, b in pairs.T]


def choose(cohort: Cohort, _request: Request) -> tuple[bool, str]:
    """Take it whenever there is a product."""
    return (True, "E and W may act together") if products(cohort)[1].size else (False, "")


def build(context: Context) -> Addition | None:
    """Return one term, or None if there is no product that the fixed effects do not fit."""
    pairs, left, explained = products(cohort := context.cohort)
    if not left.size:
        return None
    term, back = dense_term("curvature", left)
    labels, k = np.array(labels_of(cohort)), cohort.k
    slopes = explained[1:].T / cohort.sd
    described = labelled(
        product_first=labels[pairs[0]],
        product_second=labels[pairs[1]],
        product_within_env=pairs[1] < k,
        product_mean=explained[0],
        product_env=slopes[:, :k],
        product_covariate=slopes[:, k:],
    )
    coords = {"product": product_names(cohort, pairs), **described}
    return Addition(coords, lambda effects: by_draw(effects, back), [term])


def columns(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return what `curvature_effect` multiplies."""
    env, covariates, within = new.env[part], new.covariates[part], post.product_within_env.values
    second = np.empty((len(env), len(within)))
    second[:, within] = env[:, positions(post, "env", post.product_second.values[within])]
    others = positions(post, "covariate", post.product_second.values[~within])
    second[:, ~within] = covariates[:, others]
    raw = env[:, positions(post, "env", post.product_first.values)] * second
    fitted = env @ post.product_env.values.T + covariates @ post.product_covariate.values.T
    return raw - post.product_mean.values - fitted


def _modelled(cohort: Cohort, knots: int) -> dict[str, Floats]:
    """Return the adjustment's columns by name."""
    pairs, left, _ = products(cohort)
    shapes = dict(zip(product_names(cohort, pairs), left.T, strict=True))
    for each in splines(cohort, knots):
        for knot, column in zip(written(each.knots), each.left.T, strict=True):
            shapes[f"a curve in {labels_of(cohort)[each.env]} near {knot}"] = column
    return shapes


def check(seen: Residuals, _model: Model) -> Check:
    """Test the columns that the adjustment would add."""
    if are_too_many(seen.cohort):
        return Check("curvature", False, TOO_MANY)
    if not (shapes := _modelled(seen.cohort, KNOTS)):
        return Check("curvature", False, "no numeric factor or covariate could curve")
    # Where E is skewed, plain bends rest on more samples than a square does.
    name, _, p = followed(seen, shapes | bends(seen.cohort, KNOTS))
    verb = "follows" if p < LEVEL else "comes nearest to following"
    return Check("curvature", p < LEVEL, f"the trait {verb} {name}, which the model lacks", p)


def check_left(seen: Residuals, model: Model) -> Check:
    """Test finer shapes than the model's, and curves that differ with another column."""
    if are_too_many(cohort := seen.cohort):
        return Check("curvature", False, f"adjusted for, and {TOO_MANY}")
    shapes, labels, z = steps(cohort) | bends(cohort), labels_of(cohort), cohort.fixed[:, 1:]
    for a in continuous(cohort):
        shapes |= {
            f"{labels[a]}² × {b}": z[:, a] ** 2 * z[:, i] for i, b in enumerate(labels) if i != a
        }
    if not shapes:
        return Check("curvature", False, "adjusted for")
    name, share, p = followed(seen, shapes, *_modelled(cohort, model.knots).values())
    if p >= LEVEL or share < LEAST_SHARE:
        return Check("curvature", False, "adjusted for, and no other curve is left that matters", p)
    remedy = "Plot the residuals along that factor, and add their shape to `covariates`."
    words = f"beyond the adjustment for curvature, the trait follows {name}"
    return Check("curvature", True, words, p, remedy)


ADJUSTMENT = Adjustment(
    choose, build=build, variable="curvature_effect", columns=columns,
    check_after=check, check_left=check_left, further=(SPLINE,),
)  # fmt: skip
