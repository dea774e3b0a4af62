"""What `adjust="auto"` chooses, and why."""

import dataclasses

import xarray as xr

from ..data.groups import informative
from ..data.traits import describe_trait, is_two_valued, modelled, piled_ends
from ..errors import few
from ..model import Priors, Settings
from ..model.settings import AUTO
from . import curvature
from .noise import is_worth_modelling
from .relatedness import LEAST_GENES, SURE, relatedness
from .terms import Cohort


def _likelihood(data: xr.Dataset, settings: Settings) -> tuple[str | None, str]:
    if settings.likelihood:
        return settings.likelihood, "as asked"
    if settings.quantile != 0.5:
        return None, "for that quantile"
    if is_two_valued(data):
        return "logistic", "since the outcome has two values"
    if not settings.method.robust:
        return None, "the method's own"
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


def _adjustments(cohort: Cohort, settings: Settings) -> tuple[tuple[str, ...], str]:
    grouped, (related, kinship) = informative(cohort.data), _kinship(cohort)
    scaled = cohort.k and not settings.errors.binary
    noisy, noise = is_worth_modelling(cohort) if scaled else (False, "")
    reasons = {
        "noise": noisy and noise,
        "curvature": curvature.products(cohort)[1].size and "E and W may act together",
        "groups": grouped and f"samples share their {few(grouped)}",
        "kinship": related and kinship,
    }
    adjust = tuple(name for name, reason in reasons.items() if reason)
    listed = ", ".join(f"{name} ({reasons[name]})" for name in adjust) or "nothing else"
    words = f"adjusted for {listed}." + f" Equal noise: {noise}." * bool(noise and not noisy)
    words += f" No kinship: {kinship}." * (not related)
    return adjust + ("calibration",) * settings.errors.any_quantile, words


def _sparser_priors(data: xr.Dataset, settings: Settings) -> Priors | None:
    """Return a default prior for a binary trait that its candidate effects could separate by number."""
    p = data.sizes["gene"]
    effects, by_default = p * (data.sizes["env"] + 1), settings.priors == Priors()
    if not (settings.errors.binary and settings.method.spike and by_default):
        return None
    if effects <= data.sizes["sample"]:
        return None
    if settings.method.structure == "L":
        return Priors(effect_inclusion=(1, effects))
    return Priors(gene_inclusion=(1, p))


def chosen(data: xr.Dataset, settings: Settings) -> tuple[Cohort, Settings, str]:
    """Settle what depends on the data. Return them as modelled, the settings, and the choices in words."""
    auto, words = settings.adjust == AUTO, []
    if auto:
        likelihood, why = _likelihood(data, settings)
        settings = dataclasses.replace(settings, likelihood=likelihood, adjust=())
    trait = settings.trait or describe_trait(data, binary=settings.errors.binary)
    if auto and not trait and (ends := piled_ends(data.y.values)):
        trait = {"kind": "limited", **ends}
        words += [
            f"Outcomes pile up on a {end} at {at:g}, and are censored there."
            for end, at in ends.items()
        ]
    if priors := _sparser_priors(data, settings):
        settings = dataclasses.replace(settings, priors=priors)
        words.append("Candidate effects outnumber the samples, so the prior expects few.")
    if "case" in trait:
        words.append(f"The case is {trait['case']!r}, and the control {trait['control']!r}.")
    cohort, settings = (
        Cohort(modelled(data, trait)),
        dataclasses.replace(settings, trait=trait or None),
    )
    if auto:
        adjust, listed = _adjustments(cohort, settings)
        settings = dataclasses.replace(settings, adjust=adjust)
        errors = settings.errors.words.format(settings.quantile)
        words.insert(0, f"The automatic adjustment chose {errors}, {why}; {listed}")
    return cohort, settings, " ".join(words)
