"""The outcome and the fixed effects as the kernels take them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.genotypes.passes import Genotypes
from ..data.traits import Trait
from ..kernels.allocation import padded
from ..kernels.structs import Design
from .algebra import orthonormal
from .methods import FIXED_VARIANCE

# The prior sds of log odds, after Gelman et al. (2008), Annals of Applied Statistics 2:1360.
INTERCEPT_SD, SLOPE_SD = 10.0, 2.5


@dataclass(frozen=True)
class ScaledTrait:
    """A design, with what maps its results back. Column arrays run over E, then W."""

    design: Design
    y_centre: float
    y_scale: float
    y_spread: float  # of the errors, roughly, in the user's units
    mean: Floats
    sd: Floats
    centre: Floats
    scale: Floats
    side: Floats  # as in `Errors`
    fixed_variance: float
    fixed_unit: Floats  # multiplies `design.fixed`, since the kernels have one variance

    @property
    def typical_y(self) -> float:
        """The errors' spread on the priors' scale."""
        return self.y_spread / self.y_scale


def median_regression_residuals(y: Floats, columns: Floats) -> Floats:
    """Return the residuals of a least-absolute-deviations fit, solved as its dual linear program."""
    from scipy.optimize import linprog

    centred = y - np.median(y)
    unit = np.median(np.abs(centred[centred != 0]))
    # Only the side on which an outlier lies matters to the fit, and the solver needs a sane range.
    cost = -np.clip(centred / unit, -1e6, 1e6)
    solved = linprog(
        cost, A_eq=columns.T, b_eq=np.zeros(columns.shape[1]), bounds=(-1, 1),
        method="highs-ipm", options={"presolve": False},
    )  # fmt: skip
    if not solved.success:
        raise ValueError(
            f"The median regression that scales `y` failed: {solved.message} "
            "Check E and W for extreme values, or pass standardize=False."
        )
    residuals = centred + unit * (columns @ solved.eqlin.marginals)
    return np.where(np.abs(residuals) > 1e-9 * unit, residuals, 0.0)


def error_spread(y: Floats, residuals: Floats) -> float:
    """Return 1.4826 × MAD of the residuals, or the first fallback that is not zero."""
    mad = 1.4826 * np.median(np.abs(residuals - np.median(residuals)))
    return float(mad or np.abs(residuals).mean() or np.abs(y - np.median(y)).mean())


def vague_variance(fitted: Floats, columns: Floats) -> float:
    """Return a prior variance that reaches the coefficients of a rough fit.

    Under a narrower one, heavy tails take a far level for outliers. It is a power of ten, so that rounding
    on another machine gives the same model.
    """
    largest = np.abs(np.linalg.lstsq(columns, fitted)[0]).max()
    return float(10 ** np.ceil(np.log10(max(largest**2, FIXED_VARIANCE))))


def _units_of_log_odds(columns: Floats, sd: Floats, scale: Floats) -> Floats:
    """Return the multipliers of (1, E, W) that give a level, or an sd of a number, the prior `SLOPE_SD`."""
    low, high = columns.min(axis=0), columns.max(axis=0)
    step = np.where(((columns == low) | (columns == high)).all(axis=0), high - low, sd)
    return np.append(1, SLOPE_SD / INTERCEPT_SD * scale / step)


def scale_trait(
    data: xr.Dataset, trait: Trait, fixed: Any, variance: float | None, *, standardize: bool
) -> ScaledTrait:
    """Prepare y, E and W of checked data, on the model's scale. Log odds are not rescaled.

    `fixed` tells which columns of (1, E, W) have a fixed effect, and `variance` is their prior's if the
    user gave one.
    """
    (y, side), n, k = trait.known_sides(data), data.sizes["sample"], data.sizes["env"]
    columns = np.ascontiguousarray(np.hstack([data.E.values, data.W.values]), dtype=float)
    moments = Genotypes.of(columns).standardised()
    mean, sd = moments.mean, moments.sd
    y_centre, y_scale, centre, scale = float(np.median(y)), 1.0, mean, sd
    if standardize and trait.has_scale:
        standard = np.column_stack([np.ones(n), (columns - mean) / sd])
        basis = standard if fixed.all() else orthonormal(standard) * np.sqrt(n)
        residuals = median_regression_residuals(y, basis)
        spread = y_scale = error_spread(y, residuals)
        fitted = (y - y_centre - residuals) / y_scale
        variance = variance or vague_variance(fitted, standard[:, fixed])
    elif standardize:
        spread = 1.0
    else:
        spread = float(np.abs(y - y_centre).mean()) or 1.0
        y_centre, centre = 0.0, np.where(np.arange(len(mean)) < k, mean, 0.0)
        scale = np.ones_like(sd)
    unit = np.ones(len(fixed))
    if variance is None and not trait.has_scale:
        variance, unit = INTERCEPT_SD**2, _units_of_log_odds(columns, sd, scale)

    rows = np.zeros((len(mean) + 2, padded(n)))
    rows[0, :n], rows[1, :n] = (y - y_centre) / y_scale, 1.0
    rows[2:, :n] = ((columns - centre) / scale).T
    of_fixed = rows[1:][fixed] * unit[fixed, None]
    design = Design(n, y=rows[0], z=rows[1 : k + 2], fixed=of_fixed, pilot_weight=rows[1])
    side, variance = np.pad(side, (0, padded(n) - n)), variance or FIXED_VARIANCE
    return ScaledTrait(
        design, y_centre, y_scale, spread, mean, sd, centre, scale, side, variance, unit[fixed]
    )
