"""Prediction, prediction error, and the accuracy of a selection."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from .data.checks import check_finite
from .data.factors import recode
from .data.genes import observed_genes
from .errors import few
from .intervals import BOUNDS, tails
from .posterior.checking import as_posterior, require_unique, with_all_effects
from .posterior.draws import BetaDraws
from .posterior.noise import Noise
from .schema import CELL_DIMS, as_data, as_selection, cells_of
from .system.memory import batches, require_memory

Floats = NDArray[np.float64]
# Predictive intervals mix over this many draws at most, evenly spaced.
MOST_DRAWS = 1000


def _flipped(post: xr.Dataset, data: xr.Dataset, columns: Any) -> NDArray[np.bool_]:
    """Tell for which genes the data count the other allele, and refuse different alleles."""
    names = ("counted_allele", "other_allele")
    if not all(name in dataset.coords for dataset in (post, data) for name in names):
        return np.zeros(len(columns), bool)
    counted, other = (np.char.upper(post[name].values.astype(str)) for name in names)
    new_counted, new_other = (
        np.char.upper(data[name].values[columns].astype(str)) for name in names
    )

    def agree(a: Any, b: Any) -> Any:  # a file of few samples may not know the second allele
        return (a == b) | np.isin(a, ["", "0", "."]) | np.isin(b, ["", "0", "."])

    same = agree(counted, new_counted) & agree(other, new_other)
    flipped = ~same & agree(counted, new_other) & agree(other, new_counted)
    flipped &= (counted == new_other) | (other == new_counted)  # two unknowns prove nothing
    if (wrong := np.flatnonzero(~same & ~flipped)).size:
        j = wrong[0]
        raise ValueError(
            f"`data` has other alleles than the model for {few(post.gene.values[wrong])}: "
            f"{new_counted[j]}/{new_other[j]} against {counted[j]}/{other[j]}. Put both on the same "
            "strand and genome build."
        )
    return flipped


class _Predictors(NamedTuple):
    """New data, matched to a posterior and centred on its training means."""

    post: xr.Dataset
    data: xr.Dataset
    columns: NDArray[np.intp]
    flipped: NDArray[np.bool_]
    fixed: Floats  # (sample, 1 + env + covariate)

    @classmethod
    def matched(cls, post: xr.Dataset, data: xr.Dataset) -> "_Predictors":
        post, data = with_all_effects(as_posterior(post)), as_data(data).compute()
        require_unique(post, "gene")
        columns = data.indexes["gene"].get_indexer(post.indexes["gene"])
        if (columns < 0).any():
            raise ValueError(
                f"`data` lacks {(columns < 0).sum():,} genes that the model was fitted with: "
                f"{few(post.gene.values[columns < 0])}. Add them, or leave them out of the "
                "prediction with post.sel(gene=...)."
            )
        for name in "GEW":
            check_finite(data, name)
        centred = [
            recode(data, post, dim) - post[f"{dim}_mean"].values for dim in ("env", "covariate")
        ]
        fixed = np.column_stack([np.ones(data.sizes["sample"]), *centred])
        return cls(post, data, columns, _flipped(post, data, columns), fixed)

    def fixed_draws(self) -> Floats:
        """Return (draw, column of `fixed`). The intercept is moved to the mean of W."""
        post = self.post
        centre = post.intercept.values + post.alpha.values @ post.covariate_mean.values
        every = np.concatenate([centre[..., None], post.theta.values, post.alpha.values], axis=-1)
        return every.reshape(-1, every.shape[-1])

    def fitted(self, fixed: Floats, beta: Any) -> Iterator[tuple[slice, Floats]]:
        """Yield batches of (draw, sample), for rows of fixed effects and of sparse beta."""
        n_effects = self.post.sizes["effect"]
        genes = np.unique(np.flatnonzero(np.diff(beta.indptr)) // n_effects)
        by_effect = [beta[:, genes * n_effects + e].tocsr() for e in range(n_effects)]
        for part in batches(len(self.fixed), max(len(genes), len(fixed))):
            g = observed_genes(self.data, self.columns[genes], part)
            g = np.where(self.flipped[genes], 2 - g, g) - self.post.gene_mean.values[genes]
            g = np.ascontiguousarray(np.nan_to_num(g).T)
            total = fixed @ self.fixed[part].T
            for e, matrix in enumerate(by_effect):
                total += (matrix @ g) * self.fixed[part, e]
            yield part, total


def predict(
    post: xr.Dataset, data: xr.Dataset, *, prob: float | None = None, estimate: str = "median"
) -> xr.DataArray:
    """Predict the outcome from the posterior medians of the coefficients.

    Genes and columns are matched by label, and categories by name. Centring and missing genotypes use
    the training means, so a sample's prediction does not depend on the other samples. Genes that count
    the other allele are flipped.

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
    predictors = _Predictors.matched(post, data)
    draws, fixed = BetaDraws.of(predictors.post), predictors.fixed_draws()
    point = np.zeros(len(predictors.fixed))
    if estimate == "median":
        centres, beta = np.median(fixed, axis=0), draws.quantiles([0.5])[0]
    else:
        centres, beta = fixed.mean(axis=0), draws.moments()[0]
    for part, values in predictors.fitted(centres[None], sparse.csc_array(beta[None])):
        point[part] = values[0]
    result = xr.DataArray(point, predictors.data.y.coords, "sample", name="predicted")
    if levels is None:
        return result

    rows = np.unique(np.linspace(0, len(fixed) - 1, MOST_DRAWS).round().astype(int))
    noise, bounds = Noise.of(predictors.post, rows), np.zeros((2, len(point)))
    for part, values in predictors.fitted(fixed[rows], draws.matrix[rows]):
        bounds[:, part] = [noise.mixture_quantile(values, level) for level in levels]
    coords = {name: ("sample", bound) for name, bound in zip(BOUNDS, bounds, strict=True)}
    return result.assign_coords(coords).assign_attrs(prob=prob)


def log_likelihood(post: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """Return the log density of each sample's outcome under each draw.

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
    predictors = _Predictors.matched(post, data)
    post, data = predictors.post, predictors.data
    check_finite(data, "y")
    fixed, noise = predictors.fixed_draws(), Noise.of(post, slice(None))
    require_memory(
        8 * len(fixed) * data.sizes["sample"], "The log likelihood", "Select fewer draws."
    )
    result = np.zeros((len(fixed), data.sizes["sample"]))
    for part, values in predictors.fitted(fixed, BetaDraws.of(post).matrix):
        result[:, part] = noise.log_density(data.y.values[part] - values)
    coords = {"chain": post.chain.values, "draw": post.draw.values, "sample": data["sample"].values}
    return xr.DataArray(result.reshape(*post.intercept.shape, -1), coords, tuple(coords), name="y")


def _errors(y: Any, predicted: Any) -> Floats:
    """Return y − predicted, matched by sample label where both have labels."""
    pair = {"y": y, "predicted": predicted}
    for name, value in pair.items():
        if np.ndim(value) > 1:
            raise ValueError(
                f"`{name}` must be one number per sample, but has shape {np.shape(value)}."
            )
    labelled = [
        value.to_series() if isinstance(value, xr.DataArray) and value.indexes else value
        for value in pair.values()
    ]
    if all(isinstance(value, pd.Series) for value in labelled):
        ids, other = (value.index for value in labelled)
        if len(unshared := ids.symmetric_difference(other, sort=False)):
            raise ValueError(
                f"`y` and `predicted` are for different samples: only one has {few(unshared)}. "
                "Select the same samples from both."
            )
        predicted = labelled[1] if ids.equals(other) else labelled[1].loc[ids]
    y, predicted = (np.atleast_1d(np.asarray(value, float)) for value in (y, predicted))
    if len(y) != len(predicted) or len(y) == 0:
        raise ValueError(
            f"`y` has {len(y)} values and `predicted` {len(predicted)}. Give one per sample."
        )
    if not np.isfinite(y - predicted).all():
        raise ValueError("`y` or `predicted` has missing or infinite values. Drop those samples.")
    return y - predicted


def pmad(y: Any, predicted: Any) -> float:
    """Return the prediction mean absolute deviation.

    Parameters
    ----------
    y, predicted
        One value per sample. They are matched by label if both have labels.

    Returns
    -------
    float
        The mean of ``|y - predicted|``.
    """
    return float(np.abs(_errors(y, predicted)).mean())


def pmse(y: Any, predicted: Any) -> float:
    """Return the prediction mean squared error.

    Parameters
    ----------
    y, predicted
        One value per sample. They are matched by label if both have labels.

    Returns
    -------
    float
        The mean of ``(y - predicted)²``.
    """
    return float((_errors(y, predicted) ** 2).mean())


def selection_accuracy(selected: xr.DataArray, truth: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Count true positives, false positives and false negatives.

    Parameters
    ----------
    selected
        A result of `select`. Genes that it lacks, as after screening, count as not selected.
    truth
        The true effects over ``(gene, effect)``, or simulated data.

    Returns
    -------
    xarray.Dataset
        The scalars ``tp``, ``fp`` and ``fn``.
    """
    true_beta = truth.get("true_beta") if isinstance(truth, xr.Dataset) else truth
    if not isinstance(true_beta, xr.DataArray) or set(true_beta.dims) != set(CELL_DIMS):
        raise ValueError("`truth` must be simulated data, or a DataArray over gene and effect.")
    real = as_selection(true_beta != 0, "truth")
    chosen = cells_of(selected, real.gene.values, real.effect.values)
    counts = {"tp": chosen & real.values, "fp": chosen & ~real.values, "fn": ~chosen & real.values}
    return xr.Dataset({name: int(cells.sum()) for name, cells in counts.items()})
