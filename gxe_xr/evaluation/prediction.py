"""Predictions, their intervals, and the likelihood of each outcome."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.indices import trial_name, trial_of
from ..data.requirements import check_finite
from ..data.traits.survival import Survival
from ..data.trial_design import labels_of_plots
from ..errors import InterpretationWarning, few, warn
from ..findings.bounds import BOUNDS, tails
from ..model import Model
from ..posterior.checking import as_posterior
from ..posterior.draws import BetaDraws
from ..schema import as_data
from ..system.memory import require_memory
from .known_trials import in_known_trials
from .new_coding import warn_of_other_coding
from .noise import Noise
from .predictors import Predictors

# Predictive intervals mix over this many draws at most, evenly spaced.
MOST_DRAWS = 1000


def _mixed_draws(predictors: Predictors, draws: BetaDraws) -> Iterator[tuple[slice, Floats, Noise]]:
    rows = np.unique(np.linspace(0, draws.matrix.shape[0] - 1, MOST_DRAWS).round().astype(int))
    others = {name: values[rows] for name, values in predictors.coefficients().items()}
    for part, fitted in predictors.fitted(others, draws.matrix[rows]):
        yield part, fitted, Noise.of(predictors, rows, part)


def _survival_curves(
    predictors: Predictors, draws: BetaDraws, times: Any, levels: Any
) -> xr.DataArray:
    times = np.atleast_1d(times)
    if times.ndim > 1 or times.dtype.kind not in "iuf" or not (times >= 0).all():
        raise ValueError(f"`times` must be a list of numbers from 0 up, not {few(times.flat)}.")
    curves = np.ones((3, len(predictors.fixed), len(times)))
    for part, fitted, noise in _mixed_draws(predictors, draws):
        for t in np.flatnonzero(times):
            alive = np.exp(noise.log("sf", np.log(times[t]) - fitted))
            curves[:, part, t] = [alive.mean(axis=0), *np.quantile(alive, levels or [0, 1], axis=0)]
    dims, coords = ("sample", "time"), {**predictors.data.y.coords, "time": times}
    coords |= labels_of_plots(predictors.data)
    if levels:
        coords |= {name: (dims, bound) for name, bound in zip(BOUNDS, curves[1:], strict=True)}
    return xr.DataArray(curves[0], coords, dims, name="survival")


def _warn_of_new_trials(predictors: Predictors) -> None:
    """Name them, since one may be a known trial that is misspelt."""
    if not (is_new := predictors.new.in_new_trial).any():
        return
    name, labels = trial_name(predictors.post), trial_of(predictors.data, predictors.post)[1]
    what = f"no {name!r}"
    if labels is not None:
        what = f"{few(np.unique(labels[is_new]))} in {name!r}, which the fit has not seen"
    words = f"`data` has {what}. Those samples are predicted for a new trial, from its indices."
    warn(words, InterpretationWarning)


def point_prediction(predictors: Predictors, estimate: str) -> Floats:
    """Return the outcome at the coefficients' posterior "median" or "mean"."""
    draws, shown = BetaDraws.of(predictors.post), Model.of(predictors.post).trait.inverse_link
    if estimate == "median":
        return shown(predictors.point(draws.quantiles([0.5])[0], np.median))
    return shown(predictors.point(draws.moments()[0], np.mean))


def predict(
    post: xr.Dataset,
    data: xr.Dataset,
    *,
    prob: float | None = None,
    estimate: str = "mean",
    times: Any = None,
) -> xr.DataArray:
    """Predict the outcome from the posterior means of the coefficients.

    Genes and columns are matched by label, and categories by name. Centring and missing genotypes use
    the training means or the fit's own fills, so a sample's prediction does not depend on the others. Genes
    that count the other allele are flipped. Adjustments count too: a subject or group that the fit has seen
    gets its own effect, and any other gets a wider interval.

    Parameters
    ----------
    post
        A posterior. A robust method predicts its `quantile` of the outcome.
    data
        Data, whose ``y`` is not used. If the fit is of a trial and they have genes but no trial, each
        individual is predicted in each of the fit's trials.
    prob
        Also give the equal-tailed posterior predictive interval with this probability.
    estimate
        ``"median"`` uses posterior medians, as the paper does. They lose an effect that linked genes share,
        since its median is zero in each.
    times
        For a survival trait, give instead the posterior mean probability of outliving each of these.

    Returns
    -------
    xarray.DataArray
        Over ``sample``. With `prob`, the coordinates ``lower`` and ``upper`` hold the interval. A
        binary trait gives the probability of the case, with its credible interval; a survival trait
        the median time, or that at its `quantile`; and a limited one the value as if there were no
        limit. Repeated individuals have the coordinates ``subject`` and ``sample_trial``. With `times`,
        it is over ``(sample, time)``.
    """
    if estimate not in ("median", "mean"):
        raise ValueError(f"`estimate` must be 'median' or 'mean', not {estimate!r}.")
    levels = None if prob is None else tails(prob)
    post = as_posterior(post)
    predictors = Predictors.matched(post, in_known_trials(post, as_data(data)))
    warn_of_other_coding(predictors.post, predictors.new)
    draws, trait = BetaDraws.of(predictors.post), Model.of(predictors.post).trait
    _warn_of_new_trials(predictors)
    if times is not None:
        if not isinstance(trait, Survival):
            raise ValueError(
                "`times` is for a survival trait, and `post` was fitted with no `event`."
            )
        return _survival_curves(predictors, draws, times, levels)
    point = point_prediction(predictors, estimate)
    shown, attrs = trait.inverse_link, ({"trait": trait.kind} if trait.ratio else {}) | trait.attrs
    result = xr.DataArray(point, predictors.data.y.coords, "sample", "predicted", attrs)
    result = result.assign_coords(labels_of_plots(predictors.data))
    if levels is None:
        return result

    bounds = np.zeros((2, len(point)))
    for part, fitted, noise in _mixed_draws(predictors, draws):
        if trait.has_scale:
            bounds[:, part] = [noise.mixture_quantile(fitted, level) for level in levels]
        else:
            bounds[:, part] = np.quantile(noise.shifted(fitted), levels, axis=0)
    coords = {name: ("sample", shown(bound)) for name, bound in zip(BOUNDS, bounds, strict=True)}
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
        Over ``(chain, draw, sample)``, for the outcome in the user's units. A binary or censored
        outcome has a log probability.
    """
    predictors = Predictors.matched(post, data)
    post, data = predictors.post, predictors.data
    check_finite(data, "y")
    trait, count = Model.of(post).trait, post.intercept.size
    y, side = trait.known_sides(trait.modelled(data))
    require_memory(8 * count * data.sizes["sample"], "The log likelihood", "Select fewer draws.")
    result = np.zeros((count, data.sizes["sample"]))
    for part, values in predictors.fitted(predictors.coefficients(), BetaDraws.of(post).matrix):
        noise = Noise.of(predictors, slice(None), part)
        for value, what in [(0, "pdf"), (-1, "cdf"), (1, "sf")]:
            if (chosen := side[part] == value).any():
                result[:, part][:, chosen] = noise.log(what, y[part] - values)[:, chosen]
    result += trait.log_jacobian(y) * (side == 0)
    coords = {"chain": post.chain.values, "draw": post.draw.values, "sample": data["sample"].values}
    return xr.DataArray(result.reshape(*post.intercept.shape, -1), coords, tuple(coords), name="y")
