"""Loops over samples. Nearly all the time is spent here, and each loop must vectorise."""

import math

import numpy as np

from .compiler import power_of_two, vectorised
from .structs import OTHER_CODE, Floats, Genes, Ints, Singles


@vectorised
def load_gene(genes: Genes, j: int, out: Floats) -> None:
    """Write gene j's rescaled values."""
    if len(genes.codes) == 0:
        for i in range(len(out)):
            out[i] = genes.values[j, i]
        return
    centre, factor, other = genes.decoding[j, 0], genes.decoding[j, 1], genes.decoding[j, 2]
    for i in range(len(out)):
        code = genes.codes[j, i]
        out[i] = ((other if code == OTHER_CODE else float(code)) - centre) * factor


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
def copy(source: Floats, out: Floats, factor: float = 1.0) -> None:
    """Write factor × source."""
    for i in range(len(out)):
        out[i] = factor * source[i]


@vectorised
def project(u: Floats, v: Floats, rows: Floats, columns: Ints, m: int, out: Floats) -> None:
    """Write out[a] = Σ u ∘ v ∘ rows[columns[a]] for a < m, three at a time to share the loads."""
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
def fill_gram(u: Floats, v: Floats, rows: Floats, columns: Ints, m: int, gram: Floats) -> None:
    """Write the lower triangle of the Gram matrix of m rows, weighted by u ∘ v, in tiles of 3 × 3."""
    for a in range(0, m, 3):
        b, c = min(a + 1, m - 1), min(a + 2, m - 1)
        row_a, row_b, row_c = rows[columns[a]], rows[columns[b]], rows[columns[c]]
        for d in range(0, a + 1, 3):
            e, f = min(d + 1, m - 1), min(d + 2, m - 1)
            row_d, row_e, row_f = rows[columns[d]], rows[columns[e]], rows[columns[f]]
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
