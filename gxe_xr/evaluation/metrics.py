"""Prediction error, and the accuracy of a selection."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..errors import few
from ..schema import CELL_DIMS, as_selection, cells_of

Floats = NDArray[np.float64]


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
