"""Whether a trait follows a shape in E, when false interactions may have taken the shape's place."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..algebra import clipped, huber_residuals, left_of, orthonormal, strongest
from .interface import LEVEL, Residuals
from .shapes import continuous

# Samples beyond so many sd of E weigh less. Any interaction can fit those few, and so hide a curve.
FAR = 2.0
# The χ² that an effect must gain to earn its place, roughly as selection asks.
PRICE = 12.0


class Followed(NamedTuple):
    """The shape that fits best, its share of the variance that is left, and a p-value for them all."""

    name: str
    share: float
    p_value: float


def _tamed(values: Floats, basis: Floats) -> Floats:
    return clipped(huber_residuals(values - np.median(values), basis), 2.5)


def _cost(y: Floats, interactions: Floats, basis: Floats) -> float:
    """Return the sum of squares plus the price of the interactions, after dropping the needless."""
    y, columns = left_of(y, basis), left_of(interactions, basis)
    columns = columns / (np.linalg.norm(interactions, axis=0) + 1e-300)
    gram, score = columns.T @ columns + 1e-9 * np.eye(columns.shape[1]), y @ columns
    kept = np.arange(len(score))
    while len(kept):
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        slopes = inverse @ score[kept]
        if (gains := slopes**2 / np.diag(inverse)).min() > PRICE:
            return float(y @ y - slopes @ score[kept] + PRICE * len(kept))
        kept = np.delete(kept, gains.argmin())
    return float(y @ y)


def _is_simpler(values: Floats, shape: Floats, interactions: Floats, others: Floats) -> bool:
    """Tell whether a shape earns its price, by its fit or by the interactions that it replaces."""
    residual = huber_residuals(values, orthonormal(others, interactions, shape))
    tamed = clipped(residual, 2.5)
    y = (values - residual + tamed) / (tamed.std() or 1)
    return _cost(y, interactions, orthonormal(others, shape)) + PRICE < _cost(
        y, interactions, others
    )


def followed(seen: Residuals, shapes: dict[str, Floats], *modelled: Floats) -> Followed:
    """Test shapes beside the fixed effects, the selected ones, and columns that the model has.

    Interactions take up a curve even if they are too weak to be selected, so all are put back. A shape
    counts if it shows beside the selected ones, or shows without them and is the simpler account.
    """
    cohort = seen.cohort
    far = np.abs(cohort.fixed[:, 1:][:, continuous(cohort)]).max(axis=1, initial=FAR)
    values = (seen.standard + seen.interactions / seen.scale) * FAR / far
    weight = (FAR / far / seen.scale)[:, None]
    known = np.column_stack([cohort.fixed, seen.columns[:, ~seen.is_interaction], *modelled])
    # The residuals of a quantile have a mean, which grows with their scale.
    others = orthonormal(known * weight, FAR / far[:, None])
    interactions = seen.columns[:, seen.is_interaction] * weight
    columns = np.column_stack(list(shapes.values())) * weight

    basis = orthonormal(others, interactions)
    p = strongest(columns, residual := _tamed(values, basis), basis)[1]
    if p >= LEVEL and interactions.size:
        best, alone = strongest(columns, without := _tamed(values, others), others)
        if alone < LEVEL and _is_simpler(values, columns[:, [best]], interactions, others):
            p, residual, basis = alone, without, others

    left, residual = left_of(columns, basis), left_of(residual, basis)
    squares = (left**2).sum(axis=0) + 1e-12 * (columns**2).sum(axis=0)
    shares = (residual @ left) ** 2 / (squares * (residual @ residual) + 1e-300)
    return Followed(list(shapes)[shares.argmax()], float(shares.max()), p)
