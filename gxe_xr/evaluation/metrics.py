"""Prediction error, and the accuracy of a selection."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..data.traits import is_case
from ..errors import few
from ..schema import CELL_DIMS, as_selection, cells_of
from ..system.memory import batches

Floats = NDArray[np.float64]
METRICS = {"binary": "log_loss or auc", "survival": "concordance"}


def _paired(y: Any, predicted: Any, metric: str, kind: str | None) -> tuple[Floats, Floats]:
    """Return both, matched by sample label where both have labels, if the metric suits the trait."""
    found = predicted.attrs.get("trait") if isinstance(predicted, xr.DataArray) else None
    if isinstance(y, xr.DataArray) and "event" in y.coords:
        found = found or "survival"
    if found not in (None, kind):
        raise ValueError(f"{metric} does not suit a {found} trait. Use {METRICS[found]}.")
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
    return y, predicted


def _errors(y: Any, predicted: Any, metric: str) -> Floats:
    """Return y − predicted. A prediction that is past a limit with its outcome has no error."""
    side = y.censored.values if isinstance(y, xr.DataArray) and "censored" in y.coords else 0
    errors = np.subtract(*_paired(y, predicted, metric, None))
    return np.where(side * errors < 0, 0, errors)


def _cases(y: Any, predicted: Any, metric: str) -> tuple[NDArray[np.bool_], Floats]:
    if "case" in getattr(predicted, "attrs", ()):
        # Bare 0 and 1 mean control and case, unless they are the model's own names.
        own = {predicted.case, predicted.control} == {"0", "1"}
        y = xr.DataArray(y)
        if own or "case" in y.attrs or not np.isin(y.values, (0, 1)).all():
            y = y.copy(data=is_case(y, predicted.attrs))
    y, predicted = _paired(y, predicted, metric, "binary")
    if not np.isin(y, (0, 1)).all():
        raise ValueError(
            f"{metric} is for a binary trait: `y` must be 0 or 1, not {few(np.unique(y))}."
        )
    return y == 1, predicted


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
    return float(np.abs(_errors(y, predicted, "pmad")).mean())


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
    return float((_errors(y, predicted, "pmse") ** 2).mean())


def log_loss(y: Any, predicted: Any) -> float:
    """Return the mean of minus the log probability of a binary outcome.

    Parameters
    ----------
    y, predicted
        Each sample's outcome, and its probability of being a case. They are matched as in `pmad`.

    Returns
    -------
    float
        Smaller is better.
    """
    case, probability = _cases(y, predicted, "log_loss")
    if probability.min() < 0 or probability.max() > 1:
        raise ValueError("`predicted` must be probabilities, as from a logistic fit.")
    return float(-np.log(np.maximum(np.where(case, probability, 1 - probability), 1e-16)).mean())


def auc(y: Any, predicted: Any) -> float:
    """Return the area under the ROC curve: how often a case is ranked above a control.

    Parameters
    ----------
    y, predicted
        As in `log_loss`. Ties count half.

    Returns
    -------
    float
        0.5 for chance, and NaN if the samples are all of one class.
    """
    case, score = _cases(y, predicted, "auc")
    if case.all() or not case.any():
        return np.nan
    ranks = pd.Series(score).rank().to_numpy()
    return float((ranks[case].mean() - (case.sum() + 1) / 2) / (~case).sum())


def concordance(y: Any, predicted: Any, event: Any = None) -> float:
    """Return Harrell's C: how often the first of two samples to have the event was predicted to.

    Parameters
    ----------
    y, predicted
        Each sample's time, and its predicted time. They are matched as in `pmad`. Tied predictions
        count half.
    event
        True where the event was seen, in the order of `y`. The default is the coordinate of ``data.y``.

    Returns
    -------
    float
        0.5 for chance, and NaN if no two samples can be compared.
    """
    if event is None and not (isinstance(y, xr.DataArray) and "event" in y.coords):
        raise ValueError("concordance is for a survival trait, and needs its `event`.")
    seen = _paired(y, y.event if event is None else event, "concordance", "survival")[1]
    if not np.isin(seen, (0, 1)).all():
        raise ValueError(f"`event` must be true or false, not {few(np.unique(seen))}.")
    time, predicted = _paired(y, predicted, "concordance", "survival")
    events, agreement, pairs = np.flatnonzero(seen), 0.0, 0
    for part in batches(len(events), len(time)):
        first = events[part, None]
        comparable = (time[first] < time) | ((time[first] == time) & (seen == 0))
        agreement += np.sign(predicted - predicted[first])[comparable].sum()
        pairs += comparable.sum()
    return float(0.5 + agreement / (2 * pairs)) if pairs else np.nan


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
