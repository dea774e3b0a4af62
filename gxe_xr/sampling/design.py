"""The outcome and the fixed effects as the kernels take them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..adjustments.algebra import orthonormal
from ..arrays import Floats
from ..data.traits import Trait
from ..kernels.allocation import padded
from ..kernels.structs import Design
from .moments import column_moments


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


def error_spread(y: Floats, columns: Floats) -> float:
    """Return 1.4826 × MAD of the residuals, or the first fallback that is not zero."""
    residuals = median_regression_residuals(y, columns)
    mad = 1.4826 * np.median(np.abs(residuals - np.median(residuals)))
    return float(mad or np.abs(residuals).mean() or np.abs(y - np.median(y)).mean())


def scale_trait(data: xr.Dataset, trait: Trait, fixed: Any, *, standardize: bool) -> ScaledTrait:
    """Prepare y, E and W of checked data, on the model's scale. Log odds are not rescaled.

    `fixed` tells which columns of (1, E, W) have a fixed effect.
    """
    (y, side), n, k = trait.known_sides(data), data.sizes["sample"], data.sizes["env"]
    columns = np.ascontiguousarray(np.hstack([data.E.values, data.W.values]), dtype=float)
    mean, sd = column_moments(columns)
    if standardize:
        standard = np.column_stack([np.ones(n), (columns - mean) / sd])
        standard = standard if fixed.all() else orthonormal(standard) * np.sqrt(n)
        spread = error_spread(y, standard) if trait.has_scale else 1.0
        y_centre, y_scale, centre, scale = float(np.median(y)), spread, mean, sd
    else:
        spread = float(np.abs(y - np.median(y)).mean()) or 1.0
        centre = np.where(np.arange(len(mean)) < k, mean, 0.0)
        y_centre, y_scale, scale = 0.0, 1.0, np.ones_like(sd)

    rows = np.zeros((len(mean) + 2, padded(n)))
    rows[0, :n], rows[1, :n] = (y - y_centre) / y_scale, 1.0
    rows[2:, :n] = ((columns - centre) / scale).T
    design = Design(n, y=rows[0], z=rows[1 : k + 2], fixed=rows[1:][fixed], pilot_weight=rows[1])
    return ScaledTrait(
        design, y_centre, y_scale, spread, mean, sd, centre, scale, np.pad(side, (0, padded(n) - n))
    )
