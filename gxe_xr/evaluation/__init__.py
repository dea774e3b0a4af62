"""Prediction, prediction error, and the accuracy of a selection."""

from .metrics import auc, concordance, log_loss, pmad, pmse, selection_accuracy
from .prediction import log_likelihood, predict
