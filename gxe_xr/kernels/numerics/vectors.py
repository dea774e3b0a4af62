"""Loops over samples. Nearly all the time is spent here, and each loop must vectorise."""

import math

import numpy as np

from ...arrays import Floats, Ints, Shorts, Singles
from ..compiler.decorators import inlined, step, vectorised
from ..compiler.intrinsics import power_of_two
from ..structs import CENTRE, FACTOR, OTHER, Genes

STRETCH = 256


@vectorised
def unpack(genes: Genes, j: int, row: np.ndarray) -> None:
    """Write gene j's code for each sample."""
    codes, offset, mask = genes.codes[genes.stored[j]], genes.offset, (1 << genes.bits) - 1
    for i in range(len(offset)):
        row[i] = (codes[offset[i] >> np.uint32(3)] >> (offset[i] & np.uint32(7))) & np.uint8(mask)


@step
def cached_codes(genes: Genes, j: int) -> int:
    """Return the row of the cache that has gene j, after unpacking it there if need be."""
    slot = j & (len(genes.cached) - 1)
    if genes.cached[slot] != j:
        unpack(genes, j, genes.cache[slot])
        genes.cached[slot] = j
    return slot


@step
def code_values(genes: Genes, j: int) -> tuple[int, float, float, float]:
    """Return the code of a missing call, and gene j's rescaled value there, its centre and its factor."""
    decoding = genes.decoding[j]
    centre, factor = decoding[CENTRE], decoding[FACTOR]
    other = (decoding[OTHER] - centre) * factor
    return (1 << genes.bits) - 1, other, centre, factor


@vectorised
def load_stored(genes: Genes, j: int, out: Floats) -> None:
    """Write gene j's rescaled values, with its mean for a missing call."""
    if len(genes.stored) == 0:
        values = genes.values[j]
        for i in range(len(out)):
            out[i] = values[i]
        return
    row = genes.cache[cached_codes(genes, j)]
    missing, other, centre, factor = code_values(genes, j)
    per_code = genes.per_code
    for i in range(len(out)):
        code = float(np.int32(row[i]))
        out[i] = other if code == float(missing) else (code * per_code - centre) * factor


@inlined
def is_filled(genes: Genes, j: int) -> bool:
    """Tell whether gene j's missing calls are filled from linked genes."""
    return len(genes.fill_start) > 0 and genes.fill_start[j + 1] > genes.fill_start[j]


@inlined
def add_fills(genes: Genes, j: int, factor: float, out: Floats) -> None:
    """Add a multiple of what that changes."""
    if is_filled(genes, j):
        for a in range(genes.fill_start[j], genes.fill_start[j + 1]):
            out[genes.fill_sample[a]] += factor * genes.fill_shift[a]


@step
def load_gene(genes: Genes, j: int, out: Floats) -> None:
    """Write gene j's rescaled values."""
    load_stored(genes, j, out)
    add_fills(genes, j, 1.0, out)


@vectorised
def load_product(genes: Genes, j: int, by: Singles, out: Singles) -> None:
    """Write gene j's stored values times a column, in single precision, for a proposal."""
    if len(genes.stored) == 0:
        values = genes.values[j]
        for i in range(len(out)):
            out[i] = np.float32(values[i]) * by[i]
        return
    row = genes.cache[cached_codes(genes, j)]
    missing, other, centre, factor = code_values(genes, j)
    slope, intercept = np.float32(genes.per_code * factor), np.float32(-centre * factor)
    for i in range(len(out)):
        code = np.float32(np.int32(row[i]))
        value = code * slope + intercept
        out[i] = (np.float32(other) if code == np.float32(missing) else value) * by[i]


@vectorised
def list_nonzero(values: Shorts, out: Ints) -> int:
    """List the places of the values that are not zero, and count them. Most stretches have none."""
    count = 0
    for start in range(0, len(values), STRETCH):
        stretch, found = values[start : start + STRETCH], np.int16(0)
        for i in range(len(stretch)):
            found = np.int16(found | stretch[i])
        for i in range(len(stretch) if found else 0):
            if stretch[i]:
                out[count] = start + i
                count += 1
    return count


@vectorised
def multiply(u: Floats, v: Floats, out: Floats) -> None:
    """Write u ∘ v."""
    for i in range(len(out)):
        out[i] = u[i] * v[i]


@vectorised
def add_scaled(target: Floats, factor: float, u: Floats | Singles) -> None:
    """Add factor × u to the target."""
    for i in range(len(target)):
        target[i] += factor * u[i]


@vectorised
def subtract_product(target: Floats, u: Floats, v: Floats) -> None:
    """Subtract u ∘ v, which is as long as v."""
    for i in range(len(v)):
        target[i] -= u[i] * v[i]


@vectorised
def copy(source: Floats, out: Floats, factor: float = 1.0) -> None:
    """Write factor × source."""
    for i in range(len(out)):
        out[i] = factor * source[i]


@vectorised
def triple_dot(u: Floats, v: Floats, w: Floats) -> float:
    """Return Σ u ∘ v ∘ w."""
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i] * w[i]
    return total


@vectorised
def weighted_sums(u: Floats, v: Floats, weight: Floats, residual: Floats) -> tuple[float, float]:
    """Return the score and the curvature of the one column u ∘ v."""
    score = curvature = 0.0
    for i in range(len(u)):
        weighted = weight[i] * u[i] * v[i]
        score, curvature = score + weighted * residual[i], curvature + weighted * u[i] * v[i]
    return score, curvature


@vectorised
def project(u: Floats, v: Floats, rows: Floats, columns: Ints, m: int, out: Floats) -> None:
    """Write out[a] = Σ u ∘ v ∘ rows[columns[a]] for a < m, three at a time to share the loads."""
    if m == 1:
        out[0] = triple_dot(u, v, rows[columns[0]])
        return
    for a in range(0, m, 3):
        b, c = min(a + 1, m - 1), min(a + 2, m - 1)
        row_a, row_b, row_c = rows[columns[a]], rows[columns[b]], rows[columns[c]]
        sum_a = sum_b = sum_c = 0.0
        for i in range(len(u)):
            product = u[i] * v[i]
            sum_a += product * row_a[i]
            sum_b += product * row_b[i]
            sum_c += product * row_c[i]
        out[c], out[b], out[a] = sum_c, sum_b, sum_a


@vectorised
def fill_gram(
    u: Floats, v: Floats, rows: Floats, columns: Ints, m: int, gram: Floats, first: int
) -> None:
    """Write the lower triangle of the Gram matrix of m rows, from `first` on and weighted by u ∘ v."""
    for a in range(0, m, 3):  # in tiles of 3 × 3
        b, c = min(a + 1, m - 1), min(a + 2, m - 1)
        row_a, row_b = rows[columns[a], first:], rows[columns[b], first:]
        row_c = rows[columns[c], first:]
        for d in range(0, a + 1, 3):
            e, f = min(d + 1, m - 1), min(d + 2, m - 1)
            row_d, row_e = rows[columns[d], first:], rows[columns[e], first:]
            row_f = rows[columns[f], first:]
            ad = ae = af = bd = be = bf = cd = ce = cf = 0.0
            for i in range(len(u)):
                weight = u[i] * v[i]
                wa, wb, wc = weight * row_a[i], weight * row_b[i], weight * row_c[i]
                ad, ae, af = ad + wa * row_d[i], ae + wa * row_e[i], af + wa * row_f[i]
                bd, be, bf = bd + wb * row_d[i], be + wb * row_e[i], bf + wb * row_f[i]
                cd, ce, cf = cd + wc * row_d[i], ce + wc * row_e[i], cf + wc * row_f[i]
            gram[a, d], gram[a, e], gram[a, f] = ad, ae, af
            gram[b, d], gram[b, e], gram[b, f] = bd, be, bf
            gram[c, d], gram[c, e], gram[c, f] = cd, ce, cf


@vectorised
def subtract(target: Floats, u: Floats, rows: Floats, columns: Ints, m: int, by: Floats) -> None:
    """Subtract u ∘ Σ by[a] rows[columns[a]], over a < m, from the target."""
    if m == 1:
        row_a, by_a = rows[columns[0]], by[0]
        for i in range(len(target)):
            target[i] -= u[i] * by_a * row_a[i]
        return
    for a in range(0, m, 3):
        b, c = min(a + 1, m - 1), min(a + 2, m - 1)
        row_a, row_b, row_c = rows[columns[a]], rows[columns[b]], rows[columns[c]]
        by_a, by_b, by_c = by[a], by[b] if b > a else 0.0, by[c] if c > b else 0.0
        for i in range(len(target)):
            target[i] -= u[i] * (by_a * row_a[i] + by_b * row_b[i] + by_c * row_c[i])


@vectorised
def dot(u: Floats, v: Floats) -> float:
    """Return u'v."""
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@vectorised
def exponential(x: float) -> float:
    """Return exp(x) to 11 digits, with x cut at ±40. Unlike `math.exp`, it vectorises."""
    x = -40.0 if x < -40.0 else 40.0 if x > 40.0 else x
    k = np.rint(x * (1.0 / math.log(2.0)))
    t = x - k * math.log(2.0)
    t2 = t * t
    low = 1.0 + t + t2 * (1 / 2 + t * (1 / 6))
    middle = 1 / 24 + t * (1 / 120) + t2 * (1 / 720 + t * (1 / 5040))
    return (low + t2 * t2 * (middle + t2 * t2 * (1 / 40320 + t * (1 / 362880)))) * power_of_two(k)


@vectorised
def fill_products(rows: Singles, m: int, gram: Floats) -> None:
    """Write the lower triangle of the Gram matrix of the first m rows, in single precision."""
    for a in range(0, m, 3):
        b, c = min(a + 1, m - 1), min(a + 2, m - 1)
        row_a, row_b, row_c = rows[a], rows[b], rows[c]
        for d in range(0, a + 1, 3):
            e, f = min(d + 1, m - 1), min(d + 2, m - 1)
            row_d, row_e, row_f = rows[d], rows[e], rows[f]
            ad = ae = af = bd = be = bf = cd = ce = cf = np.float32(0.0)
            for i in range(len(row_a)):
                x, y, z = row_d[i], row_e[i], row_f[i]
                ad, ae, af = ad + row_a[i] * x, ae + row_a[i] * y, af + row_a[i] * z
                bd, be, bf = bd + row_b[i] * x, be + row_b[i] * y, bf + row_b[i] * z
                cd, ce, cf = cd + row_c[i] * x, ce + row_c[i] * y, cf + row_c[i] * z
            gram[a, d], gram[a, e], gram[a, f] = ad, ae, af
            gram[b, d], gram[b, e], gram[b, f] = bd, be, bf
            gram[c, d], gram[c, e], gram[c, f] = cd, ce, cf


@vectorised
def single_dot(u: Singles, v: Singles) -> float:
    """Return u'v, in single precision."""
    total = np.float32(0.0)
    for i in range(len(u)):
        total += u[i] * v[i]
    return float(total)


@step
def norm(values: Floats) -> float:
    """Return the Euclidean length."""
    total = 0.0
    for value in values:
        total += value * value
    return math.sqrt(total)
