"""The gene matrix as the kernels take it: rescaled, compact, and with its graph of neighbours."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.genotypes.packed import DOSAGE_STEPS, Calls, packed
from ..data.genotypes.passes import Genotypes
from ..data.genotypes.tallies import gene_totals
from ..kernels.allocation import aligned_zeros, padded
from ..kernels.compiler.intrinsics import places
from ..kernels.structs import Genes
from ..model.cohort import Cohort
from ..system.memory import batches
from .chain.problem import Panel
from .proposals.neighbours import find_neighbours, no_neighbours


def _as_codes(calls: Calls, genes: Genotypes) -> Genes:
    mean, sd, scale = genes.mean, genes.sd, genes.scale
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


def _as_values(genes: Genotypes, individual: Any) -> Genes:
    values = aligned_zeros(len(genes), padded(len(individual)))
    for part in batches(len(genes), len(individual)):
        values[part, : len(individual)] = np.take(genes.take(part).values().T, individual, axis=1)
    return Genes(values=values)


def panel_of(cohort: Cohort, genes: Genotypes, *, neighbours: bool) -> Panel:
    """Pack the genes if they are calls, and find their `neighbours` if moves between genes need them."""
    genes = replace(genes, shifts=None)  # other traits fill other genes
    if (calls := packed(genes.coded())) is None:
        held = _as_values(genes, cohort.individual)
    else:
        held = _as_codes(calls[cohort.individual], genes)
    if neighbours and len(genes) > 1:
        return Panel(held, find_neighbours(genes, mapped="position" in cohort.data.coords))
    return Panel(held, no_neighbours(len(genes)))


def fills_of(cohort: Cohort, genes: Genotypes) -> dict[str, Any]:
    """Return the fields of `Genes` that hold the filled calls, if there are any."""
    if genes.shifts is None:
        return {}
    own = genes.shifts[:, genes.columns].tocsr()[cohort.individual].tocsc()
    return {
        "fill_start": own.indptr.astype(np.int64),
        "fill_sample": own.indices.astype(np.int64),
        "fill_shift": own.data / np.repeat(genes.scale, np.diff(own.indptr)),
    }
