"""Checks that need no fit, and so are made before sampling."""

import numpy as np

from ..adjustments.cohort import Cohort
from ..adjustments.interface import Check
from ..data.traits import trait_of
from ..data.traits.limited import piled_ends
from ..errors import few
from ..model import Settings
from .findings import LEAST_SAMPLES, checks_of

FEW_VALUES = 30


def ties(cohort: Cohort, settings: Settings) -> Check:
    """Look for a floor, a ceiling or a coarse grid."""
    y = cohort.data.y.values
    y = y[cohort.data.censored.values == 0] if "censored" in cohort.data else y
    values, counts = np.unique(y, return_counts=True)
    if (trait := trait_of(settings)).ratio:
        return Check("ties", False, f"the trait is modelled as {trait.kind}")
    if len(values) == 2 and not trait.kind:
        return Check(
            "ties", True, "the outcome has two values", remedy='Fit with likelihood="logistic".'
        )
    if ends := piled_ends(y):
        words = " and ".join(
            f"{np.mean(y == at):.0%} of the outcomes lie on a {end} at {at:g}"
            for end, at in ends.items()
        )
        limits = f"detection_limits=({ends.get('floor')}, {ends.get('ceiling')})"
        return Check(
            "ties", True, words, remedy=f'Build the data with {limits}, or fit with adjust="auto".'
        )
    coarse = len(values) < min(FEW_VALUES, len(y) / 5) or counts.max() > 0.2 * len(y)
    words = f"the outcome has {len(values):,} distinct values, the commonest in {counts.max() / len(y):.0%}"
    remedy = (
        "Heavy-tailed errors chase ties, and can collapse on them: compare a Gaussian method, "
        "such as BSG-SS."
    )
    return Check("ties", bool(coarse and not settings.errors.normal), words, remedy=remedy)


def outliers(cohort: Cohort, settings: Settings) -> Check:
    """Look for an outcome far enough out to decide the model of the noise by itself."""
    far = np.flatnonzero(cohort.far_excess)
    named = few(cohort.data["sample"].values[far], 3)
    words = f"the outcomes of samples {named} lie very far out" if len(far) else "none is extreme"
    steers = "noise" in settings.adjust and settings.errors.kernel in (".laplace", ".gaussian")
    remedy = "They steer the model of the noise: correct them, or set `likelihood` to student."
    return Check("outliers", bool(steers and len(far)), words, remedy=remedy)


def checks_before(cohort: Cohort, settings: Settings) -> list[Check]:
    """Make them all, unless the samples are too few to tell."""
    if cohort.n < LEAST_SAMPLES:
        return []
    own = [ties(cohort, settings), outliers(cohort, settings)]
    return checks_of("check_before", cohort, settings) + own
