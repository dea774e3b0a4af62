"""Of any slice, every analysis gives what the whole gives, or refuses."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.output.answer import recorded_shares

from ..cases import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LINES, TRIALS = 60, 5


def made(kind):
    """Lines in five trials, with an effect of m0 that differs between them."""
    rng = np.random.default_rng(3)
    genes = pd.DataFrame(rng.binomial(2, 0.4, (LINES, 14))).add_prefix("m").add_prefix("L", axis=0)
    line, trial = np.divmod(np.arange(LINES * TRIALS), TRIALS)
    table = pd.DataFrame({"site": np.array(list("ABCDE"))[trial]}, genes.index[line])
    table["rain"], table["dose"] = np.array([1.0, 2, 4, 7, 8])[trial], rng.gamma(3, size=len(line))
    table["batch"], table["age"] = rng.choice(list("xyz"), len(line)), rng.normal(50, 9, len(line))
    g = genes.to_numpy()[line]
    y = g[:, 0] * np.array([1, 2, -1, 0.5, 2])[trial] + g[:, 5] + 0.4 * g[:, 9] * (table.dose - 3)
    y = (
        y
        + 0.1 * table.age
        + rng.normal(size=LINES)[line]
        + rng.normal(size=len(line)) * (1 + trial / 3)
    )
    roles = {"env": table[["site", "dose"]], "covariates": table[["batch", "age"]]}
    if kind == "index":
        roles |= {"env": table[["rain", "dose"]], "groups": table[["site"]]}
    data = gx.make_data(
        y > y.median() if kind == "binary" else y, genes, **roles, repeated_ids=True
    )
    adjust = (
        ["noise", "curvature", "groups", "kinship", "amplification"] if kind == "levels" else "auto"
    )
    return data, gx.sample(data, adjust=adjust, **QUICK | {"draws": 60})


@pytest.fixture(scope="module", params=["levels", "index", "binary"])
def fit(request):
    return made(request.param)


def analyses(data):
    """Each returns labelled values, of which a slice may have only some."""
    at = {"site": ["A", "B"], "dose": 4.0}
    return {
        "locus by site": lambda p: gx.locus_effect(p, "m0", {"site": ["A", "B"]}),
        "locus by dose": lambda p: gx.locus_effect(p, "m9", {"dose": [1.0, 5.0]}),
        "gene": lambda p: gx.gene_effect(p, "m0", at),
        "gene by dose": lambda p: gx.gene_effect(p, "m9", {"dose": [1.0, 5.0]}),
        "loci": lambda p: gx.loci(p).set_index("lead").filter(regex="^(effect|sign)").to_xarray(),
        "interval": gx.credible_interval,
        "inclusion": gx.inclusion_probability,
        "amplification": lambda p: gx.amplification_table(p).drop(columns="reading").to_xarray(),
        "shares": lambda p: recorded_shares(p).to_xarray(),
        "predict": lambda p: gx.predict(p, data),
        "interval of a prediction": lambda p: gx.predict(p, data, prob=0.9),
        "likelihood": lambda p: gx.log_likelihood(p, data),
        "variance": lambda p: gx.variance_explained(p, data),
        "checks": lambda p: gx.check_model(p, data).flagged.astype(float),
    }


def attempt(analysis, post):
    try:
        found = analysis(post)
    except ValueError as error:
        assert "`" in str(error), error  # ours name an argument
        return None
    return found.to_dataset(name="values") if isinstance(found, xr.DataArray) else found


def slices(post, rng):
    """Yield a reordering and two random parts of each dimension, and of effect and env together."""
    for dim in sorted(set(post.indexes) - {"chain", "draw"}):
        size = post.sizes[dim]
        for places in (
            rng.permutation(size),
            rng.permutation(size)[: rng.integers(1, max(size, 2))],
            rng.integers(size),
        ):
            yield f"{dim}={places}", post.isel({dim: places})
    for _ in range(4):
        kept = np.flatnonzero(rng.random(post.sizes["env"]) < 0.5)
        yield f"both={kept}", post.isel(env=kept, effect=[0, *(kept + 1)])


@pytest.mark.slow
def test_every_analysis_is_right_or_refuses(fit, tmp_path):
    data, post = fit
    whole, wrong, compared = {k: attempt(f, post) for k, f in analyses(data).items()}, [], 0
    for cut, part in slices(post, np.random.default_rng(0)):
        # Leaving genes out of a fitted value is what that slice is for.
        has_fewer = cut.startswith("gene") and part.sizes.get("gene", 1) < post.sizes["gene"]
        for name, analysis in analyses(data).items():
            if has_fewer and name.endswith(("predict", "prediction", "likelihood", "variance")):
                continue
            try:
                if found := attempt(analysis, part):
                    ours, theirs = xr.align(found, whole[name][list(found)], join="inner")
                    xr.testing.assert_allclose(
                        ours.reset_coords(drop=True), theirs.reset_coords(drop=True), atol=1e-6
                    )
                    compared += 1
            except Exception as error:
                wrong.append(f"{name} of {cut[:30]}: {type(error).__name__} {str(error)[:70]!r}")
    assert not wrong, "\n".join(wrong)
    assert compared > 100


@pytest.mark.slow
def test_a_report_of_a_slice_has_no_shares_of_the_whole(fit, tmp_path):
    _, post = fit
    said = []
    for part in (post, post.isel(gene=slice(4)), post.isel(effect=[0, 1], env=[0])):
        with warnings.catch_warnings(action="ignore"):
            gx.report(part, tmp_path / "a.html")
        said.append(
            "of the trait" in (text := (tmp_path / "a.html").read_text())
            and "effects explain" in text
        )
    assert said == [True, False, False]


def test_arviz_gets_only_what_has_draws(fit):
    assert "group_genes" in fit[1]
    assert all("draw" in each.dims for each in gx.to_arviz(fit[1]).posterior.data_vars.values())
