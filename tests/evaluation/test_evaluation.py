import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gxe_xr as gx

from ..cases import PAPER


def fitted_draws(post, data):
    g, e = (data[name] - data[name].mean("sample") for name in "GE")
    z = np.column_stack([np.ones(len(e)), e])
    genetic = np.einsum("cdje,ij,ie->cdi", post.beta, g, z)
    return genetic + (post.intercept + post.theta @ e + post.alpha @ data.W).values


def test_prediction_follows_the_model_equation(post, data):
    one = post.isel(chain=[0], draw=[7])
    np.testing.assert_allclose(gx.predict(one, data), fitted_draws(one, data)[0, 0])
    expected = fitted_draws(post, data).mean(axis=(0, 1))
    np.testing.assert_allclose(gx.predict(post, data, estimate="mean"), expected)
    assert gx.pmad(data.y, gx.predict(post, data)) < 0.45  # E|N(0, 0.5²)| = 0.40


@pytest.mark.parametrize("row", range(6))
def test_one_new_sample_predicts_as_in_a_batch(post, data, tables, row):
    expected = gx.predict(post, data, prob=0.9)[row]
    alone = {k: t.iloc[[row], ::-1] for k, t in tables.items() if k != "y"}
    for new in (gx.make_data(None, **alone), data.isel(sample=row)):
        xr.testing.assert_allclose(gx.predict(post, new, prob=0.9)[0], expected)


def test_other_reference_levels_and_extra_genes(post, data, tables):
    genes = tables["genes"].assign(extra=1.0)
    new = gx.make_data(**tables | {"genes": genes}, reference={"site": "west", "smoker": True})
    xr.testing.assert_allclose(gx.predict(post, new), gx.predict(post, data))


def test_missing_genes_take_the_training_mean(post, tables):
    rows = {k: t[:3].copy() for k, t in tables.items()}
    rows["genes"].loc["s000", "g1"] = tables["genes"].g1.mean()
    expected = gx.predict(post, gx.make_data(**rows))
    rows["genes"].loc["s000", "g1"] = np.nan
    with pytest.warns(gx.DataWarning):
        xr.testing.assert_allclose(gx.predict(post, gx.make_data(**rows)), expected)


def test_mismatched_new_data(post, tables):
    env = tables["env"]
    cases = {
        "unseen category 'central'": {"env": env.replace("east", "central")},
        "unseen category 'south'": {"env": env.assign(site="south")},
        "lacks 1 genes.*'g3'": {"genes": tables["genes"].drop(columns="g3")},
        "no env column 'age'": {"env": env.drop(columns="age")},
        "no covariate column 'year'": {"covariates": None},
    }
    for message, change in cases.items():
        with pytest.raises(ValueError, match=message):
            gx.predict(post, gx.make_data(**tables | change))


def test_flipped_alleles_are_corrected_and_others_refused():
    def alleles(data, counted, other):
        return data.assign_coords(
            counted_allele=("gene", list(counted)), other_allele=("gene", list(other))
        )

    data = alleles(gx.simulate(3, n=150, p=3, seed=1), "AAC", "GGT")
    post = gx.sample(data, "RBL", **PAPER)
    flipped = alleles(data.assign(G=data.G.where(data.gene != "G2", 2 - data.G)), "AGC", "GAT")
    xr.testing.assert_allclose(gx.predict(post, flipped), gx.predict(post, data))
    with pytest.raises(ValueError, match="other alleles.*'G3': A/G against C/T"):
        gx.predict(post, alleles(data, "AAA", "GGG"))


def error_law(post, method, quantile):
    if method == "BL":
        return stats.norm(0, np.sqrt(post.sigma2.values[..., None]))
    scale = 1 / (post.nu.values[..., None] * np.sqrt(quantile * (1 - quantile)))
    return stats.laplace_asymmetric(np.sqrt(quantile / (1 - quantile)), 0, scale)


@pytest.mark.parametrize(("method", "quantile"), [("BL", 0.5), ("RBSG-SS", 0.5), ("RBL", 0.2)])
def test_intervals_and_likelihood_against_scipy(data, method, quantile):
    post = gx.sample(data, method, quantile=quantile, **PAPER)
    fitted, law = fitted_draws(post, data), error_law(post, method, quantile)
    np.testing.assert_allclose(
        gx.log_likelihood(post, data), law.logpdf(data.y.values - fitted), atol=1e-8
    )
    predicted = gx.predict(post, data, prob=0.9)
    for bound, level in [(predicted.lower, 0.05), (predicted.upper, 0.95)]:
        np.testing.assert_allclose(
            law.cdf(bound.values - fitted).mean(axis=(0, 1)), level, atol=1e-6
        )


@pytest.mark.filterwarnings("ignore")
def test_arviz_prefers_the_robust_fit_of_heavy_tails():
    import arviz
    import matplotlib.pyplot as plt

    data = gx.simulate(1, 4, n=300, p=9, seed=1).isel(covariate=[])
    posts = {method: gx.sample(data, method, **PAPER) for method in ("BSG-SS", "RBSG-SS")}
    assert arviz.compare({m: gx.to_arviz(p, data) for m, p in posts.items()}).index[0] == "RBSG-SS"
    assert "beta[G1, main]" in arviz.summary(gx.to_arviz(posts["RBSG-SS"], data)).index
    assert (
        arviz.plot_trace(gx.to_arviz(posts["RBSG-SS"], data), var_names=["nu", "theta"]) is not None
    )
    plt.close("all")


def test_errors_match_by_label(data):
    off = data.y + xr.DataArray(np.resize([1, -3], 120), dims="sample")
    assert gx.pmad(data.y, off[::-1]) == pytest.approx(2)
    assert gx.pmse(data.y.to_series(), off[::-1]) == pytest.approx(5)
    assert gx.pmad([1, 2], [2, 4]) == 1.5
    for y, predicted in [(data.y, off[1:]), ([1, 2], [1]), ([1, 2], [[1], [2]]), ([np.nan], [1])]:
        with pytest.raises(ValueError, match="`predicted`"):
            gx.pmse(y, predicted)


def test_selection_accuracy_counts_screened_out_genes_as_missed():
    data = gx.simulate(n=20, seed=1)
    selected = (data.true_beta != 0).sortby((data.true_beta != 0).sum("effect"))
    lost = int(selected[-1].sum())
    selected[0, :2] = True
    accuracy = gx.selection_accuracy(selected[:-1], data)
    assert (accuracy.tp, accuracy.fp, accuracy.fn) == (25 - lost, 2, lost)


def test_rescaled_dummies_predict_as_they_were_fitted(data):
    scaled = data.assign(E=(data.E - data.E.mean("sample")) / data.E.std("sample"))
    one = gx.sample(scaled, **PAPER).isel(chain=[0], draw=[7])
    np.testing.assert_allclose(gx.predict(one, scaled), fitted_draws(one, scaled)[0, 0])


def test_imputed_values_follow_slices_and_replacements(post, data, tables):
    rare = np.r_[[np.nan] * 5, np.zeros(114), 1]
    with pytest.warns(gx.DataWarning, match="Imputed"):
        holed = gx.make_data(**tables | {"genes": tables["genes"].assign(g1=rare)})
    with pytest.warns(gx.DataWarning, match="constant.*'g1'"):
        assert (
            not gx.sample(holed.isel(sample=slice(100)), "RBL", **PAPER).beta.sel(gene="g1").any()
        )
    xr.testing.assert_identical(gx.predict(post, holed.assign(G=data.G)), gx.predict(post, data))
