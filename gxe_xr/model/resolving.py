"""What `adjust="auto"` chooses, and why."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..data.traits import trait_in, trait_of
from ..data.traits.binary import is_two_valued
from ..data.traits.limited import Limited, piled_ends
from ..data.traits.ties import is_coarse
from ..data.trial_design import design_in_words
from ..data.weights import refuse_for_binary, weights_of
from ..system.memory import evenly
from . import Priors, Settings
from .adjustments import EVERY
from .adjustments.trials import is_taken
from .cohort import Cohort
from .settings import AUTO


def _likelihood(data: xr.Dataset, settings: Settings) -> tuple[str | None, str]:
    if settings.likelihood:
        return settings.likelihood, "as asked"
    if settings.quantile != 0.5:
        return None, "for that quantile"
    if is_two_valued(data):
        return "logistic", "since the outcome has two values"
    if not settings.method.robust:
        return None, "the method's own"
    y = data.y.values[data.censored.values == 0] if "censored" in data else data.y.values
    if "event" not in data and is_coarse(y[~np.isin(y, list(piled_ends(y).values()))]):
        return "gaussian", "since heavy tails would chase the outcome's many ties"
    return "student", "which learn how heavy the tails are"


def check_adjustable(data: xr.Dataset, settings: Settings) -> None:
    """Refuse an adjustment that was asked for by name, and that these data cannot have."""
    for name in () if settings.adjust == AUTO else settings.adjust:
        EVERY[name].refuse(data)


def _adjustments(cohort: Cohort, settings: Settings) -> tuple[tuple[str, ...], str]:
    choices = [(name, *each.choose(cohort, settings)) for name, each in EVERY.items()]
    listed = ", ".join(f"{name} ({why})" for name, taken, why in choices if taken and why)
    left_out = [why for _, taken, why in choices if why and not taken]
    words = " ".join([f"adjusted for {listed or 'nothing else'}.", *left_out])
    return tuple(name for name, taken, _ in choices if taken), words


def is_inbred(cohort: Cohort) -> bool:
    """Tell whether nearly all calls are at one end of their gene's range."""
    genes = cohort.genes(evenly(np.arange(cohort.data.sizes["gene"]), 50))
    return bool(genes.size and ((genes == genes.min(0)) | (genes == genes.max(0))).mean() > 0.85)


def chosen(
    data: xr.Dataset, settings: Settings, of_genes: dict[str, Any] | None = None
) -> tuple[Cohort, Settings, str]:
    """Settle what depends on the data. Return them as modelled, the settings, and the choices in words."""
    auto, words, (p, k) = settings.adjust == AUTO, [], (data.sizes["gene"], data.sizes["env"])
    trials = is_taken(data, settings)
    if auto:
        likelihood, why = _likelihood(data, settings)
        settings = replace(settings, likelihood=likelihood, adjust=())
    settled = settings.trait or trait_in(data, binary=settings.errors.binary).settled
    if auto and not settled and (ends := piled_ends(data.y.values)):
        settled = {"kind": Limited.kind, **ends}
        words += [
            f"Outcomes pile up on a {end} at {at:g}, and are censored there."
            for end, at in ends.items()
        ]
    trait = trait_of(settings := replace(settings, trait=settled or None))
    if not trait.has_scale:
        refuse_for_binary(data)
    if (weights := weights_of(data)) is not None:
        settings = replace(settings, mean_weight=float(weights.mean()))
    # So many effects could separate a binary trait by their number alone.
    separable = not trait.has_scale and p * (k + 1) > data.sizes["sample"]
    if separable and settings.method.spike and settings.priors == Priors():
        settings = replace(settings, priors=Priors(**settings.prior.sparse(p, k + 1)))
        words.append("Candidate effects outnumber the samples, so the prior expects few.")
    if trait.attrs:
        words.append("The case is {case!r}, and the control {control!r}.".format(**trait.attrs))
    cohort = Cohort(trait.modelled(data), trials=trials, of_genes=of_genes)
    if auto:
        adjust, listed = _adjustments(cohort, settings)
        settings = replace(settings, adjust=adjust)
        errors = settings.errors.words.format(settings.quantile)
        prior = ", and the hierarchical prior" * settings.priors.hierarchy
        words.insert(0, f"The automatic adjustment chose {errors}, {why}{prior}; {listed}")
        if "subject" in data.coords:
            words += filter(None, [design_in_words(cohort.data, is_inbred=is_inbred(cohort))])
    return cohort, settings, " ".join(words)
