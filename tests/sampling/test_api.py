import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.schema import VARIABLES

from ..cases import PAPER

DRAWS = ("chain", "draw")
every_method = pytest.mark.parametrize("method", gx.METHODS)


def is_finite(post):
    return all(np.isfinite(variable).all() for variable in post.values())


@every_method
def test_contract(data, method):
    before = data.copy(deep=True)
    post = gx.sample(data, method.lower(), **PAPER)
    xr.testing.assert_identical(data, before)
    assert post.attrs["method"] == method and post.attrs["seed"] == "1"
    assert post.beta.shape == (2, 150, 6, 4)
    assert post.effect.values.tolist() == ["main", *data.env.values]
    assert all(variable.dims == VARIABLES[name].dims for name, variable in post.items())
    assert ("nu" in post) == method.startswith("R") == ("sigma2" not in post)
    assert bool((post.beta == 0).any()) == method.endswith("-SS")
    assert not np.array_equal(post.intercept[0], post.intercept[1])
    xr.testing.assert_identical(post, gx.sample(data, method, **PAPER))
    # In the user's units. The posterior sds are about 0.05 and 0.005.
    assert float(post.beta.sel(gene="g1", effect="main").mean()) == pytest.approx(1.5, abs=0.2)
    assert float(post.beta.sel(gene="g2", effect="age").mean()) == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("standardize", [True, False])
def test_fixed_effects_and_noise_match_least_squares(data, standardize):
    data = data.isel(gene=[])
    options = PAPER | {"draws": 20_000, "priors": gx.Priors(fixed_variance=1e12)}
    post = gx.sample(data, "BL", standardize=standardize, **options)
    x = np.column_stack([np.ones(120), data.E - data.E.mean("sample"), data.W])
    expected, (squares,), *_ = np.linalg.lstsq(x, data.y.values)
    draws = np.concatenate([post.intercept.values[..., None], post.theta, post.alpha], axis=-1)
    variance = squares / (120 - 6 - 2)  # the mean of its inverse gamma posterior
    sd = np.sqrt(variance * np.diag(np.linalg.inv(x.T @ x)))
    assert (np.abs(draws.mean(axis=(0, 1)) - expected) < 4 * sd / np.sqrt(40_000)).all()
    np.testing.assert_allclose(draws.std(axis=(0, 1)), sd, rtol=0.03)
    assert float(post.sigma2.mean()) == pytest.approx(variance, rel=0.005)


@pytest.mark.parametrize("quantile", [0.1, 0.8])
def test_quantile_leaves_that_share_below(quantile):
    data = gx.simulate(1, 5, n=1000, p=9, seed=1)
    post = gx.sample(data, quantile=quantile, **PAPER)
    assert float((data.y < gx.predict(post, data)).mean()) == pytest.approx(quantile, abs=0.03)


@pytest.mark.parametrize("method", ["RBSG-SS", "BG-SS", "RBL", "BSG"])
def test_units_do_not_matter(tables, data, method):
    rescaled = {
        "y": tables["y"] * 1000 + 5,
        "genes": tables["genes"].assign(g1=lambda g: g.g1 * 1000),
        "env": tables["env"].assign(age=lambda e: e.age / 1000),
    }
    options = PAPER | {"draws": 3000}
    post, other = (
        gx.sample(d, method, **options) for d in (data, gx.make_data(**tables | rescaled))
    )
    factor = 1000 * np.outer([1, 1e-3, 1, 1, 1, 1], [1, 1000, 1, 1])
    # Chains part on rounding, so they agree within Monte Carlo error, which batch means give.
    batches = [
        (p.beta.values / f).reshape(60, -1, 6, 4).mean(axis=1)
        for p, f in [(post, 1), (other, factor)]
    ]
    error = np.hypot(*(each.std(axis=0, ddof=1) for each in batches)) / np.sqrt(60)
    assert (np.abs(batches[0].mean(axis=0) - batches[1].mean(axis=0)) <= 5 * error).all()
    assert gx.select(other).values[[1, 2], [0, 1]].all()
    noise, power = ("nu", -1) if method[0] == "R" else ("sigma2", 2)
    assert float(other[noise].mean() / post[noise].mean()) == pytest.approx(1000.0**power, rel=0.02)


@every_method
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.slow
def test_draws_stay_finite(data, method, standardize):
    duplicates = data.assign(G=data.G.copy(data=data.G.values[:, [1, 1, 1, 2, 2, 3]]))
    cases = [
        duplicates,
        data.assign(y=data.y.where(data["sample"] != "s007", 1e8)),
        data.assign(y=2 * data.E.isel(env=0, drop=True)),
        duplicates.assign(y=3 * data.G.isel(gene=1, drop=True)),
    ]
    for case in cases:
        assert is_finite(gx.sample(case, method, standardize=standardize, **PAPER))


def test_robust_fit_ignores_an_outlier(data):
    post = gx.sample(data.assign(y=data.y.where(data["sample"] != "s007", 200)), **PAPER)
    assert float(post.beta.sel(gene="g1", effect="main").median()) == pytest.approx(1.5, abs=0.25)


@every_method
@pytest.mark.filterwarnings("ignore::gxe_xr.InterpretationWarning")
@pytest.mark.slow
def test_smallest_and_widest_shapes(data, method):
    one = gx.sample(data.isel(gene=1, env=0, covariate=[]), method, **PAPER)
    assert one.beta.shape == (2, 150, 1, 2) and is_finite(one)
    assert is_finite(gx.sample(gx.simulate(n=25, p=300, seed=1), method, **PAPER))


@pytest.mark.parametrize("method", ["RBSG-SS", "BG"])
def test_constant_genes_are_reported_and_zero(tables, method):
    data = gx.make_data(**tables | {"genes": tables["genes"].assign(g0=0.1)})
    with pytest.warns(gx.DataWarning, match="1 of 6 genes are constant.*'g0'"):
        post = gx.sample(data, method, **PAPER)
    assert not post.beta.sel(gene="g0").any() and gx.select(post).sel(gene="g1", effect="main")


def test_chains_start_apart(data):
    first = gx.sample(data, "RBL", **PAPER | {"chains": 8, "warmup": 0, "draws": 1})
    settled = gx.sample(data, "RBL", **PAPER)
    assert first.theta.std("chain").max() > 3 * settled.theta.std(DRAWS).max()


def test_recorded_seed_repeats_the_run(data):
    post = gx.sample(data, **PAPER | {"seed": None})
    xr.testing.assert_identical(post, gx.sample(data, **PAPER | {"seed": int(post.seed)}))
    assert post.seed != gx.sample(data, **PAPER | {"seed": None}).seed


def test_thinning_keeps_every_nth_iteration(data):
    every = gx.sample(data, **PAPER)
    thinned = gx.sample(data, **PAPER | {"draws": 50, "thin": 3})
    np.testing.assert_array_equal(thinned.beta, every.beta[:, 2::3])


def test_em_runs_in_warm_up_only(data):
    post = gx.sample(
        data, priors=gx.Priors.as_printed(), **PAPER | {"warmup": 3000, "draws": 20_000}
    )
    assert json.loads(post.priors)["effect_inclusion"] == [1, 1]
    assert (post.slab_eta == post.slab_eta.isel(draw=0)).all() and (post.slab_eta != 1).all()
    # EM's fixed point is η E[1/s²] = 1, up to the noise of its last window of 50 iterations.
    np.testing.assert_allclose((post.slab_eta / post.s2).mean("draw"), 1, atol=0.5)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "lasso"), ("chains", 0), ("draws", 1.5), ("warmup", -1), ("thin", True),
        ("seed", -1), ("quantile", 1), ("quantile", np.nan), ("standardize", "no"),
        ("scheduler", "gpu"), ("priors", {}), ("max_draws", 10),
    ],
)  # fmt: skip
def test_impossible_settings(data, name, value):
    with pytest.raises((ValueError, TypeError), match=f"`{name}`"):
        gx.sample(data, **PAPER | {name: value})


@pytest.mark.parametrize(
    "bad", [{"noise": (1, 0)}, {"noise": 1}, {"slab_eta": "EM!"}, {"fixed_variance": np.inf}]
)
def test_impossible_priors(bad):
    with pytest.raises(ValueError, match=f"`{next(iter(bad))}`"):
        gx.Priors(**bad)


def test_unfittable_data(tables, data):
    months = tables["covariates"].assign(months=12 * tables["env"].age)
    cases = {
        "`y` is constant": data.assign(y=0 * data.y),
        "'months' is collinear with `env` column 'age'": gx.make_data(
            **tables | {"covariates": months}
        ),
        r"'site\[west\]' is constant": data.isel(sample=data.E.values[:, 2] == 0),
        "too few": data.isel(sample=slice(6)),
        "`genes` has 120 missing": data.assign(G=data.G.where(data.gene != "g0")),
        "no variable G": data.drop_vars("G"),
    }
    for message, case in cases.items():
        with pytest.raises(ValueError, match=message):
            gx.sample(case, **PAPER)
    with pytest.raises(ValueError, match="needs a robust method"):
        gx.sample(data, "BL", quantile=0.25)
    with pytest.warns(gx.DataWarning, match="only two values"):
        gx.sample(data.assign(y=1.0 * (data.y > data.y.median())), **PAPER)


def test_a_run_too_large_is_refused_up_front(data):
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB.*fewer draws.*spike-and-slab"):
        gx.sample(data, "RBL", draws=10**10)


def test_same_answer_as_roben(shared):
    table = pd.read_csv(shared / "roben" / "gxe_large.csv.gz")
    theirs = pd.read_csv(shared / "roben" / "gxe_large_rbsg_ss.csv", index_col=["gene", "effect"])
    data = gx.make_data(table.y, *(table.filter(regex=f"^{p}") for p in ("G", "E", "clin")))
    post = gx.sample(data, adjust=None, seed=1, progress=False)
    ours = gx.summary(post).set_index(["gene", "effect"]).loc[theirs.index]
    assert ours.selected[theirs.truth != 0].sum() == 25
    assert ours.selected[theirs.truth == 0].sum() <= 1
    np.testing.assert_allclose(ours.inclusion, theirs.inclusion, atol=0.12)
    np.testing.assert_allclose(ours["mean"], theirs["mean"], atol=0.05)
    assert gx.diagnose(post).converged
