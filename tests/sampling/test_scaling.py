import itertools

import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.data.genotypes.passes import Genotypes
from gxe_xr.model import checked_call
from gxe_xr.model.trait_scale import error_spread, median_regression_residuals
from gxe_xr.posterior.records import records_of
from gxe_xr.sampling.fit import prepare
from gxe_xr.sampling.proposals.neighbours import find_neighbours
from gxe_xr.system.encoding import from_text, unpack

from ..cases import QUICK


def test_median_regression_against_every_line_through_two_points():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(15), rng.normal(size=15)])
    y = x @ [1, 2] + rng.standard_cauchy(15)
    lines = [np.linalg.solve(x[[i, j]], y[[i, j]]) for i, j in itertools.combinations(range(15), 2)]
    best = min((y - x @ line for line in lines), key=lambda r: np.abs(r).sum())
    np.testing.assert_allclose(median_regression_residuals(y, x), best, atol=1e-7)
    assert error_spread(y, best) == pytest.approx(
        1.4826 * np.median(np.abs(best - np.median(best)))
    )


def test_spread_when_most_residuals_are_zero():
    y = np.array([0.0] * 8 + [1, 3])
    assert error_spread(y, median_regression_residuals(y, np.ones((10, 1)))) == pytest.approx(0.4)


@pytest.mark.parametrize("method", ["RBSG-SS", "BG-SS", "RBL-SS", "RBL"])
def test_packed_genotypes_give_the_same_draws_as_floats(monkeypatch, method):
    """Floats are not scanned, so the scan changes no decision. With no linkage, nothing is in single precision."""
    rng = np.random.default_rng(0)
    counts, env = rng.binomial(2, 0.3, (300, 12)), rng.normal(size=(300, 3))
    data = gx.make_data(counts[:, 0] * env[:, 1] + rng.standard_t(3, 300), counts, env)
    data.G[:3, 2] = 0.63  # as if imputed
    genes = prepare(data, *checked_call("RBSG-SS")).panel.genes
    assert genes.codes.shape == (12, 96) and genes.values.size == 0
    compact = gx.sample(data, method, **QUICK)
    monkeypatch.setattr("gxe_xr.sampling.gene_layout.packed", lambda *_: None)
    xr.testing.assert_identical(gx.sample(data, method, **QUICK), compact)


def test_neighbours_are_found_wherever_they_stand():
    rng = np.random.default_rng(0)
    base = rng.normal(size=(200, 700))
    matrix = np.hstack([base, rng.choice([-1, 1], 700) * base + 0.8 * rng.normal(size=base.shape)])
    matrix = matrix[:, rng.permutation(1400)]
    graph = find_neighbours(Genotypes.of(matrix), mapped=False)
    found = np.zeros((1400, 1400))
    found[np.repeat(np.arange(1400), np.diff(graph.start)), graph.gene] = np.sign(graph.correlation)
    r = np.corrcoef(matrix.T) - np.eye(1400)
    np.testing.assert_array_equal(found, np.sign(r) * (np.abs(r) >= 0.5))


def test_schedule_favours_included_genes_and_skips_none():
    data = gx.simulate(n=600, p=200, effects=9, seed=1)
    post = gx.sample(data, **QUICK | {"chains": 1, "warmup": 2100, "draws": 3000})
    period = unpack(from_text(records_of(post)[0].state))["period"]
    inclusion = gx.gene_inclusion_probability(post).values
    assert set(period[inclusion > 0.5]) == {1} and set(period) <= {1, 2, 4, 8}
    assert period[inclusion < 0.01].mean() > 4


@pytest.mark.slow
def test_a_gene_that_matters_only_beside_another_is_found_among_many():
    """Gene 9,000 says nothing of y alone, and is too weakly correlated with gene 5 to be its neighbour."""
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.5, (600, 20_000)).astype(float)
    genes[:240, 9000] = genes[:240, 5]
    partner = genes[:, 9000] - genes[:, 9000].mean()
    y = 2 * genes[:, 5] + rng.normal(0, 0.7, 600)
    y -= partner * (partner @ y) / (partner @ partner)
    post = gx.sample(
        gx.make_data(y, genes), chains=2, warmup=1100, draws=200, seed=1, progress=False
    )
    assert (post.beta.isel(gene=[5, 9000]) != 0).mean("draw").min() > 0.99
    period = unpack(from_text(records_of(post)[0].state))["period"]
    assert np.median(period) == 128


def test_neighbours_are_symmetric_when_there_are_too_many_to_keep():
    rng = np.random.default_rng(0)
    matrix = np.repeat(rng.normal(size=(2000, 3)), 70, axis=1) + rng.normal(0, 0.3, (2000, 210))
    graph, r = find_neighbours(Genotypes.of(matrix), mapped=True), np.zeros((210, 210))
    r[np.repeat(np.arange(210), np.diff(graph.start)), graph.gene] = graph.correlation
    assert (r == r.T).all() and 32 <= np.diff(graph.start).min() < 69
    np.testing.assert_allclose(r[r != 0], np.corrcoef(matrix.T)[r != 0], atol=0.03)
    np.testing.assert_allclose(graph.cumulative[graph.start[1:] - 1], (r**6).sum(axis=1), 1e-3)
