"""Checks that need no fit, and so are made before sampling."""

import numpy as np
from scipy.special import ndtr

from ..data.levels import levels_in_other_units, one_sided_levels
from ..data.traits.limited import piled_ends
from ..data.traits.ties import is_coarse
from ..errors import few, listed
from ..model import Model
from ..model.adjustments.interface import LEVEL, Check
from ..model.algebra import normal_scores
from ..model.cohort import Cohort
from .traps import LEAST_SAMPLES, checks_of


def ties(cohort: Cohort, model: Model) -> Check:
    """Look for a floor, a ceiling or a coarse grid."""
    y = cohort.data.y.values
    y = y[cohort.data.censored.values == 0] if "censored" in cohort.data else y
    values, counts = np.unique(y, return_counts=True)
    if (trait := model.trait).ratio:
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
    words = f"the outcome has {len(values):,} distinct values, the commonest in {counts.max() / len(y):.0%}"
    remedy = (
        'Heavy-tailed errors chase ties, and can collapse on them. Fit with likelihood="gaussian".'
    )
    return Check("ties", is_coarse(y) and not model.errors.normal, words, remedy=remedy)


def outliers(cohort: Cohort, model: Model) -> Check:
    """Look for an outcome far enough out to decide the model of the noise by itself."""
    far = np.flatnonzero(cohort.far_excess)
    words = f"{len(far)} of the outcomes lie very far out" if len(far) else "none is extreme"
    steers = "noise" in model.adjust and model.errors.kernel in (".laplace", ".gaussian")
    remedy = (
        "They steer the model of the noise. Find them by the residuals of check_model and correct them, or "
        "set `likelihood` to student."
    )
    return Check("outliers", bool(steers and len(far)), words, remedy=remedy)


def units(cohort: Cohort, model: Model) -> Check | None:
    """Look for a level whose outcomes are of another order than the rest."""
    if not (trait := model.trait).has_scale:
        return None
    y = trait.inverse_link(cohort.data.y.values)
    for name, levels, ratio in levels_in_other_units(cohort.data, y):
        fold = float(f"{max(ratio, 1 / ratio):.1g}")
        times = f"{fold:,.0f} times" if ratio > 1 else f"1/{fold:,.0f} of"
        words = f"the outcomes at {name} {few(levels)} are about {times} the others, as with another unit"
        return Check("units", True, words, remedy="Convert them to one unit, or fit the logarithm.")
    return Check("units", False, "no level's outcomes are of another order than the rest")


def one_sided(cohort: Cohort, model: Model) -> Check | None:
    """Look for levels with only cases, only controls or only censored outcomes."""
    trait = model.trait
    if not (side := trait.known_sides(cohort.data)[1]).any():
        return None
    found = [
        f"all {rows.sum():,} samples at {name} {level!r} are "
        + ("censored" if trait.has_scale else "cases" if side[rows][0] > 0 else "controls")
        for name, level, rows in one_sided_levels(cohort.data, side)
    ]
    remedy = (
        "They say nothing of the genes, and the prior decides that level's own effect, so the shares of "
        "the variance leave them out. Check that the level is no consequence of the outcome."
    )
    words = listed(found, 3) or "no level has outcomes of one kind only"
    return Check("levels", bool(found), words, remedy=remedy)


def weights(cohort: Cohort, _model: Model) -> Check | None:
    """Look for residuals that grow with the weight, where they should shrink."""
    if not np.ptp(cohort.weight):
        return None
    size = normal_scores(np.abs(cohort.residual - np.median(cohort.residual)))
    r = np.corrcoef(normal_scores(cohort.weight), size)[0, 1] if np.ptp(size) else 0.0
    p = float(ndtr(-r * np.sqrt(cohort.n)))
    if p >= LEVEL:
        return Check("weights", False, "the residuals do not grow with the weights", p)
    remedy = "If they are standard errors or variances, give 1 / variance."
    return Check(
        "weights", True, "the residuals grow with the `weights`, and should shrink", p, remedy
    )


def checks_before(cohort: Cohort, model: Model) -> list[Check]:
    """Make them all, unless the samples are too few to tell."""
    if cohort.n < LEAST_SAMPLES:
        return []
    own = [check(cohort, model) for check in (ties, outliers, units, one_sided, weights)]
    return checks_of("check_before", cohort, model) + [check for check in own if check]
