import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import gxe_xr as gx
from gxe_xr.data.genotypes.equilibrium import hardy_weinberg_p


def least_squares_p(data, j, effects):
    g, e = data.G.values[:, j], data.E.values
    z = np.column_stack([np.ones(len(g)), e - e.mean(axis=0)])
    x = np.column_stack([z, data.W.values, (g - g.mean())[:, None] * z[:, effects]])
    inverse, df = np.linalg.pinv(x), len(g) - x.shape[1]
    coefficients = inverse @ data.y.values
    variance = ((data.y.values - x @ coefficients) ** 2).sum() / df
    t = coefficients / np.sqrt(variance * (inverse**2).sum(axis=1))
    return 2 * stats.t.sf(np.abs(t[-len(effects) :]), df)


def test_agrees_with_least_squares_in_any_batch_size(data, monkeypatch):
    monkeypatch.setattr("gxe_xr.system.memory.BATCH_CELLS", 500)
    expected = [least_squares_p(data, j, [0, 1, 2, 3]) for j in range(6)]
    np.testing.assert_allclose(gx.marginal_p_values(data, robust=False), expected, rtol=1e-6)


def test_rank_deficient_genes(data):
    data = data.copy(deep=True)
    data.G[:, 0] = 0.1
    data.G[:, 3] *= 1 - data.E.sel(env="site[west]")  # no carriers in the west
    found = gx.marginal_p_values(data, robust=False).values
    assert np.isnan(found[0]).all() and np.isnan(found[3, 3])
    np.testing.assert_allclose(found[3, :3], least_squares_p(data, 3, [0, 1, 2]), rtol=1e-6)
    assert "g0" not in gx.screen(data, top=6).gene


def test_screen_keeps_genes_and_p_values(data):
    smallest = gx.marginal_p_values(data).min("effect")
    screened = gx.screen(data)
    assert screened.gene.values.tolist() == ["g1", "g2"]
    np.testing.assert_array_equal(screened.p_value, smallest.sel(gene=screened.gene))
    assert set(gx.screen(data, top=3).gene.values) == set(smallest.sortby(smallest).gene.values[:3])
    with pytest.warns(gx.DataWarning, match="No gene passes"):
        gx.screen(data, 1e-300)


def test_screening_again_with_fewer_factors(data):
    again = gx.screen(gx.screen(data).isel(env=[0]))
    assert again.effect_p_value.effect.values.tolist() == ["main", "age"]


def test_hardy_weinberg_against_enumeration():
    # Every placement of 6 minor alleles among 7 individuals' 14.
    placements = itertools.combinations(range(14), 6)
    counts = Counter(list(Counter(a // 2 for a in p).values()).count(1) for p in placements)
    for heterozygotes, ways in counts.items():
        expected = sum(w for w in counts.values() if w <= ways) / math.comb(14, 6)
        assert hardy_weinberg_p(heterozygotes, 6, 7) == pytest.approx(expected)


def test_snp_filters(data):
    fine = np.repeat([0.0, 1, 2], [49, 42, 9])
    genes = {
        "fine": fine,
        "rare": np.repeat([2.0, 1], [96, 4]),
        "inbred": np.repeat([0.0, 2], 50),
        "gaps": np.where(np.arange(100) % 5 == 0, np.nan, fine),
    }
    with pytest.warns(gx.DataWarning):
        snps = gx.make_data(np.arange(100), genes, np.arange(100))
    found = gx.snp_statistics(snps)
    np.testing.assert_allclose(found.maf[:3], [0.3, 0.02, 0.5])
    np.testing.assert_allclose(found.missing_rate, [0, 0, 0, 0.2])
    with pytest.warns(gx.DataWarning, match="Dropped 3 of 4"):
        assert gx.filter_snps(snps).gene.values.tolist() == ["fine"]
    assert gx.filter_snps(snps, maf=0, hwe=0, missing_rate=1).sizes["gene"] == 4
    with pytest.raises(ValueError, match="not allele counts"):
        gx.filter_snps(data)
