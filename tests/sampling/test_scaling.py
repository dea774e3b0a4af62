import itertools

import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.adjustments.terms import Cohort
from gxe_xr.model import Settings
from gxe_xr.sampling.fit import prepare
from gxe_xr.sampling.panel import scale_genes
from gxe_xr.sampling.trait import error_spread, median_regression_residuals
from gxe_xr.storage.packing import from_text, unpack

from ..cases import QUICK


def test_median_regression_against_every_line_through_two_points():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(15), rng.normal(size=15)])
    y = x @ [1, 2] + rng.standard_cauchy(15)
    lines = [np.linalg.solve(x[[i, j]], y[[i, j]]) for i, j in itertools.combinations(range(15), 2)]
    best = min((y - x @ line for line in lines), key=lambda r: np.abs(r).sum())
    np.testing.assert_allclose(median_regression_residuals(y, x), best, atol=1e-7)
    assert error_spread(y, x) == pytest.approx(1.4826 * np.median(np.abs(best - np.median(best))))


def test_spread_when_most_residuals_are_zero():
    assert error_spread(np.array([0.0] * 8 + [1, 3]), np.ones((10, 1))) == pytest.approx(0.4)


def test_genotype_bytes_give_the_same_draws_as_floats(monkeypatch):
    data = gx.simulate(3, n=100, p=12, seed=1)
    data.G[:3, 2] = 0.63  # as if imputed
    genes = prepare(data, Settings.checked("RBSG-SS")).genes.panel.genes
    assert genes.codes.shape == (12, 32) and genes.values.size == 0
    compact = gx.sample(data, **QUICK)
    monkeypatch.setattr("gxe_xr.sampling.panel.packed", lambda *_: None)
    xr.testing.assert_allclose(gx.sample(data, **QUICK), compact)


def test_neighbours_are_found_wherever_they_stand():
    rng = np.random.default_rng(0)
    base = rng.normal(size=(200, 700))
    matrix = np.hstack([base, rng.choice([-1, 1], 700) * base + 0.8 * rng.normal(size=base.shape)])
    matrix = matrix[:, rng.permutation(1400)]
    graph = scale_genes(
        Cohort(gx.make_data(None, matrix, np.arange(len(matrix)))),
        np.ones(1400, bool),
        standardize=True,
        neighbours=True,
    ).panel.graph
    found = np.zeros((1400, 1400))
    found[np.repeat(np.arange(1400), np.diff(graph.start)), graph.gene] = np.sign(graph.correlation)
    r = np.corrcoef(matrix.T) - np.eye(1400)
    np.testing.assert_array_equal(found, np.sign(r) * (np.abs(r) >= 0.5))


def test_schedule_favours_included_genes_and_skips_none():
    data = gx.simulate(n=600, p=200, effects=9, seed=1)
    post = gx.sample(data, **QUICK | {"chains": 1, "warmup": 2100, "draws": 3000})
    period = unpack(from_text(post.chain_record.values[0].parts["state"]))["period"]
    inclusion = gx.gene_inclusion_probability(post).values
    assert set(period[inclusion > 0.5]) == {1} and set(period) <= {1, 2, 4, 8}
    assert period[inclusion < 0.01].mean() > 4
