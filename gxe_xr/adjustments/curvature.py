"""Curvature: the products E × E and W × E, less what the fixed effects can fit of them."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..schema import labelled
from ..system.memory import require_memory
from .terms import Block, Cohort, Floats, NewSamples, Term, by_draw, positions, signed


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


def block(cohort: Cohort) -> Block | None:
    """Return the block, or None if there is no product that the fixed effects do not fit."""
    pairs, left, explained = products(cohort)
    if not left.size:
        return None
    scale = np.sqrt((left**2).mean(axis=0) * left.shape[1])
    standard = left / scale
    # Orthogonal components have the same prior, and can be drawn one by one without crawling.
    ties = np.diag(np.arange(len(scale)) / 1e6)
    rotation = signed(np.linalg.eigh(standard.T @ standard + ties)[1])
    components = (standard @ rotation).T.astype(np.float32)
    term = Term("curvature", np.arange(cohort.n), np.ones((1, cohort.n)), components)
    labels, k = np.array([*cohort.data.env.values, *cohort.data.covariate.values]), cohort.k
    slopes = explained[1:].T / cohort.sd
    coords = labelled(
        product_first=labels[pairs[0]],
        product_second=labels[pairs[1]],
        product_within_env=pairs[1] < k,
        product_mean=explained[0],
        product_env=slopes[:, :k],
        product_covariate=slopes[:, k:],
    )
    return Block(
        [term],
        "curvature_effect",
        {"product": product_names(cohort, pairs), **coords},
        lambda effects: by_draw(effects, rotation.T / scale),
    )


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
