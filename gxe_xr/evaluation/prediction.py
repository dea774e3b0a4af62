"""Predictions, their intervals, and the likelihood of each outcome."""

import numpy as np
import xarray as xr

from ..data.checks import check_finite
from ..intervals import BOUNDS, tails
from ..posterior.draws import BetaDraws
from ..system.memory import require_memory
from .noise import Noise
from .predictors import Predictors

# Predictive intervals mix over this many draws at most, evenly spaced.
MOST_DRAWS = 1000


def predict(
    post: xr.Dataset, data: xr.Dataset, *, prob: float | None = None, estimate: str = "median"
) -> xr.DataArray:
    """Predict the outcome from the posterior medians of the coefficients.

    Genes and columns are matched by label, and categories by name. Centring and missing genotypes use
    the training means, so a sample's prediction does not depend on the other samples. Genes that count
    the other allele are flipped. Adjustments count too: a subject or group that the fit has seen gets
    its own effect, and any other gets a wider interval.

    Parameters
    ----------
    post
        A posterior. A robust method predicts its `quantile` of the outcome.
    data
        Data, whose ``y`` is not used.
    prob
        Also give the equal-tailed posterior predictive interval with this probability.
    estimate
        ``"mean"`` uses posterior means instead. Prefer it under strong linkage: an effect that several
        genes share has a median of zero in each, and so is lost.

    Returns
    -------
    xarray.DataArray
        Over ``sample``. With `prob`, the coordinates ``lower`` and ``upper`` hold the interval.
    """
    if estimate not in ("median", "mean"):
        raise ValueError(f"`estimate` must be 'median' or 'mean', not {estimate!r}.")
    levels = None if prob is None else tails(prob)
    predictors = Predictors.matched(post, data)
    draws = BetaDraws.of(predictors.post)
    if estimate == "median":
        point = predictors.point(draws.quantiles([0.5])[0], np.median)
    else:
        point = predictors.point(draws.moments()[0], np.mean)
    result = xr.DataArray(point, predictors.data.y.coords, "sample", name="predicted")
    if levels is None:
        return result

    rows = np.unique(np.linspace(0, draws.matrix.shape[0] - 1, MOST_DRAWS).round().astype(int))
    others, bounds = (
        {k: v[rows] for k, v in predictors.coefficients().items()},
        np.zeros((2, len(point))),
    )
    for part, values in predictors.fitted(others, draws.matrix[rows]):
        noise = Noise.of(predictors, rows, part)
        bounds[:, part] = [noise.mixture_quantile(values, level) for level in levels]
    coords = {name: ("sample", bound) for name, bound in zip(BOUNDS, bounds, strict=True)}
    return result.assign_coords(coords).assign_attrs(prob=prob)


def log_likelihood(post: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """Return the log density of each sample's outcome under each draw.

    It is given the effects of the groups that the fit has seen, and averages over those of others.

    Parameters
    ----------
    post
        A posterior.
    data
        Data with an outcome.

    Returns
    -------
    xarray.DataArray
        Over ``(chain, draw, sample)``, for the outcome in the user's units.
    """
    predictors = Predictors.matched(post, data)
    post, data = predictors.post, predictors.data
    check_finite(data, "y")
    count = post.intercept.size
    require_memory(8 * count * data.sizes["sample"], "The log likelihood", "Select fewer draws.")
    result = np.zeros((count, data.sizes["sample"]))
    for part, values in predictors.fitted(predictors.coefficients(), BetaDraws.of(post).matrix):
        noise = Noise.of(predictors, slice(None), part)
        result[:, part] = noise.log("pdf", data.y.values[part] - values)
    coords = {"chain": post.chain.values, "draw": post.draw.values, "sample": data["sample"].values}
    return xr.DataArray(result.reshape(*post.intercept.shape, -1), coords, tuple(coords), name="y")
