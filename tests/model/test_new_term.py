"""One new file adds a term with its own basis, and nothing else is edited."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.model import bases

from ..cases import QUICK, assert_draws_give_the_residual

MONTHS = np.arange(1, 13)


def season(month):
    return 0.5 + np.cos(2 * np.pi * month / 12)


@pytest.fixture(scope="module", autouse=True)
def with_the_file(tmp_path_factory):
    shutil.copy(Path(__file__).with_name("wave.py"), folder := tmp_path_factory.mktemp("bases"))
    bases.__path__.append(str(folder))
    yield
    bases.__path__.pop()
    sys.modules.pop(f"{bases.__name__}.wave", None)


def cohort(seed, n=900):
    """Return the data, and the mean of their outcomes."""
    rng = np.random.default_rng(seed)
    g = rng.binomial(2, 0.4, (n, 30))
    env = pd.DataFrame({"month": rng.choice(MONTHS, n), "site": rng.choice(list("abc"), n)})
    mean = (g[:, 4] - 0.8) * season(env.month.values) + 0.7 * g[:, 9]
    return gx.make_data(mean + rng.normal(size=n), g, env), mean


@pytest.fixture(scope="module")
def fitted():
    return (data := cohort(0)[0]), gx.sample(data, **QUICK | {"warmup": 400, "draws": 400})


def test_it_is_in_the_loci_and_their_effects(fitted):
    table = gx.loci(post := fitted[1]).set_index("lead")
    assert table.season["G5"] > 0.99 and table.season["G10"] < 0.5
    assert table.loc["G5", "interaction[month]"] < 0.5 and table.sign_change["G5"] > 0.95
    effect = gx.locus_effect(post, "G5", {"month": MONTHS})
    assert (abs(effect["median"] - season(MONTHS)) < effect.upper - effect.lower).all()
    assert (effect.upper - effect.lower).max() < 0.6
    assert "q[season]" in gx.loci({"trait": post})
    assert gx.variance_explained(post, fitted[0])["median"].sel(term="season") > 0.08


def test_it_is_in_the_predictions(fitted):
    data, post = fitted
    assert_draws_give_the_residual(post, data)
    new, mean = cohort(1)
    assert gx.pmse(mean, gx.predict(post, new).values) < 0.06  # a fit without it has 0.25


def test_it_is_saved_extended_refitted_and_reported(fitted, tmp_path):
    data, post = fitted
    gx.save(post, tmp_path / "run.nc")
    xr.testing.assert_identical(loaded := gx.load(tmp_path / "run.nc"), post)
    assert {"sin(month)", "cos(month)"} < set(loaded.effect.values)
    assert gx.loci(gx.extend(loaded, data, draws=5, progress=False)).season.max() > 0.99
    assert (
        gx.refit(data, gx.select(loaded), **QUICK).beta.sel(gene="G5", effect="cos(month)").mean()
        > 0.7
    )
    gx.report(loaded, tmp_path / "run.html")
    assert "cos(month)" in (tmp_path / "run.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::gxe_xr.InterpretationWarning")
def test_no_analysis_rests_on_the_order_of_the_effects(fitted):
    data, post = fitted
    moved = post.isel(effect=slice(None, None, -1), env=[1, 2, 0])
    pd.testing.assert_frame_equal(gx.loci(moved), gx.loci(post), check_like=True)
    for answer in (
        lambda each: gx.locus_effect(each, "G5", {"month": MONTHS, "site": "b"}),
        lambda each: gx.gene_effect(each, "G5", {"month": MONTHS}),
        lambda each: gx.predict(each, data),
        lambda each: gx.variance_explained(each, data).sortby("term"),
        lambda each: gx.check_model(each, data).residual,
    ):
        xr.testing.assert_allclose(answer(moved), answer(post))


@pytest.mark.filterwarnings("ignore:Amplification may")
def test_it_works_beside_kinship_groups_and_amplification():
    data = cohort(2, 400)[0]
    data = data.assign(groups=(("sample", "grouping"), (np.arange(400) // 4).astype(str)[:, None]))
    data = data.assign_coords(grouping=["cage"])
    with pytest.MonkeyPatch.context() as patch:
        taken = ("groups", "kinship", "amplification"), ""
        patch.setattr("gxe_xr.model.choosing._adjustments", lambda *_: taken)
        post = gx.sample(data, **QUICK)
    assert "kinship_effect" in post and "cos(month)" in post.effect
    assert_draws_give_the_residual(post, data)
