"""Rough scores of a gene's effects, from its packed codes and slopes that are rounded to 16 bits.

Nearly every visit to an excluded gene ends in no proposal, and these scores tell so at a twentieth of the
cost. They come with a strict bound on their error, and the exact ones decide whatever is within it.
"""

import math

import numpy as np

from ...arrays import Floats, Ints
from ..compiler.decorators import step, vectorised
from ..compiler.intrinsics import TILE_BYTES, code_products, missing_products, prefetch
from ..numerics.vectors import is_filled
from ..structs import CENTRE, FACTOR, LENGTH, OTHER, Genes, Scan

LARGEST = 32_767.0
# No more tiles can be summed in 32 bits.
TILES = 64
UNBOUNDED = 1e12  # the error of a score that has not seen the filled calls


@vectorised
def round_slopes(totals: Floats, out: np.ndarray) -> tuple[float, float]:
    """Round slopes and clear them. Return the unit of the rounded ones, and their sum."""
    bits, top = totals.view(np.int64), 0
    for k in range(len(bits)):  # sizes order as their bits do, and this vectorises
        top = max(top, bits[k] & 0x7FFF_FFFF_FFFF_FFFF)
    unit, total = math.ldexp(1.0 / LARGEST, max((top >> 52) - 1022, -500)), 0.0
    for k in range(len(out)):
        whole = np.rint(totals[k] * (1.0 / unit))
        out[k], totals[k] = np.int32(whole), 0.0
        total += whole
    return unit, total


@step
def tabulate_slopes(genes: Genes, slope: Floats, z: Floats, strata: Ints, table: Scan) -> None:
    """Write slope × (1, E), or each stratum's slopes, summed for each individual, for the products."""
    totals, place = table.totals, genes.place
    for k in range(len(strata) - 1):
        for i in range(strata[k], strata[k + 1]):
            totals[place[i]] += slope[i]
        table.unit[k], table.total[k] = round_slopes(totals, table.slopes[k])
        slack = 0.5 * table.unit[k] * math.sqrt(strata[k + 1] - strata[k])
        for e in range(len(z)):
            table.slack[e] = math.hypot(table.slack[e] if k else 0.0, slack * z[e, strata[k]])
    for e in range(0 if len(strata) else len(z)):
        column = z[e]
        for i in range(len(place)):
            totals[place[i]] += slope[i] * column[i]
        table.unit[e], table.total[e] = round_slopes(totals, table.slopes[e])
        table.slack[e] = 0.5 * table.unit[e] * math.sqrt(len(place))


@step
def scan(genes: Genes, j: int, z: Floats, strata: Ints, table: Scan, out: Floats) -> None:
    """Write gene j's rough scores, three at a time to share the unpacking."""
    codes, decoding = genes.codes[genes.stored[j]], genes.decoding[j]
    scores = table.sums[: len(strata) - 1] if len(strata) else out
    bits, m = genes.bits, len(scores)
    tiles, per_code = len(codes) // TILE_BYTES, genes.per_code
    excess = decoding[OTHER] - per_code * ((1 << bits) - 1)
    for a in range(0, m, 3):
        b, c = min(a + 1, m - 1), min(a + 2, m - 1)
        rows = table.slopes[a], table.slopes[b], table.slopes[c]
        sum_a = sum_b = sum_c = 0.0
        for first in range(0, tiles, TILES):
            last = min(first + TILES, tiles)
            u, v, w = code_products(codes, rows, first, last, bits)
            sum_a, sum_b, sum_c = sum_a + per_code * u, sum_b + per_code * v, sum_c + per_code * w
            if excess == excess:  # NaN if the gene lacks no call
                u, v, w = missing_products(codes, rows, first, last, bits)
                sum_a, sum_b, sum_c = sum_a + excess * u, sum_b + excess * v, sum_c + excess * w
        scores[c], scores[b], scores[a] = sum_c, sum_b, sum_a
    for e in range(m):
        scores[e] = (
            (scores[e] - decoding[CENTRE] * table.total[e]) * table.unit[e] * decoding[FACTOR]
        )
    for e in range(len(out) if len(strata) else 0):
        out[e] = 0.0
        for k in range(m):
            out[e] += scores[k] * z[e, strata[k]]


@step
def scan_main(genes: Genes, j: int, table: Scan) -> float:
    """Return the first of those alone."""
    codes, decoding, rows = genes.codes[genes.stored[j]], genes.decoding[j], (table.slopes[0],)
    tiles, total = len(codes) // TILE_BYTES, -decoding[CENTRE] * table.total[0]
    excess = decoding[OTHER] - genes.per_code * ((1 << genes.bits) - 1)
    for first in range(0, tiles, TILES):
        last = min(first + TILES, tiles)
        total += genes.per_code * code_products(codes, rows, first, last, genes.bits)[0]
        if excess == excess:
            total += excess * missing_products(codes, rows, first, last, genes.bits)[0]
    return float(total * table.unit[0] * decoding[FACTOR])


@step
def look_ahead(genes: Genes, grams: Floats, j: int) -> None:
    """Start to fetch what a visit to gene j will read. Genes come in random order, from main memory."""
    codes = genes.codes[genes.stored[j]]
    prefetch(genes.decoding[j], 0)
    prefetch(grams[j], 0)
    for offset in range(0, min(len(codes), 1024), 64):
        prefetch(codes, offset)


@step
def error_bound(genes: Genes, j: int, e: int, table: Scan) -> float:
    """Return how far a rough score can be from the exact one, by the Cauchy-Schwarz inequality."""
    return UNBOUNDED if is_filled(genes, j) else genes.decoding[j, LENGTH] * table.slack[e]
