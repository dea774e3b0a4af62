"""A SNP that was typed differently in two levels of E, as in merged cohorts, seems to interact with it."""

import numpy as np

from ..arrays import Floats
from ..data.trial_design import count, values_of
from ..errors import listed
from ..model import Model
from ..model.adjustments.interface import Check, Residuals
from ..system.memory import evenly

LEAST_GAP, LEAST_Z, LEAST_INDIVIDUALS, MOST_LEVELS = 0.15, 5.0, 20, 50


def _contrast(g: Floats, inside: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """Return allele frequencies in a level and outside it, and the z of their difference."""
    own, rest = g[inside].mean(axis=0) / 2, g[~inside].mean(axis=0) / 2
    error = g.std(axis=0) / 2 * np.sqrt(1 / inside.sum() + 1 / (~inside).sum())
    return own, rest, (own - rest) / (error + 1e-300)


def frequencies(seen: Residuals, _model: Model) -> Check | None:
    """Look for a SNP that interacts with a factor, and whose frequency follows it as the others' do not."""
    cohort, found = seen.cohort, dict[str, str]()
    names = [name.rpartition(" × ")[0] for name in np.array(seen.names)[seen.is_interaction]]
    genes = np.flatnonzero(cohort.data.indexes["gene"].astype(str).isin(names))
    if not len(genes):
        return None
    g, usual = cohort.calls(genes), cohort.calls(evenly(np.arange(cohort.data.sizes["gene"]), 100))
    if min(g.min(), usual.min()) < 0 or max(g.max(), usual.max()) > 2:
        return None
    for factor, labels in values_of(cohort.data, "env").items():
        if count(labels) > MOST_LEVELS or count(cohort.individual, labels) > len(g):
            continue
        for level in np.unique(own_labels := labels[cohort.first_rows]):
            if (
                not LEAST_INDIVIDUALS
                <= (inside := own_labels == level).sum()
                <= len(g) - LEAST_INDIVIDUALS
            ):
                continue
            spread = max(1.48 * np.median(np.abs(_contrast(usual, inside)[2])), 1)
            for name, a, b, z in zip(
                cohort.data.gene.values[genes], *_contrast(g, inside), strict=True
            ):
                if abs(z) > LEAST_Z * spread and abs(a - b) > LEAST_GAP:
                    how = ", which is mirrored" * bool(abs(a + b - 1) < abs(a - b) / 3)
                    words = f"{name} has a frequency of {a:.2f} at {factor} {level} and {b:.2f} elsewhere"
                    found.setdefault(name, words + how)
    if not found:
        return Check("frequencies", False, "no SNP that interacts has a frequency that follows E")
    remedy = (
        "A flip of strand or allele between cohorts does that, and so do failed calls. Check them."
    )
    return Check(
        "frequencies", True, f"unlike the other SNPs, {listed(found.values(), 3)}", remedy=remedy
    )
