"""A posterior that is lazy over sparse draws behaves like the dense one."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx

from ..cases import QUICK


@pytest.fixture
def pair(data, monkeypatch):
    dense = gx.sample(data, **QUICK)
    monkeypatch.setattr("gxe_xr.posterior.draws.LAZY_BYTES", 0)
    monkeypatch.setattr("gxe_xr.system.memory.BATCH_CELLS", 2500)
    lazy = gx.sample(data, **QUICK)
    assert dense.beta.chunks is None and len(lazy.beta.chunks[2]) == 3
    return dense, lazy


@pytest.mark.parametrize(
    "where", [{}, {"gene": ["g5", "g1", "g2"]}, {"chain": 1, "draw": slice(5, 99)}], ids=str
)
def test_same_results(pair, data, where):
    dense, lazy = (post.sel(where) for post in pair)
    xr.testing.assert_identical(lazy.compute(), dense)
    pd.testing.assert_frame_equal(gx.summary(lazy), gx.summary(dense))
    xr.testing.assert_identical(gx.diagnose(lazy), gx.diagnose(dense))
    xr.testing.assert_identical(gx.predict(lazy, data, prob=0.9), gx.predict(dense, data, prob=0.9))


def test_a_changed_array_is_not_mistaken_for_the_original(pair):
    changed = pair[1].copy(deep=True)
    changed.beta.loc[{"gene": "g1"}] = 0
    assert not gx.select(changed).sel(gene="g1").any() and gx.select(pair[1]).sel(gene="g1").any()


def test_nothing_makes_a_large_posterior_dense(tmp_path):
    data = gx.simulate(n=150, p=4000, effects=3, seed=1)
    post = gx.sample(data, **QUICK | {"draws": 3000})
    tracemalloc.start()
    gx.save(post, tmp_path / "big.nc")
    loaded = gx.load(tmp_path / "big.nc")
    for function in (
        gx.select,
        gx.summary,
        gx.diagnose,
        gx.credible_interval,
        gx.credible_sets,
        gx.psrf,
    ):
        function(loaded)
    gx.predict(loaded, data, prob=0.9)
    gx.summary(loaded.isel(draw=slice(10, None)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < post.beta.nbytes / 4
    assert loaded.beta.chunks and loaded.identical(post)

    with xr.open_dataset(tmp_path / "big.nc") as plain:
        place = np.unravel_index(plain.beta_entry.values[-1], post.beta.shape)
        assert plain.beta.values[-1] == post.beta[place].values != 0
