"""The gene matrix as the kernels take it: rescaled, compact, and with its graph of neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.genotypes.matrix import Matrix
from ..data.genotypes.packed import DOSAGE_STEPS, Calls, packed
from ..data.genotypes.tallies import gene_totals
from ..kernels.allocation import aligned_zeros, padded
from ..kernels.compiler.intrinsics import places
from ..kernels.structs import Design, Genes
from ..model.cohort import Cohort
from ..system.memory import batches
from .chain.problem import Panel
from .moments import Moments, column_moments, gene_moments, gene_rows
from .proposals.neighbours import find_neighbours, no_neighbours


@dataclass(frozen=True)
class ScaledGenes:
    """A panel, with what maps its results back."""

    panel: Panel
    columns: NDArray[np.intp]  # the data's genes that the panel holds
    mean: Floats  # these three are over all of the data's genes
    sd: Floats  # 0 for a constant gene
    scale: Floats

    def moments(self, cohort: Cohort, design: Design) -> Moments:
        """Return the panel's `gene_moments`."""
        matrix, own = _some(cohort.genotypes, self.columns), self.columns
        return gene_moments(matrix, cohort.individual, self.mean[own], self.scale[own], design)


def _some(matrix: Matrix, columns: NDArray[np.intp]) -> Matrix:
    return matrix if len(columns) == matrix.shape[1] else matrix[:, columns]


def _as_codes(calls: Calls, mean: Floats, sd: Floats, scale: Floats) -> Genes:
    codes, bits, stored = calls.store.codes, calls.store.bits, calls.columns
    if 8 * len(stored) < len(codes):  # so that a cluster is not sent the rest
        codes, stored = calls.bytes().copy(), np.arange(len(stored))
    _, gaps = gene_totals(calls)
    other = np.where(gaps > 0, calls.fill.astype(calls.dtype), np.nan)
    return Genes(
        codes=codes,
        bits=bits,
        per_code=1 / DOSAGE_STEPS if bits == 8 else 1.0,
        stored=stored.astype(np.int64),
        offset=(calls.rows * bits).astype(np.uint32),
        place=places(calls.rows, bits),
        decoding=np.column_stack([mean, 1 / scale, other, np.sqrt(len(calls)) * sd / scale]),
    )


def _as_values(matrix: Matrix, individual: Any, mean: Floats, scale: Floats) -> Genes:
    values = aligned_zeros(len(mean), padded(len(individual)))
    for part in batches(len(mean), len(individual)):
        scaled = (gene_rows(matrix[:, part]) - mean[part, None]) * (1 / scale[part, None])
        values[part, : len(individual)] = np.take(scaled, individual, axis=1)
    return Genes(values=values)


def scale_genes(
    cohort: Cohort, wanted: NDArray[np.bool_], *, standardize: bool, neighbours: bool
) -> ScaledGenes:
    """Prepare the wanted genes, leaving constant ones out."""
    repeats = np.bincount(cohort.individual) if cohort.has_repeats else None
    mean, sd = column_moments(cohort.genotypes, repeats)
    scale = np.where(sd > 0, sd, 1.0) if standardize else np.ones_like(sd)
    own = np.flatnonzero(wanted & (sd > 0))
    matrix = _some(cohort.genotypes, own)
    if (calls := packed(matrix)) is None:
        genes = _as_values(matrix, cohort.individual, mean[own], scale[own])
    else:
        genes = _as_codes(calls[cohort.individual], mean[own], sd[own], scale[own])
    graph = no_neighbours(len(own))
    if neighbours and len(own) > 1:
        graph = find_neighbours(matrix, mapped="position" in cohort.data.coords)
    return ScaledGenes(Panel(genes, graph), own, mean, sd, scale)
