"""What a check gives, and the words that tell a user of several."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..errors import ModelWarning, warn
from ..model import ADJUSTMENTS, Settings
from ..posterior.records import findings

# With five tests at this level, about one sound model in forty is flagged.
LEVEL = 0.005
LEAST_SAMPLES = 40


class Check(NamedTuple):
    """One trap. A flagged one that `adjust` can cure has that adjustment's name."""

    name: str
    flagged: bool
    finding: str
    p_value: float = np.nan
    remedy: str = ""  # if it is not an adjustment


def covered(name: str) -> Check:
    """Return the check of a trap that the model is adjusted for."""
    return Check(name, False, "adjusted for")


def recorded_checks(post: xr.Dataset) -> list[Check]:
    """Return the checks that were made when a posterior was sampled; of several runs, the worst."""
    every = [
        Check(*check)
        for name in ("checks after", "checks before")
        for check in findings(post, name)
    ]
    return list(
        ({check.name: check for check in every} | {c.name: c for c in every if c.flagged}).values()
    )


def remedy_for(checks: Iterable[Check], settings: Settings) -> str:
    """Return the sentences that cure these checks."""
    checks = [check for check in checks if check.flagged]
    wanted = {check.name for check in checks if not check.remedy}
    names = ", ".join(
        f'"{name}"' for name in ADJUSTMENTS if name in wanted or name in settings.adjust
    )
    cure = [f'Fit with adjust="auto", or adjust=[{names}].'] if wanted else []
    return " ".join(cure + [check.remedy for check in checks if check.remedy])


def in_words(checks: Iterable[Check], settings: Settings) -> str:
    """Name the flagged traps and their cure, or return "" if there is none."""
    if not (flagged := [check for check in checks if check.flagged]):
        return ""
    causes = "; ".join(check.finding for check in flagged)
    return (
        f"The model may not suit these data, and can then make false findings: {causes}. "
        f"{remedy_for(flagged, settings)}"
    )


def warn_of_traps(checks: Iterable[Check], settings: Settings, prefix: str) -> None:
    """Warn, if any check is flagged."""
    if words := in_words(checks, settings):
        warn(prefix + words, ModelWarning)
