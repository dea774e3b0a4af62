"""Checks of a fit's residuals."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..adjustments import curvature
from ..adjustments.noise import NoiseModel
from ..adjustments.terms import Cohort, Floats, clipped, normal_scores, orthonormal
from ..data.factors import columns_of
from ..data.traits import RATIOS, known_sides
from ..evaluation.metrics import auc
from ..evaluation.noise import Noise
from ..evaluation.predictors import Predictors
from ..model import Settings
from ..posterior.draws import BetaDraws
from ..selection import selected_cells
from .findings import LEAST_SAMPLES, LEVEL, Check, covered

LEAST_SD_RATIO = 1.3
SEPARATED = 0.998
MOST_COLUMNS = 150
BINS = 12
MOST_PANELS = 5
PLOTTED = (0.1, 0.5, 0.9)


def _standard_residuals(
    predictors: Predictors, data: xr.Dataset, fitted: Floats, settings: Settings
) -> Floats:
    """Where only a side is known, draw the residual there. A sound model's then look like any others."""
    y, side = known_sides(data, binary=settings.errors.binary)
    scale = np.exp(np.log(predictors.scale(slice(None, None, 20), slice(None))).mean(axis=0))
    residual = (y - fitted) / scale
    if not side.any():
        return residual
    law, share = Noise.of(predictors, [-1], slice(1)).law, np.random.default_rng(0).random(len(y))
    above, below = law.isf(share * law.sf(residual)), law.ppf(share * law.cdf(residual))
    drawn = np.ravel(np.where(side > 0, above, below))
    return np.where((side != 0) & np.isfinite(drawn), drawn, residual)


class Residuals(NamedTuple):
    """A fit at its posterior means, with the columns of its leading effects."""

    cohort: Cohort
    fitted: Floats
    standard: Floats  # residuals over the fitted scale of their noise
    names: list[str]
    columns: Floats
    is_interaction: NDArray[np.bool_]
    genes: Floats  # the genes of those effects

    @classmethod
    def of(cls, predictors: Predictors, draws: BetaDraws, cohort: Cohort) -> "Residuals":
        """Take them from a posterior that has been matched to its data."""
        settings = Settings.from_attrs(predictors.post.attrs)
        mean, sd = draws.moments()
        cells = np.flatnonzero(selected_cells(draws, settings.method))
        order = np.argsort(-np.abs(mean[cells]) / (sd[cells] + 1e-300), kind="stable")
        cells = cells[order[: min(MOST_COLUMNS, cohort.n // 4)]]
        gene, effect = np.divmod(cells, draws.shape[3])
        genes = predictors.new.genes(gene, slice(None))
        fitted = predictors.point(mean, np.mean)
        return cls(
            cohort,
            fitted,
            _standard_residuals(predictors, cohort.data, fitted, settings),
            [draws.name(cell) for cell in cells.tolist()],
            genes * predictors.fixed[:, effect],
            effect > 0,
            genes[:, np.unique(gene, return_index=True)[1]],
        )


def _strongest(columns: Floats, values: Floats, basis: Floats) -> tuple[int, float]:
    """Test each column beside a basis, robustly to unequal variance. Return the best, Bonferroni's p."""
    from scipy.special import ndtr

    left, residual = (a - basis @ (basis.T @ a) for a in (columns, values))
    variance = (residual**2 @ left**2) * len(basis) / max(len(basis) - basis.shape[1], 1)
    z = np.abs(residual @ left) / np.sqrt(
        variance + 1e-12 * (residual @ residual + 1e-200) * (columns**2).mean(axis=0)
    )
    return int(z.argmax()), min(float(2 * ndtr(-z.max())) * len(z), 1.0)


def unequal_noise(seen: Residuals, settings: Settings) -> Check:
    """Regress the size of the residuals on E."""
    if "noise" in settings.adjust:
        return covered("noise")
    if seen.cohort.k == 0 or settings.errors.binary:
        return Check("noise", False, "not checked: it needs E and a trait with a scale")
    model, residual = NoiseModel.of(seen.cohort), seen.standard - np.median(seen.standard)
    scores, p = normal_scores(np.abs(residual)), model.p_value(residual)
    gamma = model.pilot(residual)
    ratio = float(np.exp(np.ptp(np.quantile(model.columns @ gamma, [0.03, 0.97]))))
    terms = model.columns @ np.linalg.inv(model.back).T
    worst = model.coords["noise_env"].values[np.abs(scores @ terms / terms.std(axis=0)).argmax()]
    words = f"the noise differs {ratio:.1f}-fold with E, most with {worst}"
    return Check("noise", p < LEVEL and ratio > LEAST_SD_RATIO, words, p)


def curved(seen: Residuals, settings: Settings) -> Check:
    """Test products of E and W beside the selected effects, which may have taken their place."""
    if "curvature" in settings.adjust:
        return covered("curvature")
    cohort = seen.cohort
    if cohort.k * len(cohort.sd) * cohort.n > 2**27:
        return Check("curvature", False, "not checked: E and W have too many products")
    pairs, products, _ = curvature.products(cohort)
    if not products.size:
        return Check("curvature", False, "E and W have no products")
    basis = orthonormal(cohort.fixed, seen.columns)
    best, p = _strongest(products, clipped(seen.standard - np.median(seen.standard), 2.5), basis)
    name = curvature.product_names(cohort, pairs[:, [best]])[0]
    return Check(
        "curvature",
        p < LEVEL,
        f"the trait {'follows' if p < LEVEL else 'comes nearest to following'} {name}, which "
        "the model lacks",
        p,
    )


def _t_squares(columns: Floats, basis: Floats, y: Floats) -> Floats:
    """Return the least-squares t² of columns, fitted together beside a basis."""
    left, residual = (a - basis @ (basis.T @ a) for a in (columns, y))
    left = left / (np.linalg.norm(left, axis=0) + 1e-300)
    inverse = np.linalg.pinv(left.T @ left, hermitian=True)
    slopes = inverse @ (left.T @ residual)
    return slopes**2 / (np.diag(inverse) * np.mean((residual - left @ slopes) ** 2) + 1e-300)


def removable_by_scale(seen: Residuals, settings: Settings) -> Check:
    """If the residuals bend or fan out along the additive fit, retest interactions on other scales."""
    if settings.kind == "limited":
        return Check("scale", False, "not checked: the trait is censored")
    if not seen.is_interaction.any():
        return Check("scale", False, "no interaction is selected")
    if settings.kind in RATIOS:
        return Check(
            "scale", False, f"not checked: interactions are in the {RATIOS[settings.kind]}"
        )
    y, columns = seen.cohort.data.y.values, seen.columns[:, seen.is_interaction]
    basis = orthonormal(seen.cohort.fixed, seen.genes)
    additive = normal_scores(basis @ (basis.T @ normal_scores(y)))
    residual = y - seen.fitted - np.median(y - seen.fitted)
    fans = _strongest(additive[:, None], normal_scores(np.abs(residual)), basis[:, :0])[1]
    bends = _strongest(additive[:, None] ** 2, clipped(residual, 2.5), orthonormal(basis, columns))[
        1
    ]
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


def separation(seen: Residuals, _settings: Settings) -> Check:
    """Tell whether a binary fit sorts its samples perfectly. Only the prior then bounds its effects."""
    area = auc(seen.cohort.data.y.values, seen.fitted)
    words = f"the fit separates cases from controls with an AUC of {area:.3f}"
    remedy = (
        "The prior then decides the effects' sizes, and many false ones can join: fit fewer genes, or "
        "give a sparser `gene_inclusion` in `priors`."
    )
    return Check("separation", area > SEPARATED, words, remedy=remedy)


def checks_after(seen: Residuals, settings: Settings) -> list[Check]:
    """Make them all, unless the samples are too few to tell."""
    every = [unequal_noise, curved, removable_by_scale] + [separation] * settings.errors.binary
    return [check(seen, settings) for check in every] if seen.cohort.n >= LEAST_SAMPLES else []


def _binned(x: Floats, residual: Floats) -> dict[str, Any]:
    bins = np.array_split(np.argsort(x, kind="stable"), min(BINS, max(len(x) // 20, 1)))
    if len(values := np.unique(x)) <= 2 * BINS:
        bins = [np.flatnonzero(x == value) for value in values]
    rows = [[np.median(x[rows]), *np.quantile(residual[rows], PLOTTED)] for rows in bins]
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
    return profiles
