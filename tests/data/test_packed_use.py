"""Everyday xarray and the library's options work on packed genotypes as on plain ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bed_reader import to_bed

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.data.genotypes.matrix import observed_genes, packed_genes, reimputed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N, P = 60, 40
BRIEF = {"chains": 1, "warmup": 10, "draws": 10, "seed": 1, "progress": False}


@pytest.fixture
def calls(tmp_path, monkeypatch):
    monkeypatch.setattr("gxe_xr.system.memory.BATCH_CELLS", 2**9)
    monkeypatch.setattr("gxe_xr.data.genotypes.storing.COMPACT_CELLS", 0)
    monkeypatch.setattr("gxe_xr.data.genotypes.packed.PACKED_CELLS", 0)
    monkeypatch.setattr("gxe_xr.data.genotypes.matrix.WIDEST_CHUNK", 2**9)
    monkeypatch.setattr("gxe_xr.execution.blocks.QUIET_SECONDS", -1)
    monkeypatch.chdir(tmp_path)
    rng, ids = np.random.default_rng(0), [f"s{i}" for i in range(N)]
    g = rng.binomial(2, 0.4, (N, P)).astype(float)
    y = g[:, 0] + rng.normal(size=N)
    g[rng.random((N, P)) < 0.05] = np.nan
    to_bed("g.bed", g, {"iid": ids})
    table = pd.DataFrame({"id": ids, "y": y, "age": rng.normal(size=N)})
    for name, rows in [("all", table), ("first", table[:25]), ("second", table[25:])]:
        rows.to_csv(f"{name}.csv", index=False)
    return g


def read(name="all"):
    data = gx.read_data("g.bed", f"{name}.csv", outcome="y", env="age")
    assert packed_genes(data) is not None
    return data


def filled(g):
    return np.where(np.isnan(g), np.nanmean(g, axis=0), g)


def test_packed_and_derived_arrays_compute_together(calls):
    data = read()
    flipped = data.assign(G=2 - data.G).compute()
    np.testing.assert_allclose(flipped.G, 2 - filled(calls), atol=1e-6)
    np.testing.assert_array_equal(flipped.imputed, np.isnan(calls))
    data.to_netcdf("plain.nc")
    np.testing.assert_allclose(xr.load_dataset("plain.nc").G, filled(calls), atol=1e-6)


def test_an_edit_of_decoded_values_is_refused_and_not_lost(calls):
    data = read()
    with pytest.raises(ValueError, match="read-only"):
        data.G.values[:, 0] = 0
    for own in (np.array(data.G), np.asarray(data.G.data, float), data.compute().G.values):
        own[:, 0] = 0
    data.G[:, 1] = 2
    expected = filled(calls)
    expected[:, 1] = 2
    np.testing.assert_allclose(data.G, expected, atol=1e-6)


@pytest.mark.parametrize("plain", [False, True])
def test_where_keeps_the_missing_calls(calls, plain):
    data = read().compute() if plain else read()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gxe_xr.data.genotypes.packed.PACKED_CELLS", N * P * plain)
        found = gx.snp_statistics(data.where(data.y > 1, drop=True)).missing_rate
    np.testing.assert_allclose(found, np.isnan(calls[data.y.values > 1]).mean(axis=0), atol=1e-12)


@pytest.mark.parametrize("plain", [False, True])
def test_cohorts_that_were_imputed_apart_can_be_joined(calls, plain):
    joined = xr.concat([read("first"), read("second")], "sample", data_vars="all")
    joined = joined.compute() if plain else joined
    found = gx.snp_statistics(joined).missing_rate
    np.testing.assert_allclose(found, np.isnan(calls).mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(reimputed(joined).G, filled(calls), atol=1e-6)
    np.testing.assert_array_equal(observed_genes(reimputed(joined), slice(None)), calls)
    xr.testing.assert_allclose(gx.marginal_p_values(joined), gx.marginal_p_values(read()))
    post = gx.sample(joined, **BRIEF)
    assert np.isfinite(gx.predict(post, joined)).all()


@pytest.mark.parametrize("function", ["refit", "cross_validate", "shuffle_test"])
def test_passes_are_silent_without_progress(calls, capsys, function):
    data = read()
    data, selected = data.assign(G=2 - data.G), gx.marginal_p_values(data) < 0.01
    assert "Screening" in capsys.readouterr().err
    if function == "refit":
        gx.refit(data, selected, **BRIEF)
    elif function == "cross_validate":
        gx.cross_validate(data, "RBSG-SS", folds=2, **BRIEF)
    else:
        gx.shuffle_test(data, shuffles=1, **BRIEF)
    assert capsys.readouterr().err == ""


def test_a_quiet_fit_shows_no_passes(calls, capsys):
    line = "fit g.bed all.csv --outcome y --filter-snps --top 9 --chains 1 --warmup 10 --draws 10"
    assert main([*line.split(), "--quiet", "-o", "fit.nc"]) == 0
    assert "blocks" not in capsys.readouterr().err


@pytest.mark.parametrize("name", ["example.pgen", "example.bgen"])
def test_packing_can_be_refused_to_keep_exact_dosages(shared, name, monkeypatch):
    folder = shared / "formats" / "gem_example"

    def read(**options):
        return gx.read_data(
            folder / name, folder / "example.pheno", outcome=None, repeated_ids=True, **options
        )

    plain = read()
    monkeypatch.setattr("gxe_xr.data.genotypes.packed.PACKED_CELLS", 0)
    monkeypatch.setattr("gxe_xr.data.genotypes.storing.COMPACT_CELLS", 0)
    refused = read(packed=False)
    assert read().G.chunks and not refused.G.chunks
    assert refused.G.values.flags.writeable and np.allclose(refused.G, plain.G, 0, 1e-6)
