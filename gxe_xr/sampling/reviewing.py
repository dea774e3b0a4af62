"""What a user is told of a fit: before it is sampled, and after."""

import logging
import sys
from typing import Any

import xarray as xr

from ..checks.after import checks_after, residual_profiles, residuals_of
from ..checks.convergence import Verdict
from ..checks.doubts import warn_of_doubts
from ..checks.fragile import record_fragile, warn_of_fragile
from ..checks.frequencies import record_calls
from ..checks.outcomes import outcome_profiles
from ..checks.traps import warn_of_traps
from ..data.traits.binary import warn_of_two_values
from ..errors import ConvergenceWarning, warn
from ..evaluation.known_trials import record_trials
from ..evaluation.new_coding import record_ranges
from ..evaluation.predictors import Predictors
from ..evaluation.variance import record_shares
from ..execution import Progress
from ..findings.amplification import warn_of_scale
from ..findings.environments import record_environments
from ..model import Model
from ..model.adjustments.interface import Check
from ..posterior.draws import BetaDraws
from ..posterior.records import findings
from ..posterior.slices import record_sizes
from ..schema import ADJUSTMENT_PARAMETERS
from ..selection import selected_cells
from .averages import record_averages
from .fit import Fit

logger = logging.getLogger("gxe_xr")


def announce(words: str, progress: Progress, prefix: str = "") -> None:
    """Log a message, if there is one. Whoever watches the progress but not the log sees it too."""
    if words:
        logger.info(line := prefix + words)
        if progress is True and sys.stderr and not logger.isEnabledFor(logging.INFO):
            print(line, file=sys.stderr)


def introduce(fit: Fit, progress: Progress, prefix: str = "") -> None:
    """Say what is known before sampling: what was chosen, and the traps that were not cured."""
    warn_of_doubts(fit.cohort, fit.model, prefix, fit.free)
    announce(fit.choice, progress, prefix)
    checks = fit.checks
    if not (fit.cohort.trait.has_scale or fit.model.trait.settled):
        checks = [check for check in checks if check.name != "ties"]
        warn_of_two_values(fit.data, prefix)
    warn_of_traps(checks, fit.model, prefix)


def examine(fit: Fit, post: xr.Dataset, draws: BetaDraws) -> dict[str, Any]:
    """Return the findings for the chains' records: all that needs both the draws and the data."""
    cohort, predictors = fit.cohort, Predictors.matched(post, fit.data)
    seen = residuals_of(predictors, draws, cohort)
    return {
        "variables": [name for name in post if name in ADJUSTMENT_PARAMETERS],
        "sizes": record_sizes(post),
        "fragile": record_fragile(draws, fit.model.method, fit.terms, cohort.data),
        "calls": record_calls(cohort, draws),
        "ranges": record_ranges(fit.data),
        "environments": record_environments(cohort.data),
        "trials": record_trials(fit.data),
        "averages": record_averages(fit, predictors, draws, seen),
        "shares": record_shares(predictors, draws),
        "checks before": fit.checks,
        "checks after": checks_after(seen, fit.model),
        "outcomes": outcome_profiles(post, draws, cohort.data, fit.model.trait),
        "residuals": residual_profiles(seen, cohort.data),
    }


def review(post: xr.Dataset, draws: BetaDraws, verdict: Verdict, prefix: str = "") -> None:
    """Warn of whatever makes a new posterior untrustworthy."""
    if not verdict.converged:
        warn(prefix + verdict.text, ConvergenceWarning)
    warn_of_fragile(post, draws, prefix)
    warn_of_scale(post, prefix)
    model = Model.of(post)
    # Linkage can dilute a finding below selection, and it is a finding all the same.
    if (
        draws.model_size().mean() >= 1
        if model.method.spike
        else selected_cells(draws, model.method).any()
    ):
        warn_of_traps([Check(*check) for check in findings(post, "checks after")], model, prefix)
