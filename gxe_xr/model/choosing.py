"""What `adjust="auto"` chooses, and why."""

from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import numpy as np
import xarray as xr

from ..data.traits import trait_in
from ..data.traits.binary import is_two_valued
from ..data.traits.limited import Limited, piled_ends
from ..data.traits.ties import is_coarse
from ..data.trial_design import design_in_words
from ..data.weights import refuse_for_binary
from . import AUTO, Priors, Request, bases
from .adjustments import EVERY
from .cohort import Cohort
from .terms import Term


def _likelihood(data: xr.Dataset, request: Request) -> tuple[str | None, str]:
    if request.likelihood:
        return request.likelihood, "as asked"
    if request.quantile != 0.5:
        return None, "for that quantile"
    if is_two_valued(data):
        return "logistic", "since the outcome has two values"
    if not request.method.robust:
        return None, "the method's own"
    y = data.y.values[data.censored.values == 0] if "censored" in data else data.y.values
    if "event" not in data and is_coarse(y[~np.isin(y, list(piled_ends(y).values()))]):
        return "gaussian", "since heavy tails would chase the outcome's many ties"
    return "student", "which learn how heavy the tails are"


def check_adjustable(data: xr.Dataset, request: Request) -> None:
    """Refuse an adjustment that was asked for by name, and that these data cannot have."""
    for name in () if request.adjust == AUTO else request.adjust:
        EVERY[name].refuse(data)


def _adjustments(cohort: Cohort, request: Request) -> tuple[tuple[str, ...], str]:
    choices = [(name, *each.choose(cohort, request)) for name, each in EVERY.items()]
    listed = ", ".join(f"{name} ({why})" for name, taken, why in choices if taken and why)
    left_out = [why for _, taken, why in choices if why and not taken]
    words = " ".join([f"adjusted for {listed or 'nothing else'}.", *left_out])
    return tuple(name for name, taken, _ in choices if taken), words


def _further_terms(cohort: Cohort, request: Request) -> tuple[Term, ...]:
    files = (
        import_module(f".{each.name}", bases.__name__) for each in iter_modules(bases.__path__)
    )
    asked = (file.choose(cohort, request) for file in files if hasattr(file, "choose"))
    return tuple(term for terms in asked for term in terms)


def chosen(
    data: xr.Dataset, request: Request, of_genes: dict[str, Any] | None = None
) -> tuple[Cohort, Request, str]:
    """Make the choices that a request leaves to the data. Return them as modelled, and the words for it."""
    auto, words, (p, k) = request.adjust == AUTO, [], (data.sizes["gene"], data.sizes["env"])
    trials, trait, priors = request.may_have_trials, request.trait, request.priors
    if auto:
        likelihood, why = _likelihood(data, request)
        request = replace(request, likelihood=likelihood, adjust=())
    trait = trait if trait.settled else trait_in(data, binary=request.errors.binary)
    if auto and not trait.settled and (ends := piled_ends(data.y.values)):
        trait = Limited({"kind": Limited.kind, **ends})
        words += [
            f"Outcomes pile up on a {end} at {at:g}, and are censored there."
            for end, at in ends.items()
        ]
    if not trait.has_scale:
        refuse_for_binary(data)
    # So many effects could separate a binary trait by their number alone.
    separable = not trait.has_scale and p * (k + 1) > data.sizes["sample"]
    if separable and request.method.spike and priors == Priors():
        priors = Priors(**request.prior.sparse(p, k + 1))
        words.append("Candidate effects outnumber the samples, so the prior expects few.")
    if trait.attrs:
        words.append("The case is {case!r}, and the control {control!r}.".format(**trait.attrs))
    request = replace(request, trait=trait, priors=priors)
    cohort = Cohort(
        trait.modelled(data), trials=trials, by_strata=priors.hierarchy, of_genes=of_genes
    )
    if auto:
        adjust, listed = _adjustments(cohort, request)
        request = replace(
            request, adjust=adjust, terms=request.terms or _further_terms(cohort, request)
        )
        errors = request.errors.words.format(request.quantile)
        prior = ", and the hierarchical prior" * priors.hierarchy
        words.insert(0, f"The automatic adjustment chose {errors}, {why}{prior}; {listed}")
        if "subject" in data.coords:
            words += filter(None, [design_in_words(cohort.data, is_inbred=cohort.is_inbred)])
    return cohort, request, " ".join(words)
