"""Small robust regressions, and linear algebra that rounds alike everywhere."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..arrays import Floats


def clipped(residual: Floats, limit: float) -> Floats:
    """Cut residuals at so many robust standard deviations."""
    size = np.abs(residual)
    spread = max(1.4826 * np.median(size), 0.5 * np.quantile(size, 0.9)) or size.mean()
    return np.clip(residual, -limit * spread, limit * spread)


def huber_residuals(residual: Floats, basis: Floats) -> Floats:
    """Take out of residuals what an orthonormal basis fits, with a bound on each one's influence."""
    for _ in range(15):
        residual = residual - basis @ (basis.T @ clipped(residual, 1.5))
    return residual


def normal_scores(values: Floats) -> Floats:
    """Replace values by the normal quantiles of their ranks."""
    return ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values))


def orthonormal(*parts: Floats) -> Floats:
    """Return an orthonormal basis of some columns, whatever their rank."""
    columns = np.hstack(parts)
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-10 * values[-1]
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def distinct_columns(columns: Floats, most: int, same: float) -> list[int]:
    """Take up to so many centred columns in turn, passing over those that correlate with an earlier one."""
    unit = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    chosen: list[int] = []
    for j, near in enumerate(np.abs(unit.T @ unit) > same):
        if len(chosen) < most and not near[chosen].any():
            chosen.append(j)
    return chosen


def left_of(values: Floats, basis: Floats) -> Floats:
    """Return what an orthonormal basis does not fit."""
    return values - basis @ (basis.T @ values)


def signed(vectors: Any) -> Any:
    """Fix the signs of columns, which LAPACK leaves open, so that a run continues on any machine."""
    probe = np.random.default_rng(0).standard_normal(len(vectors))
    return vectors * np.where(probe @ vectors < 0, -1, 1).astype(vectors.dtype)


def by_draw(draws: Floats, matrix: Floats) -> Floats:
    """Multiply each draw on its own. One large product rounds differently as the draws grow."""
    return (np.ascontiguousarray(draws)[..., None, :] @ matrix)[..., 0, :]


def strongest(columns: Floats, values: Floats, basis: Floats) -> tuple[int, float]:
    """Test each column beside a basis, robustly to unequal variance. Return the best, Bonferroni's p."""
    left, residual = left_of(columns, basis), left_of(values, basis)
    variance = (residual**2 @ left**2) * len(basis) / max(len(basis) - basis.shape[1], 1)
    z = np.abs(residual @ left) / np.sqrt(
        variance + 1e-12 * (residual @ residual + 1e-200) * (columns**2).mean(axis=0)
    )
    return int(z.argmax()), min(float(2 * ndtr(-z.max())) * len(z), 1.0)
