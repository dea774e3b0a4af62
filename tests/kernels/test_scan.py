"""The integer scan, against plain products."""

import numba
import numpy as np
import pytest

from gxe_xr.data.genotypes.packed import Calls, Store
from gxe_xr.data.genotypes.passes import Genotypes
from gxe_xr.kernels import allocation
from gxe_xr.kernels.moves import scan
from gxe_xr.kernels.numerics import vectors
from gxe_xr.sampling.gene_layout import _as_codes


@numba.njit
def scanned(genes, slope, z, strata, table, rough, bound, loaded):
    scan.tabulate_slopes(genes, slope, z, strata, table)
    for j in range(len(rough)):
        scan.scan(genes, j, z, strata, table, rough[j])
        vectors.load_gene(genes, j, loaded[j])
        for e in range(len(z)):
            bound[j, e] = scan.error_bound(genes, j, e, table)


@pytest.mark.parametrize("bits", [2, 8])
@pytest.mark.parametrize(
    ("stored", "n", "effects"), [(5, 9, 1), (333, 200, 4), (40_001, 30_000, 3)]
)
@pytest.mark.parametrize("tails", ["none", "heavy", "all at the limit", "in strata"])
def test_scores_are_within_their_bound(bits, stored, n, effects, tails):
    rng = np.random.default_rng(n)
    codes = rng.integers(0, 2**bits - 1, (6, stored)).astype(np.uint8)
    codes[0], codes[1, ::3], codes[2, -1] = 2**bits - 2, 2**bits - 1, 2**bits - 1
    columns, rows = np.array([4, 0, 1, 2]), rng.integers(0, stored, n)
    rows = np.arange(n) % stored if tails == "all at the limit" else rows
    calls = Calls(Store.of(codes, bits), rows, columns, np.full(4, 0.75), np.dtype(float))
    values, centre, scale = np.asarray(calls), rng.random(4), rng.uniform(0.5, 2, 4)
    g = (values - centre) / scale
    length = allocation.padded(n)
    genes = allocation.with_cache(
        _as_codes(
            calls,
            Genotypes(
                calls, np.arange(len(centre)), centre, np.sqrt((g**2).mean(axis=0)) * scale, scale
            ),
        ),
        length,
    )

    z, slope = np.zeros((effects, length)), np.zeros(length)
    z[:, :n], slope[:n] = (
        rng.normal(size=(effects, n)),
        rng.standard_t(1 if tails == "heavy" else 30, n),
    )
    if tails == "all at the limit":  # the largest sums that 32 bits must hold
        z[:, :n], slope[:n] = 1, 1 - 1e-12
    strata = np.array([0, 1, n // 3, n // 2, n] if tails == "in strata" else [], np.int64)
    if len(strata):
        z[:, :n] = np.repeat(z[:, :4], np.diff(strata), axis=1)
    (rough, bound), loaded = np.zeros((2, 4, effects)), np.zeros((4, length))
    scanned(
        genes, slope, z, strata, allocation.new_scan(genes, effects, strata), rough, bound, loaded
    )

    np.testing.assert_allclose(loaded[:, :n], g.T, atol=1e-12)
    assert (np.abs(rough - g.T @ (z * slope)[:, :n].T) <= bound).all()
    largest = np.linalg.norm(g, axis=0)[:, None] * np.linalg.norm(z * slope, axis=1)
    assert (bound < 0.01 * largest).all(), "a loose bound would skip nothing"
