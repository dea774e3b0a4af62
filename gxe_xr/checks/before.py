"""Checks that need no fit, and so are made before sampling."""

import numpy as np

from ..adjustments.relatedness import SURE, relatedness
from ..adjustments.terms import Cohort
from ..data.groups import informative
from ..data.traits import piled_ends
from ..errors import few
from ..model import Settings
from ..model.likelihoods import density_window
from .findings import LEAST_SAMPLES, LEVEL, Check, covered

LEAST_LIKENESS = 0.03
LEAST_INFLATION = 1.15
# Laplace errors at the median of normal noise have 0.64.
LEAST_CONFIDENCE = 0.56
FEW_VALUES = 30


def likeness_in_groups(cohort: Cohort, settings: Settings) -> Check:
    """Compare the residuals' spread between and within groups."""
    from scipy.special import fdtrc

    if "groups" in settings.adjust:
        return covered("groups")
    checks = [Check("groups", False, "no samples share a group")]
    for name, (level, levels) in informative(cohort.data).items():
        residual, counts = cohort.tamed(cohort.residual, 3), np.bincount(level)
        means, df = np.bincount(level, residual) / counts, (len(levels) - 1, cohort.n - len(levels))
        between = counts @ (means - residual.mean()) ** 2 / df[0]
        within = ((residual - means[level]) ** 2).sum() / df[1] + 1e-300
        alike = max((between - within) / (between + (counts.mean() - 1) * within), 0)
        p = float(fdtrc(*df, between / within))
        words = f"samples of one {name} have residuals that correlate at {alike:.2f}"
        checks.append(Check("groups", bool(p < LEVEL and alike > LEAST_LIKENESS), words, p))
    return min(checks[1:] or checks, key=lambda check: (not check.flagged, check.p_value))


def likeness_of_relatives(cohort: Cohort, settings: Settings) -> Check:
    """Look for relatives or strata, and for test statistics that they inflate."""
    from scipy.special import ndtr

    if "kinship" in settings.adjust:
        return covered("kinship")
    found = relatedness(cohort)
    if found is None:
        return Check("kinship", False, "not checked: it needs many unscreened SNPs")
    if found.related <= SURE:
        return Check("kinship", False, "the SNPs show no relatives", float(ndtr(-found.related)))
    p = float(ndtr(-found.alike))
    words = (
        "the SNPs show relatives or strata, and their mean chi-square with the trait is "
        f"{found.inflation:.1f}"
    )
    return Check("kinship", p < LEVEL and found.inflation > LEAST_INFLATION, words, p)


def overconfidence(cohort: Cohort, settings: Settings) -> Check:
    """Set the rate that Laplace errors will be given beside the one that would be calibrated."""
    tau = settings.quantile
    if "calibration" in settings.adjust:
        return covered("calibration")
    if tau == 0.5:
        return Check("calibration", False, "the model is not for a tail")
    half = density_window(cohort.n, tau) / 2
    low, centre, high = np.quantile(cohort.residual, np.clip([tau - half, tau, tau + half], 0, 1))
    errors = cohort.residual - centre
    ratio = (
        2
        * half
        / (high - low + 1e-300)
        * np.mean(errors * (tau - (errors < 0)))
        / (tau * (1 - tau))
    )
    words = f"Laplace errors at quantile {tau} claim {1 / ratio:.2g} times the information that there is"
    return Check("calibration", bool(ratio < LEAST_CONFIDENCE), words)


def ties(cohort: Cohort, settings: Settings) -> Check:
    """Look for a floor, a ceiling or a coarse grid."""
    y = cohort.data.y.values
    y = y[cohort.data.censored.values == 0] if "censored" in cohort.data else y
    values, counts = np.unique(y, return_counts=True)
    if settings.kind in ("binary", "survival"):
        return Check("ties", False, f"the trait is modelled as {settings.kind}")
    if len(values) == 2 and not settings.kind:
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
    words = (
        f"the outcomes of samples {few(cohort.data['sample'].values[far], 3)} lie very far out"
        if len(far)
        else "none is extreme"
    )
    steers = "noise" in settings.adjust and settings.errors.kernel in ("laplace", "gaussian")
    remedy = "They steer the model of the noise: correct them, or set `likelihood` to student."
    return Check("outliers", bool(steers and len(far)), words, remedy=remedy)


def checks_before(cohort: Cohort, settings: Settings) -> list[Check]:
    """Make them all, unless the samples are too few to tell."""
    every = (likeness_in_groups, likeness_of_relatives, overconfidence, ties, outliers)
    return [check(cohort, settings) for check in every] if cohort.n >= LEAST_SAMPLES else []
