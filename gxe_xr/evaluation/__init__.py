"""Prediction, prediction error, and the accuracy of a selection."""

from .metrics import auc, concordance, log_loss, pmad, pmse, selection_accuracy
from .prediction import log_likelihood, predict

__all__ = [
    "auc",
    "concordance",
    "log_likelihood",
    "log_loss",
    "pmad",
    "pmse",
    "predict",
    "selection_accuracy",
]
