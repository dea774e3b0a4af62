"""Checks of a fit's residuals."""

from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.factors import columns_of
from ..data.groups import FEWEST_SHOWN
from ..evaluation.metrics import auc
from ..evaluation.noise import Noise
from ..evaluation.predictors import Predictors
from ..model import Model
from ..model.adjustments.dominance import dominance_in
from ..model.adjustments.interface import LEVEL, Check, Residuals
from ..model.algebra import clipped, left_of, normal_scores, orthonormal, strongest
from ..model.cohort import Cohort
from ..posterior.draws import BetaDraws
from ..selection import selected_cells
from .frequencies import frequencies
from .traps import LEAST_SAMPLES, checks_of

SEPARATED = 0.998
MOST_COLUMNS = 150
BINS = 12
MOST_PANELS = 5
PLOTTED = (0.1, 0.5, 0.9)


def _standard_residuals(
    predictors: Predictors, data: xr.Dataset, fitted: Floats, scale: Floats, model: Model
) -> Floats:
    """Where only a side is known, draw the residual there. A sound model's then look like any others."""
    y, side = model.trait.known_sides(data)
    residual = (y - fitted) / scale
    if not side.any():
        return residual
    law, share = Noise.of(predictors, [-1], slice(1)).law, np.random.default_rng(0).random(len(y))
    above, below = law.isf(share * law.sf(residual)), law.ppf(share * law.cdf(residual))
    drawn = np.ravel(np.where(side > 0, above, below))
    return np.where((side != 0) & np.isfinite(drawn), drawn, residual)


def residuals_of(predictors: Predictors, draws: BetaDraws, cohort: Cohort) -> Residuals:
    """Take the residuals of a posterior that has been matched to its data."""
    model = Model.of(predictors.post)
    mean, sd = draws.moments()
    cells = np.flatnonzero(selected_cells(draws, model.method))
    order = np.argsort(-np.abs(mean[cells]) / (sd[cells] + 1e-300), kind="stable")
    cells = cells[order[: min(MOST_COLUMNS, cohort.n // 4)]]
    gene, effect = np.divmod(cells, draws.shape[3])
    genes = predictors.new.genes(gene, slice(None))
    fitted, terms = predictors.point(mean, np.mean), predictors.new.terms
    coded = genes.copy()
    if (squared := terms.is_squared[effect]).any():
        coded[:, squared] = dominance_in(
            predictors.post, predictors.new, gene[squared], slice(None)
        )
    scale = np.exp(np.log(predictors.scale(slice(None, None, 20), slice(None))).mean(axis=0))
    return Residuals(
        cohort,
        fitted,
        _standard_residuals(predictors, cohort.data, fitted, scale, model),
        np.broadcast_to(scale, cohort.n),
        predictors.point(mean * np.tile(terms.interacts, draws.shape[2]), None),
        [draws.name(cell) for cell in cells.tolist()],
        coded * terms.basis(predictors.new.env)[:, effect],
        terms.interacts[effect],
        genes[:, np.unique(gene, return_index=True)[1]],
    )


def _t_squares(columns: Floats, basis: Floats, y: Floats) -> Floats:
    """Return the least-squares t² of columns, fitted together beside a basis."""
    left, residual = left_of(columns, basis), left_of(y, basis)
    left = left / (np.linalg.norm(left, axis=0) + 1e-300)
    inverse = np.linalg.pinv(left.T @ left, hermitian=True)
    slopes = inverse @ (left.T @ residual)
    return slopes**2 / (np.diag(inverse) * np.mean((residual - left @ slopes) ** 2) + 1e-300)


def removable_by_scale(seen: Residuals, model: Model) -> Check:
    """If the residuals bend or fan out along the additive fit, retest interactions on other scales."""
    trait = model.trait
    if trait.one_scale and (seen.is_interaction.any() or not trait.ratio):
        return Check("scale", False, f"not checked: {trait.one_scale}")
    if not seen.is_interaction.any():
        return Check("scale", False, "no interaction is selected")
    y, columns = seen.cohort.data.y.values, seen.columns[:, seen.is_interaction]
    basis = orthonormal(seen.cohort.fixed, seen.genes)
    additive = normal_scores(basis @ (basis.T @ normal_scores(y)))
    residual = y - seen.fitted - np.median(y - seen.fitted)
    fans = strongest(additive[:, None], normal_scores(np.abs(residual)), basis[:, :0])[1]
    beside = orthonormal(basis, columns)
    bends = strongest(additive[:, None] ** 2, clipped(residual, 2.5), beside)[1]
    p, before = min(2 * fans, 2 * bends, 1.0), _t_squares(columns, basis, y)
    scales = {"the logarithm": np.log(y)} if y.min() > 0 else {}
    scales |= {"the normal scores": normal_scores(y)}
    for words, changed in scales.items() if p < LEVEL else ():
        after = _t_squares(columns, basis, changed)
        gone = np.array(seen.names)[seen.is_interaction][(after < 9) & (after < before / 2)]
        if len(gone) >= len(before) / 2:
            found = (
                f"{len(gone)} of {len(before)} interactions, such as {gone[0]}, fade in {words} "
                "of the trait"
            )
            return Check(
                "scale", True, found, p, "Fit that scale too, and report the one that you mean."
            )
    return Check("scale", False, "no other scale of the trait removes the interactions", p)


def separation(seen: Residuals, _model: Model) -> Check:
    """Tell whether a binary fit sorts its samples perfectly. Only the prior then bounds its effects."""
    area = auc(seen.cohort.data.y.values, seen.fitted)
    words = f"the fit separates cases from controls with an AUC of {area:.3f}"
    remedy = (
        "The prior then decides the effects' sizes, and many false ones can join: fit fewer genes, or "
        "give a sparser `gene_inclusion` in `priors`."
    )
    return Check("separation", area > SEPARATED, words, remedy=remedy)


def checks_after(seen: Residuals, model: Model) -> list[Check]:
    """Make them all, unless the samples are too few to tell."""
    if seen.cohort.n < LEAST_SAMPLES:
        return []
    own = [removable_by_scale, frequencies] + [separation] * (not model.trait.has_scale)
    found = (check(seen, model) for check in own)
    return checks_of("check_after", seen, model) + [check for check in found if check]


def _binned(x: Floats, residual: Floats) -> dict[str, Any]:
    bins = np.array_split(np.argsort(x, kind="stable"), min(BINS, max(len(x) // 20, 1)))
    if len(values := np.unique(x)) <= 2 * BINS:
        bins = [np.flatnonzero(x == value) for value in values]
    rows = [
        [np.median(x[rows]), *np.quantile(residual[rows], PLOTTED)]
        for rows in bins
        if len(rows) >= FEWEST_SHOWN
    ]
    return {"points": [[float(f"{value:.4g}") for value in row] for row in rows]}


def residual_profiles(seen: Residuals, data: xr.Dataset) -> list[dict[str, Any]]:
    """Summarise the residuals along the fit and each E factor, for a report that has no data."""
    residual, described = seen.standard, columns_of(data, "env")
    profiles = [{"along": "fitted value", **_binned(seen.fitted, residual)}]
    for factor, own in list(seen.cohort.factors.items())[:MOST_PANELS]:
        values, profile = data.E.values[:, own], dict[str, Any](along=factor)
        if described[own[0]].level:
            profile["levels"] = [described[own[0]].reference, *(described[i].level for i in own)]
        x = values @ np.arange(1, len(own) + 1)
        profiles.append(profile | _binned(x, residual))
    return [profile for profile in profiles if profile["points"]]
