"""A posterior that is lazy over sparse draws behaves like the dense one."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import gxe_xr as gx

from ..cases import QUICK


@pytest.fixture
def pair(data, monkeypatch):
    dense = gx.sample(data, **QUICK)
    cells = 2 * 300 * dense.sizes["effect"] + 100  # two genes' draws
    monkeypatch.setattr("gxe_xr.posterior.draws.LAZY_BYTES", 0)
    monkeypatch.setattr("gxe_xr.system.memory.BATCH_CELLS", cells)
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


@pytest.mark.slow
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
        place = np.unravel_index(plain.nonzero_place.values[-1], post.beta.shape)
        assert "beta" not in plain
        assert plain.nonzero_value.values[-1] == post.beta[place].values != 0


@pytest.fixture
def plain(pair, tmp_path):
    gx.save(pair[1], tmp_path / "sparse.nc")
    return xr.load_dataset(tmp_path / "sparse.nc").drop_encoding()


@pytest.mark.parametrize(
    "change",
    [
        lambda post: post.sortby("gene", ascending=False).sortby("effect"),
        lambda post: post.isel(chain=[1], draw=slice(10, None, 3)).assign_coords(chain=[0]),
        lambda post: post.assign_coords(gene=list("fedcba")).sortby("gene"),
        lambda post: post.sel(gene="g1", chain=1),
        lambda post: post.roll(chain=1, gene=2),
    ],
)
def test_a_sparse_file_follows_changes_in_plain_xarray(pair, plain, change, tmp_path):
    change(plain).to_netcdf(tmp_path / "changed.nc")
    xr.testing.assert_equal(gx.load(tmp_path / "changed.nc"), change(pair[0]))


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file.isel(nonzero=slice(1, None)),
        lambda file: file.drop_vars("nonzero_gene"),
        lambda file: file.shift(draw=5),
        lambda file: file.where(file.draw > 9),
        lambda file: file.reindex(draw=range(200), fill_value={"nonzero_masked": False}),
        lambda file: xr.concat([file, file], "chain", data_vars="all"),
    ],
)
def test_a_sparse_file_whose_parts_disagree_is_refused(plain, change, tmp_path):
    change(plain).to_netcdf(tmp_path / "changed.nc")
    with pytest.raises(ValueError, match="no longer agree"):
        gx.load(tmp_path / "changed.nc")


@pytest.mark.parametrize("function", ["summary", "rhat", "hdi"])
def test_arviz_takes_a_lazy_beta(pair, function):
    import arviz

    with warnings.catch_warnings(action="ignore"):
        dense, lazy = (getattr(arviz, function)(gx.to_arviz(post)) for post in pair)
    assert lazy.equals(dense)
    part = {"gene": ["g5", "g1"], "effect": "age", "chain": 1}
    np.testing.assert_array_equal(
        gx.to_arviz(pair[1]).posterior.beta.sel(part), pair[0].beta.sel(part)
    )


def test_a_posterior_persisted_on_a_cluster(pair, data, tmp_path):
    dense, lazy = pair
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(processes=False, protocol="tcp", n_workers=1, **options) as client:
        for post in (client.persist(lazy), client.persist(dense.chunk(draw=50))):
            pd.testing.assert_frame_equal(gx.summary(post), gx.summary(dense))
            assert gx.select(post.isel(draw=slice(9))).equals(gx.select(dense.isel(draw=slice(9))))
            assert gx.gene_effect(post, "g1").equals(gx.gene_effect(dense, "g1"))
            gx.save(post, tmp_path / "persisted.nc")
            xr.testing.assert_identical(gx.load(tmp_path / "persisted.nc").compute(), dense)
    with pytest.raises(ValueError, match="Client that has closed"):
        gx.select(post)
