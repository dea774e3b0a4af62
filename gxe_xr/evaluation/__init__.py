"""Prediction, prediction error, and the accuracy of a selection."""

from .metrics import pmad, pmse, selection_accuracy
from .prediction import log_likelihood, predict

__all__ = ["log_likelihood", "pmad", "pmse", "predict", "selection_accuracy"]
