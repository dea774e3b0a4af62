"""Screening tests whose standard errors hold under unequal variance and within groups."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import stdtr

from ..arrays import Floats


def sandwich_p_values(
    columns: Floats,
    basis: Floats,
    residual: Floats,
    estimable: NDArray[np.bool_],
    clusterings: list[NDArray[np.intp]],
) -> Floats:
    """Test (gene, effect, sample) columns, each gene's together, beside the fixed effects' basis.

    Residuals are corrected for leverage, as in HC2. The degrees of freedom are the effective number of
    samples or groups behind each estimate, since a variance that rests on a few carriers is unsteady.
    With several ways of grouping, the largest p-value is taken.
    """
    left = (columns - (columns @ basis) @ basis.T) * estimable[..., None]
    left /= np.linalg.norm(left, axis=2, keepdims=True) + 1e-300
    gram = left @ left.swapaxes(1, 2) + np.eye(left.shape[1]) * (~estimable[..., None] + 1e-13)
    weights = np.linalg.inv(gram) @ left  # each estimate is Σ weight × y
    estimates = weights @ residual
    errors = residual - np.einsum("ge,gei->gi", estimates, left)
    leverage = np.einsum("gei,gei->gi", weights, left) + (basis**2).sum(axis=1)
    shares = (weights * (errors / np.sqrt(np.maximum(1 - leverage, 1e-8)))[:, None]).reshape(
        -1, len(basis)
    )
    squares, p_values = (weights**2).reshape(shares.shape), np.zeros(estimates.size)
    for level in clusterings:
        gather = sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), level)))
        sizes = squares @ gather
        with np.errstate(divide="ignore", invalid="ignore"):
            support = sizes.sum(axis=1) ** 2 / (sizes**2).sum(axis=1)
            # A group's own residuals were fitted too, which one sample's leverage does not show.
            lost = 1 + (gather.shape[1] < len(level)) * 2 / support
            t = estimates.ravel() / np.sqrt(lost * ((shares @ gather) ** 2).sum(axis=1))
        p_values = np.maximum(p_values, 2 * stdtr(support, -np.abs(t)))
    return np.where(estimable, p_values.reshape(estimates.shape), np.nan)
