"""What the data say of the average effect of a gene that interacts, where the draws have none.

The spike is on the average effect, which is small if a gene acts in a few samples only. Draws then set it
to zero, and the effect in all the others seems to reverse. So a fit records the log likelihood's slope and
curvature in that effect, with the background integrated out, and `locus_draws.with_average` draws it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..evaluation.predictors import Predictors
from ..model.adjustments.interface import Residuals
from ..model.algebra import distinct_columns, left_of
from ..model.working import WorkingModel
from ..posterior.draws import BetaDraws
from ..system.memory import batches
from .fit import Fit

CANDIDATES, MOST_GENES, COMPARED_SAMPLES = 1000, 100, 500
RARE, OFTEN = 0.001, 0.1  # shares of the draws
PROXY = 0.9  # one gene of a locus serves for it all


def _genes(predictors: Predictors, draws: BetaDraws) -> NDArray[np.intp]:
    """Return the genes that most often interact with no main effect."""
    share = draws.gene_inclusion() - draws.inclusion()[predictors.new.terms.main :: draws.shape[3]]
    genes = np.argsort(-share, kind="stable")[: min((share >= RARE).sum(), CANDIDATES)]
    some = slice(None, None, -(-len(predictors.fixed) // COMPARED_SAMPLES))
    is_kept = share[genes] >= OFTEN
    is_kept[distinct_columns(predictors.new.genes(genes, some), MOST_GENES, PROXY)] = True
    return genes[is_kept]


def _scored(fit: Fit, predictors: Predictors, seen: Residuals) -> tuple[Floats, Floats]:
    """Return the log likelihood's slope in each fitted value, and its curvature.

    For an outcome that is seen that is the expected one, since an outlier's own is negative.
    """
    from scipy import stats

    post, errors = predictors.post, fit.model.errors
    typical = {name: np.median(post[name].values) for name in errors.monitored}
    if "calibrated_nu" in post:
        typical["nu"] = np.median(post.calibrated_nu.values)
    law = errors.law(stats, typical, fit.model.quantile)
    usual = law.ppf((np.arange(200) + 0.5) / 200)
    steps = np.array([[-0.02], [0], [0.02]]) * (usual[150] - usual[50])
    information = np.mean(np.diff(law.logpdf(usual - steps[::2]), axis=0) ** 2) / np.ptp(steps) ** 2

    y, side = fit.model.trait.known_sides(seen.cohort.data)
    at, logs = (y - seen.fitted) / seen.scale - steps, np.zeros((3, len(y)))
    for value, log in [(0, law.logpdf), (-1, law.logcdf), (1, law.logsf)]:
        logs[:, side == value] = np.maximum(log(at[:, side == value]), -1e6)
    bend = np.maximum(-np.diff(logs, 2, axis=0)[0] / steps[2] ** 2, 1e-6 * information)
    slope = (logs[2] - logs[0]) / np.ptp(steps)
    return slope / seen.scale, np.where(side == 0, information, bend) / seen.scale**2


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def record_averages(
    fit: Fit, predictors: Predictors, draws: BetaDraws, seen: Residuals
) -> list[dict[str, Any]]:
    """List those genes for a chain's record, each with the `slope` at the posterior means.

    `curvature` has the derivative of minus that slope in each of the gene's effects. The paper's model gets
    none, so that its effects are those of its own posterior.
    """
    is_the_papers = not (fit.model.beyond_paper or fit.model.priors.hierarchy)
    if is_the_papers or not len(genes := _genes(predictors, draws)):
        return []
    post, cohort, terms = predictors.post, seen.cohort, fit.adjusted.random_terms
    slope, weight = _scored(fit, predictors, seen)
    variance = (predictors.draws("background_sd") ** 2).mean(axis=0) if terms else np.zeros(0)
    working = WorkingModel(cohort, terms, weight, variance)
    if terms:  # the background may have taken the effect for its own
        background = predictors.point(np.zeros(draws.matrix.shape[1]), np.mean)
        slope = slope + weight * left_of(background, cohort.basis)
    z = fit.terms.basis(predictors.new.env) * ~fit.terms.is_squared
    main, found = fit.terms.main, list[Any]()
    if "amplification" in post:
        z[:, main] += predictors.new.env @ predictors.draws("amplification").mean(axis=0)
    for part in batches(len(genes), 4 * len(working.diagonal) + 4 * cohort.n):
        g = predictors.new.genes(genes[part], slice(None))
        left = working.left_of(g * z[:, [main]], 0.001)
        rows = (left * g * weight[:, None]).T @ z
        found += zip(post.gene.values[genes[part]], slope @ left, rows, strict=True)
    effects = post.effect.values.tolist()
    return [
        {
            "gene": str(gene),
            "slope": _rounded(own),
            "curvature": dict(zip(effects, map(_rounded, row), strict=True)),
        }
        for gene, own, row in found
        if row[main] > 0
    ]
