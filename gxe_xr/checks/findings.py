"""Gathering checks, and the words that tell a user of them."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from ..adjustments import EVERY
from ..adjustments.interface import Check
from ..errors import ModelWarning, warn
from ..model import ADJUSTMENTS, Settings
from ..posterior.records import findings

LEAST_SAMPLES = 40


def checks_of(when: str, subject: Any, settings: Settings) -> list[Check]:
    """Make each adjustment's "check_before" or "check_after", unless the model has the adjustment."""
    return [
        Check(name, False, "adjusted for") if name in settings.adjust else check(subject, settings)
        for name, adjustment in EVERY.items()
        if (check := getattr(adjustment, when))
    ]


def recorded_checks(post: xr.Dataset) -> list[Check]:
    """Return the checks that were made when a posterior was sampled; of several runs, the worst."""
    recorded = findings(post, "checks after") + findings(post, "checks before")
    every = [Check(*check) for check in recorded]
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
