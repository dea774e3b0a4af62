import pytest
import xarray as xr

import gxe_xr as gx

from ..cases import QUICK


@pytest.mark.parametrize("method", gx.METHODS)
def test_extending_a_reloaded_file_equals_one_longer_run(tmp_path, method):
    data, options = gx.simulate(3, n=150, p=12, seed=1), QUICK | {"thin": 3}
    gx.save({"post": gx.sample(data, method, **options), "data": data}, tmp_path / "run.nc")
    extended = gx.extend(**gx.load(tmp_path / "run.nc"), draws=70, progress=False)
    xr.testing.assert_identical(extended, gx.sample(data, method, **options | {"draws": 220}))


def test_a_refit_and_a_single_chain(data, post):
    short, long = (gx.refit(data, gx.select(post), **QUICK | {"draws": n}) for n in (50, 90))
    xr.testing.assert_identical(gx.extend(short, data, draws=40, progress=False), long)
    xr.testing.assert_equal(
        gx.extend(short.sel(chain=1), data, draws=40, progress=False), long.sel(chain=[1])
    )


def test_other_data_and_sliced_posteriors_are_refused(data, post):
    with pytest.raises(ValueError, match="differs in y"):
        gx.extend(post, data.assign(y=-data.y))
    for dim in ("draw", "gene"):
        with pytest.raises(ValueError, match=f"sliced along {dim}"):
            gx.extend(post.isel({dim: slice(3)}), data)


def test_sampling_until_converged(data):
    post = gx.sample(data, **QUICK | {"draws": 10, "max_draws": 10_000})
    n = post.sizes["draw"]
    assert gx.diagnose(post).converged and not gx.diagnose(post.isel(draw=slice(n // 2))).converged
    xr.testing.assert_identical(post, gx.sample(data, **QUICK | {"draws": n}))
    with pytest.warns(gx.ConvergenceWarning, match="Stopped at `max_draws`"):
        assert gx.sample(data, **QUICK | {"draws": 10, "max_draws": 25}).sizes["draw"] == 25


def test_chains_keep_their_own_state(data):
    runs = [QUICK | {"draws": 40}, QUICK | {"draws": 40, "seed": 2, "warmup": 70, "thin": 3}]
    short = xr.concat([gx.sample(data, **run) for run in runs], "chain")
    long = xr.concat([gx.sample(data, **run | {"draws": 60}) for run in runs], "chain")

    def changed(post):
        post = post.isel(chain=[3, 1, 2]).assign_coords(chain=[0, 1, 2], gene=list("cabfed"))
        return post.sortby("gene")

    extended = gx.extend(changed(short), data, draws=20, progress=False)
    xr.testing.assert_equal(
        extended.drop_vars("chain_record"), changed(long).drop_vars("chain_record")
    )
