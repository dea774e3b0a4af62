"""All the checks of one fit, as a Dataset."""

import numpy as np
import xarray as xr

from ..data.genotypes.matrix import reimputed
from ..data.requirements import check_fittable
from ..evaluation.predictors import Predictors
from ..model import Model
from ..model.cohort import Cohort
from ..posterior.draws import BetaDraws
from ..posterior.slices import require_whole
from .after import checks_after, residuals_of
from .before import checks_before
from .traps import LEAST_SAMPLES, in_words, merged, remedy_for


def check_model(post: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Look for the ordinary ways in which data break the model and make false interactions.

    The checks are ``noise`` that depends on E, ``curvature`` in E and W, likeness within ``groups`` and
    by ``kinship``, ``ties`` and floors, far ``outliers``, a level in other ``units``, ``levels`` with only
    cases or censored outcomes, ``weights`` that grow with the noise, allele ``frequencies`` that follow E,
    the ``calibration`` of Laplace errors at a tail, and interactions that
    another ``scale`` of the trait would remove. Where the model is adjusted for noise, curvature or groups,
    that check tests what the adjustment has left. A fit that passes can still be wrong: a confounder that
    was not measured leaves no trace.

    Parameters
    ----------
    post
        A posterior.
    data
        The data that it was fitted to.

    Returns
    -------
    xarray.Dataset
        ``passed``, and the same in words as ``verdict``. ``flagged``, ``p_value``, ``finding`` and
        ``remedy`` over ``check``. ``fitted``, and ``residual`` over the noise's relative scale, over
        ``sample``. They are on the model's scale, and a binary or censored sample's residual is drawn
        from the range that its outcome leaves open.
    """
    predictors = Predictors.matched(post, data)
    require_whole(predictors.post, "a residual")
    check_fittable(predictors.data)
    model = Model.of(predictors.post)
    modelled = model.trait.modelled(reimputed(predictors.data))
    cohort = Cohort(modelled, trials="trials" in model.adjust)
    if cohort.n < LEAST_SAMPLES:
        raise ValueError(f"`data` has {cohort.n} samples, and the checks need {LEAST_SAMPLES}.")
    seen = residuals_of(predictors, BetaDraws.of(predictors.post), cohort)
    checks = merged(checks_after(seen, model), checks_before(cohort, model))
    words = in_words(checks, model)
    variables = {
        "passed": not words,
        "verdict": words or "No check finds that the model is unsuited to these data.",
        "flagged": ("check", np.array([check.flagged for check in checks])),
        "p_value": ("check", [check.p_value for check in checks]),
        "finding": ("check", [check.finding for check in checks]),
        "remedy": ("check", [remedy_for([check], model) for check in checks]),
        "fitted": ("sample", seen.fitted),
        "residual": ("sample", seen.standard),
    }
    coords = {"check": [check.name for check in checks], "sample": predictors.data["sample"].values}
    return xr.Dataset(variables, coords)
