"""The fixed effects of a screening, and their products with genes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...system.memory import batches
from ..columns import SparseColumns


def _times_products(g: Floats, z: Floats, others: Floats) -> Floats:
    """Return Σ g × z × others as (gene, column of z, column of others)."""
    products = (
        np.ascontiguousarray(z.T[part])[:, None] * others.T
        for part in batches(z.shape[1], others.size)
    )
    found = [g @ product.reshape(-1, len(z)).T for product in products]
    return np.hstack(found).reshape(len(g), z.shape[1], others.shape[1])


class Fixed(NamedTuple):
    """The fixed effects, times the roots of the null model's weights."""

    z: Floats  # (1, E), which a gene multiplies
    basis: Floats
    leverage: Floats  # each sample's
    sparse: SparseColumns | None  # of (1, E, W)
    to_basis: Floats  # from those

    @classmethod
    def of(cls, columns: Floats, root: Floats, known: NDArray[np.intp], effects: int) -> "Fixed":
        """Take (1, E, W), of which the `known` columns are independent."""
        weighted, to_basis = columns * root[:, None], np.zeros((columns.shape[1], len(known)))
        basis, triangle = np.linalg.qr(weighted[:, known])
        to_basis[known] = np.linalg.inv(triangle)
        sparse = SparseColumns.of(columns, root)
        return cls(weighted[:, :effects], basis, (basis**2).sum(axis=1), sparse, to_basis)

    def on_z(self, coefficients: Floats) -> Floats:
        """Return (..., sample) from (..., column of z)."""
        return self.sparse.times(coefficients) if self.sparse else coefficients @ self.z.T

    def on_basis(self, coefficients: Floats) -> Floats:
        """Likewise, from (..., column of the basis)."""
        if self.sparse:
            return self.sparse.times(coefficients @ self.to_basis.T)
        return coefficients @ self.basis.T

    def sums(self, g: Floats, powers: Floats, residual: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the products of each gene's columns with the basis, the residual and each other."""
        k = self.z.shape[1]
        if not self.sparse:
            found = _times_products(g, self.z, np.vstack([self.basis.T, residual]).T)
            return (
                found[..., :-1],
                found[..., -1],
                _times_products(powers, self.z, np.asfortranarray(self.z)),
            )
        first, second = (
            self.sparse.expanded(each @ self.sparse.pairs)[:, :k] for each in (g, powers)
        )
        return first @ self.to_basis, (g * residual) @ self.z, second[..., :k]
