"""Rough scores of a gene's effects, in single precision and with an individual's rows summed.

Nearly every visit to an excluded gene ends in no proposal. These scores tell so at a tenth of the cost,
and whatever comes within `MARGIN` of a proposal is decided by the exact ones.
"""

import math

import numpy as np

from .compiler import step, vectorised
from .structs import OTHER_CODE, Floats, Genes, Singles, Work

MARGIN = 0.05  # in log odds: a thousand times the rounding error


@step
def tabulate_slopes(genes: Genes, z: Floats, curvature: float, work: Work) -> None:
    """Write slope × (1, E) for each individual, in units of the noise."""
    unit, slope, total = 1.0 / math.sqrt(curvature), work.slope, work.first
    for e in range(len(z)):
        column, out = z[e], work.slopes[e]
        if len(genes.individual) == 0:
            for i in range(len(out)):
                out[i] = unit * slope[i] * column[i]
            continue
        for k in range(len(out)):
            total[k] = 0.0
        for i in range(len(genes.individual)):
            total[genes.individual[i]] += slope[i] * column[i]
        for k in range(len(out)):
            out[k] = unit * total[k]


@vectorised
def load_single(genes: Genes, j: int, out: Singles) -> None:
    """Write gene j's rescaled value for each individual."""
    if len(genes.codes) == 0:
        for i in range(len(out)):
            out[i] = genes.values[j, i]
        return
    decoding, codes = genes.decoding[j], genes.individual_codes[j]
    centre, factor, other = (
        np.float32(decoding[0]),
        np.float32(decoding[1]),
        np.float32(decoding[2]),
    )
    for i in range(len(out)):
        code = np.float32(np.int32(codes[i]))
        out[i] = ((other if code == np.float32(OTHER_CODE) else code) - centre) * factor


@vectorised
def scan(genes: Genes, j: int, curvature: float, work: Work) -> None:
    """Write gene j's rough scores to `work.scores`, three at a time to share the loads."""
    gene, m, unit = work.single, len(work.scores), math.sqrt(curvature)
    load_single(genes, j, gene)
    for a in range(0, m, 3):
        b, c = min(a + 1, m - 1), min(a + 2, m - 1)
        row_a, row_b, row_c = work.slopes[a], work.slopes[b], work.slopes[c]
        sum_a = sum_b = sum_c = np.float32(0.0)
        for i in range(len(gene)):
            sum_a += gene[i] * row_a[i]
            sum_b += gene[i] * row_b[i]
            sum_c += gene[i] * row_c[i]
        work.scores[c], work.scores[b], work.scores[a] = unit * sum_c, unit * sum_b, unit * sum_a
