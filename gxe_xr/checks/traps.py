"""Gathering checks, and the words that tell a user of them."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from ..errors import ModelWarning, warn
from ..model import ADJUSTMENTS, Model
from ..model.adjustments import EVERY
from ..model.adjustments.interface import Check
from ..posterior.records import findings

LEAST_SAMPLES = 40


def checks_of(when: str, subject: Any, model: Model) -> list[Check]:
    """Make each adjustment's "check_before" or "check_after", or test what it leaves if it is in."""
    checks = []
    for name, each in EVERY.items():
        if name in model.adjust and when == "check_after" and each.check_left:
            checks.append(each.check_left(subject, model))
        elif check := getattr(each, when):
            adjusted = name in model.adjust
            checks.append(Check(name, False, "adjusted for") if adjusted else check(subject, model))
    return [check for check in checks if check]


def merged(after: list[Check], before: list[Check]) -> list[Check]:
    """Return one check of each name: a flagged one, or else the one that has seen the fit."""
    early = {check.name for check in before}
    places = [check for check in after if check.name not in early] + before
    flagged = [check for check in before + after if check.flagged]
    return list({check.name: check for check in places + after + flagged}.values())


def recorded_checks(post: xr.Dataset) -> list[Check]:
    """Return the checks that were made when a posterior was sampled; of several runs, the worst."""
    after, before = (findings(post, f"checks {when}") for when in ("after", "before"))
    return merged([Check(*check) for check in after], [Check(*check) for check in before])


def remedy_for(checks: Iterable[Check], model: Model) -> str:
    """Return the sentences that cure these checks."""
    checks = [check for check in checks if check.flagged]
    wanted = {check.name for check in checks if not check.remedy}
    names = ", ".join(f'"{name}"' for name in ADJUSTMENTS if name in wanted or name in model.adjust)
    default = "" if model.adjust or model.likelihood else 'adjust="auto", or '
    cure = [f"Fit with {default}adjust=[{names}]."] if wanted else []
    return " ".join(cure + [check.remedy for check in checks if check.remedy])


def in_words(checks: Iterable[Check], model: Model) -> str:
    """Name the flagged traps and their cure, or return "" if there is none."""
    if not (flagged := [check for check in checks if check.flagged]):
        return ""
    causes = "; ".join(check.finding for check in flagged)
    return (
        f"The model may not suit these data, and can then make false findings: {causes}. "
        f"{remedy_for(flagged, model)}"
    )


def warn_of_traps(checks: Iterable[Check], model: Model, prefix: str) -> None:
    """Warn, if any check is flagged."""
    if words := in_words(checks, model):
        warn(prefix + words, ModelWarning)
