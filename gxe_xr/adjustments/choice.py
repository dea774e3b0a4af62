"""What `adjust="auto"` chooses, and why."""

import dataclasses

import xarray as xr

from ..data.groups import informative
from ..errors import few
from ..model import Settings
from ..model.settings import AUTO
from . import curvature
from .relatedness import LEAST_GENES, SURE, relatedness
from .terms import Cohort


def _likelihood(settings: Settings) -> tuple[str | None, str]:
    if settings.likelihood or not settings.method.robust:
        return settings.likelihood, "as asked"
    if settings.quantile != 0.5:
        return None, "for that quantile"
    return "student", "which learn how heavy the tails are"


def _kinship(cohort: Cohort) -> tuple[bool, str]:
    if "p_value" in cohort.data.coords:
        return False, "screened genes cannot show it; fit them all if individuals are related"
    found = relatedness(cohort)
    if found is None:
        return False, f"it needs {LEAST_GENES} SNPs or more"
    related = found.related > SURE
    return related, "the SNPs show " + ("relatives or strata" if related else "no relatives")


def check_adjustable(data: xr.Dataset, settings: Settings) -> None:
    """Refuse an adjustment that was asked for by name, and that these data cannot have."""
    if settings.adjust == AUTO:
        return
    if "groups" in settings.adjust and not informative(data):
        raise ValueError(
            "`adjust` has 'groups', but no samples share a group. Build the data with `groups` "
            "or `repeated_ids`, or leave it out."
        )
    if "kinship" in settings.adjust and "p_value" in data.coords:
        raise ValueError(
            "`adjust` has 'kinship', but the genes were screened, and components of genes chosen "
            "for the trait would swallow its effects. Fit all the genes."
        )


def chosen(cohort: Cohort, settings: Settings) -> tuple[Settings, str]:
    """Return the settings with "auto" resolved, and that choice in words."""
    if settings.adjust != AUTO:
        return settings, ""
    grouped = informative(cohort.data)
    likelihood, why = _likelihood(settings)
    related, kinship = _kinship(cohort)
    settings = dataclasses.replace(settings, likelihood=likelihood, adjust=())
    reasons = {
        "noise": cohort.k and "it may differ with E",
        "curvature": curvature.products(cohort)[1].size and "E and W may act together",
        "groups": grouped and f"samples share their {few(grouped)}",
        "kinship": related and kinship,
    }
    adjust = tuple(name for name, reason in reasons.items() if reason)
    settings = dataclasses.replace(
        settings, adjust=adjust + ("calibration",) * settings.errors.any_quantile
    )
    listed = ", ".join(f"{name} ({reasons[name]})" for name in adjust) or "nothing else"
    words = f"{settings.errors.words.format(settings.quantile)}, {why}; adjusted for {listed}."
    return settings, words + f" No kinship: {kinship}." * (not related)
