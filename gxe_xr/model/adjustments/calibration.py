"""Calibration of Laplace errors. It adds no columns, and `Request.errors` gives it its likelihood."""

import numpy as np

from .. import Model, Request
from ..cohort import Cohort
from ..likelihoods import density_window
from .interface import Adjustment, Check

# Laplace errors at the median of normal noise have 0.64.
LEAST_CONFIDENCE = 0.56


def choose(_cohort: Cohort, request: Request) -> tuple[bool, str]:
    """Take it whenever the errors are Laplace. Their name then says so."""
    return request.errors.any_quantile, ""


def check(cohort: Cohort, model: Model) -> Check:
    """Set the rate that Laplace errors will be given beside the one that would be calibrated."""
    tau = model.quantile
    if tau == 0.5:
        return Check("calibration", False, "the model is not for a tail")
    half = density_window(cohort.n, tau) / 2
    low, centre, high = np.quantile(cohort.residual, np.clip([tau - half, tau, tau + half], 0, 1))
    errors = cohort.residual - centre
    density, loss = 2 * half / (high - low + 1e-300), np.mean(errors * (tau - (errors < 0)))
    ratio = density * loss / (tau * (1 - tau))
    words = f"Laplace errors at quantile {tau} claim {1 / ratio:.2g} times the information that there is"
    return Check("calibration", bool(ratio < LEAST_CONFIDENCE), words)


ADJUSTMENT = Adjustment(choose, check_before=check)
