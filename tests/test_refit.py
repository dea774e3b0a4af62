import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx

from .cases import QUICK


@pytest.mark.parametrize("method", ["RBL", "bl"])
def test_exactly_the_selected_cells(data, post, method):
    selected = gx.select(post)
    selected.loc["g4", "site[west]"] = True
    refitted = gx.refit(data, selected.isel(gene=[4, 2, 1]).T, method, **QUICK)
    np.testing.assert_array_equal(gx.inclusion_probability(refitted), selected)


def test_unselected_cells_leave_the_prior_alone(data, post):
    """Refitting main effects is the same model as a lasso with E among the covariates."""
    mains = xr.ones_like(gx.select(post)) & (post.effect == "main")
    no_env = gx.make_data(data.y, data.G, data.E).isel(env=[]).drop_dims("covariate")
    no_env["W"] = (("sample", "covariate"), np.hstack([data.E, data.W]))
    no_env = no_env.assign_coords(covariate=list("abcde"))
    options = QUICK | {"draws": 10_000, "adjust": None}
    refitted, direct = gx.refit(data, mains, **options), gx.sample(no_env, "RBL", **options)
    assert float(refitted.eta.mean()) == pytest.approx(float(direct.eta.mean()), rel=0.03)


def test_empty_selection_fits_the_fixed_effects(data, post):
    refitted = gx.refit(data, xr.zeros_like(gx.select(post)), **QUICK)
    assert not refitted.beta.any()
    assert gx.pmad(data.y, gx.predict(refitted, data)) < gx.pmad(
        data.y, 0 * data.y + data.y.median()
    )


def test_bad_arguments(data, post):
    with pytest.raises(ValueError, match="'RBL' or 'BL'"):
        gx.refit(data, gx.select(post), "RBSG-SS")
    with pytest.raises(ValueError, match="boolean"):
        gx.refit(data, gx.inclusion_probability(post))
    with pytest.raises(ValueError, match="has the gene 'g1'"):
        gx.refit(data.drop_sel(gene="g1"), gx.select(post))


def test_it_keeps_the_model_that_selected():
    rng = np.random.default_rng(0)
    genes, age = rng.binomial(2, 0.4, (3000, 5)), rng.normal(size=3000)
    latent, family = 0.7 * genes[:, 0] - 0.5, {"family": np.arange(3000) // 10}
    binary = gx.make_data(latent + rng.logistic(size=3000) > 0, genes, age, groups=family)
    floored = gx.make_data((latent + rng.normal(size=3000)).clip(0), genes, age)
    for data, own in [
        (binary, {}),
        (binary, {"adjust": None, "likelihood": "logistic"}),
        (floored, {}),
        (floored, {"method": "BSG-SS"}),
        (floored, {"quantile": 0.7}),
    ]:
        post = gx.sample(data, **QUICK | own)
        refitted = gx.refit(data, gx.select(post), **QUICK)
        assert refitted.settings == post.settings
        assert refitted.method == ("BL" if "method" in own else "RBL")
        # Its standard error is at most 0.06.
        assert float(refitted.beta[..., 0, 0].mean()) == pytest.approx(0.7, abs=0.24)


def test_options_and_other_data_take_its_place(data, post):
    selected = gx.select(gx.sample(data, adjust="noise", likelihood="student", **QUICK))
    assert {"df", "noise_effect"} <= set(gx.refit(data, selected, **QUICK))
    assert {"df", "noise_effect"} & set(gx.refit(data, selected, "BL", **QUICK)) == {"noise_effect"}
    assert "nu" in gx.refit(data, selected, adjust=None, **QUICK)
    assert "nu" in gx.refit(data, gx.select(post), **QUICK)
    assert "choice" in gx.refit(data, selected.drop_attrs(), **QUICK).attrs
    assert (
        "case" in gx.refit(data.assign(y=1.0 * (data.y > data.y.mean())), selected, **QUICK).attrs
    )
