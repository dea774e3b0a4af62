"""Curvature: the products E × E and W × E, less what the fixed effects can fit of them; and splines."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..model import Settings
from ..schema import declare, labelled
from ..system.memory import require_memory
from .algebra import by_draw, clipped, orthonormal, strongest
from .cohort import Cohort, NewSamples, positions
from .interface import LEVEL, Addition, Adjustment, Basis, Check, Residuals, dense_term
from .spline import SPLINE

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
    pairs = np.array(np.triu_indices(cohort.k, 0, len(cohort.sd)))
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
    labels = [*cohort.data.env.values, *cohort.data.covariate.values]
    return [f"{labels[a]}²" if a == b else f"{labels[a]} × {labels[b]}" for a, b in pairs.T]


def choose(cohort: Cohort, _settings: Settings) -> tuple[bool, str]:
    """Take it whenever there is a product."""
    return (True, "E and W may act together") if products(cohort)[1].size else (False, "")


def build(basis: Basis) -> Addition | None:
    """Return one term, or None if there is no product that the fixed effects do not fit."""
    pairs, left, explained = products(cohort := basis.cohort)
    if not left.size:
        return None
    term, back = dense_term("curvature", left)
    labels, k = np.array([*cohort.data.env.values, *cohort.data.covariate.values]), cohort.k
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


def check(seen: Residuals, _settings: Settings) -> Check:
    """Test products of E and W beside the selected effects, which may have taken their place."""
    cohort = seen.cohort
    if cohort.k * len(cohort.sd) * cohort.n > 2**27:
        return Check("curvature", False, "not checked: E and W have too many products")
    pairs, left, _ = products(cohort)
    if not left.size:
        return Check("curvature", False, "E and W have no products")
    basis = orthonormal(cohort.fixed, seen.columns)
    best, p = strongest(left, clipped(seen.standard - np.median(seen.standard), 2.5), basis)
    name = product_names(cohort, pairs[:, [best]])[0]
    verb = "follows" if p < LEVEL else "comes nearest to following"
    return Check("curvature", p < LEVEL, f"the trait {verb} {name}, which the model lacks", p)


ADJUSTMENT = Adjustment(
    choose,
    build=build,
    variable="curvature_effect",
    columns=columns,
    check_after=check,
    further=(SPLINE,),
)
