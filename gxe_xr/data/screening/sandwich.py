"""Screening tests whose standard errors hold under unequal variance and within groups."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import stdtr

from ...arrays import Floats
from .fixed_effects import Fixed
from .saddlepoint import short_tail_p_value

CHECKED_BELOW = 0.05


def sandwich_p_values(
    g: Floats,
    explained: Floats,
    inverse: Floats,
    fixed: Fixed,
    residual: Floats,
    clusterings: list[NDArray[np.intp]],
) -> tuple[Floats, Floats]:
    """Test centred (gene, sample) values times each column of z, beside the fixed effects.

    `explained` has those columns' products with the basis, and `inverse` that of their normal equations.

    Residuals are corrected for leverage, as in HC2. The degrees of freedom are the effective number of
    samples or groups behind each estimate, since a variance that rests on a few carriers is unsteady.
    Carriers who happen to miss a skewed outcome's long tail, as by holding no case, shift the estimate
    and shrink its variance at once. So a small p-value on that side is raised to that of redrawing the
    genes. With several ways of grouping, the largest p-value is taken.

    Return the p-values, and the factor by which the groups change each estimate's variance.
    """
    estimable = np.einsum("gee->ge", inverse) > 0
    left = g[:, None, :] * fixed.z.T - fixed.on_basis(explained)
    # Each estimate is Σ weight × y.
    weights = g[:, None, :] * (factors := fixed.on_z(inverse)) - fixed.on_basis(inverse @ explained)
    estimates = weights @ residual
    errors = residual - np.einsum("ge,gei->gi", estimates, left)
    leverage = np.einsum("gei,gei->gi", weights, left) + fixed.leverage
    errors /= np.sqrt(np.maximum(1 - leverage, 1e-8))
    shares = (weights * errors[:, None]).reshape(-1, len(residual))
    squares, p_values = (weights**2).reshape(shares.shape), np.zeros(estimates.size)
    alone, design_effect = np.einsum("ei,ei->e", shares, shares), np.zeros(estimates.size)
    for level in clusterings:
        gather = sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), level)))
        sizes = squares @ gather
        with np.errstate(divide="ignore", invalid="ignore"):
            support = sizes.sum(axis=1) ** 2 / (sizes**2).sum(axis=1)
            # A group's own residuals were fitted too, which one sample's leverage does not show.
            lost = 1 + (gather.shape[1] < len(level)) * 2 / support
            variance = lost * ((shares @ gather) ** 2).sum(axis=1)
            t = estimates.ravel() / np.sqrt(variance)
            design_effect = np.maximum(design_effect, variance / alone)
        p_values = np.maximum(p_values, 2 * stdtr(support, -np.abs(t)))
    p_values = np.where(estimable, p_values.reshape(estimates.shape), np.nan)
    for j, e in np.argwhere(p_values < CHECKED_BELOW):
        factor = factors[j, e]
        # The weights are g × factor, less what the fixed effects explain; keep their size.
        factor *= np.sqrt(inverse[j, e, e] / (g[j].var() * (factor @ factor)))
        for level in clusterings:
            redrawn = short_tail_p_value(estimates[j, e], g[j], factor * errors[j], level)
            p_values[j, e] = max(p_values[j, e], redrawn)
    return p_values, design_effect.reshape(estimates.shape)
