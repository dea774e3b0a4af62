"""Each gene's weighted products with the columns that it multiplies."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats
from ..data.columns import SparseColumns
from ..data.genotypes.passes import Genotypes
from ..kernels.structs import Design
from ..system.memory import batches


def _power_sums(products: Floats, genes: Genotypes) -> Floats:
    rows, scale = genes.centred().T, genes.scale[:, None]
    first = rows @ products / scale
    rows *= rows
    return np.stack([first, rows @ products / scale**2], axis=1)


class Moments(NamedTuple):
    """Each rescaled gene's Σ pilot weight × gene^power × zz', laid out as `Design.grams` is."""

    first: Floats
    second: Floats
    columns: SparseColumns | None

    def of_genes(self, part: slice) -> list[Floats]:
        """Return both as (gene, effect, effect)."""
        own = [self.first[part], self.second[part]]
        return [self.columns.expanded(sums[:, 0]) for sums in own] if self.columns else own

    def in_design(self, design: Design) -> Design:
        """Give the kernels the second."""
        design = design._replace(grams=self.second)
        if self.columns is None:
            return design
        return design._replace(gram_offset=self.columns.offset, gram_place=self.columns.place)


def gene_moments(genes: Genotypes, individual: Any, design: Design) -> Moments:
    """Return those for powers 1 and 2."""
    z, n = design.z[:, : design.n], design.n
    gather = sparse.csr_array((design.pilot_weight[:n], (individual, np.arange(n))))

    def sums_of(products: Any) -> Floats:
        return genes.summed(partial(_power_sums, gather @ products), "Weighing genes")

    if columns := SparseColumns.of(z.T):
        sums = sums_of(columns.pairs)
        return Moments(sums[:, :1], sums[:, 1:].copy(), columns)
    first, second = (np.zeros((len(genes), len(z), len(z))) for _ in range(2))
    for part in batches(len(z) * (len(z) + 1) // 2, n // 4):
        a, b = (index[part] for index in np.tril_indices(len(z)))
        sums = sums_of((z[a] * z[b]).T)
        for power, moments in enumerate([first, second]):
            moments[:, a, b] = moments[:, b, a] = sums[:, power]
    return Moments(first, second, None)
