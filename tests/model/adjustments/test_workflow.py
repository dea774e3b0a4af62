"""The adjustments in everything that samples, predicts or stores."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.evaluation.predictors import Predictors
from gxe_xr.model import Request, checked_call
from gxe_xr.model.adjustments.noise import choose
from gxe_xr.model.cohort import Cohort
from gxe_xr.posterior.draws import BetaDraws
from gxe_xr.sampling.fit import prepare

from ...cases import QUICK, assert_draws_give_the_residual, last_state, run_to

AUTO = QUICK | {"adjust": "auto", "warmup": 40, "draws": 30}
EVERY = ["noise", "curvature", "groups", "kinship"]


def test_auto_says_and_records_what_it_chose(trial, adjusted, data, capsys, caplog):
    settings = json.loads(adjusted.settings)
    assert (
        settings["adjust"] == [*EVERY, "dominance", "curves"]
        and settings["likelihood"] == "student"
    )
    assert "relatives" in adjusted.choice and "'subject', 'block'" in adjusted.choice
    assert adjusted.theta.env.equals(trial.env.assign_coords(adjusted.env.coords))
    post = gx.sample(data, "BL-SS", **AUTO | {"progress": True})
    assert "chose Gaussian" in capsys.readouterr().err and "df" not in post
    with caplog.at_level(logging.INFO, "gxe_xr"):
        post = gx.sample(data, quantile=0.2, **AUTO)
    assert "calibrated Laplace" in caplog.text and "No kinship" in caplog.text
    assert json.loads(post.settings)["adjust"][-4:] == [
        "curvature",
        "calibration",
        "dominance",
        "curves",
    ]


def test_few_samples_get_a_noise_model_only_if_they_need_it():
    wanted = {False: 0, True: 0}
    for seed in range(20):
        data = gx.simulate(seed=seed)
        extra = 3 * np.random.default_rng([seed, 1]).normal(size=500) * (data.E.values[:, 0] > 1)
        for noisy in wanted:
            wanted[noisy] += choose(
                Cohort(data.assign(y=data.y + noisy * extra)), Request.checked("RBL")
            )[0]
    assert wanted[True] >= 19 and wanted[False] <= 9


def test_the_papers_model_gains_no_variable(post):
    assert list(post) == ["beta", "theta", "alpha", "intercept", "nu", "pi0", "pi1", "s2"]
    assert not {"adjust", "likelihood"} & set(json.loads(post.settings))


def test_what_was_planted_is_recovered(adjusted):
    means = adjusted.mean(["chain", "draw"])
    # Their posterior sds are about 0.08, 0.01 and 0.25.
    assert float(means.noise_effect.sel(noise_term="site[b]")) == pytest.approx(
        np.log(3) / 2, abs=0.3
    )
    assert float(means.curvature_effect.sel(product="rain²")) == pytest.approx(0.3, abs=0.05)
    assert 0.5 < means.background_sd.sel(term="block") < 2
    assert not gx.select(adjusted).isel(effect=slice(1, None)).any()


@pytest.mark.parametrize("method", [*gx.METHODS[:3], *gx.METHODS[6:9], "BSG-SS", "BL"])
def test_the_labelled_draws_give_the_samplers_own_residual(trial, method):
    """Prediction is written apart from the kernels, and in the user's units."""
    post = gx.sample(trial, method, **AUTO | {"chains": 1})
    predictors = Predictors.matched(post, trial)
    _, fitted = next(predictors.fitted(predictors.coefficients(), BetaDraws.of(post).matrix))
    fit, state = last_state(post, trial)
    assert_draws_give_the_residual(post, trial)
    per_scale = state["extra"][fit.problem.places()["per_scale"]][:240]
    np.testing.assert_allclose(predictors.scale([-1], slice(None))[0] * per_scale, 1, rtol=1e-6)
    if "df" in post:
        scale = np.sqrt(post.sigma2.values[0, -1]) / per_scale
        expected = stats.t.logpdf(trial.y, post.df.values[0, -1], fitted[-1], scale)
        np.testing.assert_allclose(gx.log_likelihood(post, trial)[0, -1], expected, atol=1e-6)


@pytest.mark.parametrize("quantile", [0.5, 0.3])
def test_saving_extending_and_resuming_equal_one_longer_run(trial, tmp_path, quantile, monkeypatch):
    options = AUTO | {"quantile": quantile}
    whole = gx.sample(trial, **options | {"draws": 50})
    gx.save({"post": gx.sample(trial, **options), "data": trial}, tmp_path / "run.nc")
    xr.testing.assert_identical(
        gx.extend(**gx.load(tmp_path / "run.nc"), draws=20, progress=False), whole
    )

    def interrupt(done, total):
        if done > 60:
            raise KeyboardInterrupt

    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0)
    options |= {"draws": 50, "checkpoint": tmp_path / "run.checkpoint"}
    with pytest.raises(KeyboardInterrupt):
        gx.sample_many({"a": trial}, **options | {"progress": interrupt})
    xr.testing.assert_identical(gx.sample_many({"a": trial}, **options)["a"], whole)
    with pytest.raises(ValueError, match="adjust was"):
        gx.sample_many({"a": trial}, **options | {"adjust": "noise"})
    with pytest.raises(ValueError, match="differs in groups of block"):
        gx.extend(whole, trial.assign(groups=trial.groups.roll(sample=1)))


def test_blocks_end_anywhere(trial):
    fit = prepare(trial, *checked_call("RBSG-SS", warmup=100, thin=1, seed=1), is_part=True)
    state = None
    for stop in (1, 2, 7, 30):
        state = run_to(fit, state, stop)[0]
    assert state == run_to(fit, None, 30)[0]


def test_intervals_follow_the_noise_and_widen_for_strangers(trial, adjusted):
    known = gx.predict(adjusted, trial, prob=0.9)
    width, noisy = known.upper - known.lower, trial.E.values[:, 0] == 1
    assert width[noisy].mean() > 1.5 * width[~noisy].mean()
    assert ((known.lower < trial.y) & (trial.y < known.upper)).mean() > 0.85
    strangers = trial.drop_vars(["subject", "groups"])
    unknown = gx.predict(adjusted, strangers, prob=0.9)
    assert ((unknown.upper - unknown.lower) > width).all()
    assert ((unknown.lower < trial.y) & (trial.y < unknown.upper)).mean() > 0.8
    assert gx.log_likelihood(adjusted, strangers).mean() < gx.log_likelihood(adjusted, trial).mean()
    alone = gx.predict(adjusted.sortby("gene").sortby("effect"), trial.isel(sample=[7]), prob=0.9)
    np.testing.assert_allclose([alone, alone.lower], [known[[7]], known.lower[[7]]], atol=1e-4)


def test_refit_and_cross_validation(trial, adjusted):
    refitted = gx.refit(trial, gx.select(adjusted), **AUTO)
    assert "kinship_effect" in refitted and refitted.method == "RBL"
    scores = {
        adjust: gx.cross_validate(trial, "RBSG-SS", folds=3, **QUICK | {"adjust": adjust}).pmad
        for adjust in (None, "auto")
    }
    assert (
        scores["auto"].sel(method="RBSG-SS").mean()
        < 0.8 * scores[None].sel(method="RBSG-SS").mean()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "nosie"}, "`adjust` cannot hold 'nosie'"),
        ({"adjust": ["auto", "noise"]}, "'none' alone"),
        ({"adjust": True}, "`adjust` cannot hold"),
        ({"adjust": "groups"}, "no samples share a group"),
        ({"likelihood": "cauchy"}, "`likelihood` 'cauchy' is unknown"),
        ({"likelihood": "student", "quantile": 0.2}, "own Laplace errors"),
        ({"method": "BL", "adjust": "calibration"}, "Use RBL"),
    ],
)
def test_impossible_settings(data, options, message):
    with pytest.raises(ValueError, match=message):
        gx.sample(data, **options)


def test_screened_genes_give_no_kinship(trial):
    screened = gx.screen(trial, top=160)
    assert "screened" in gx.sample(screened, **AUTO).choice
    with pytest.raises(ValueError, match="were screened"):
        gx.sample(screened, adjust="kinship")


def test_the_command_line(trial, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    trial.G[::4].to_pandas().set_axis(trial.subject.values[::4]).add_prefix("m").to_csv(
        "g.csv", index_label="id"
    )
    table = {"id": trial.subject, "y": trial.y, "rain": trial.E[:, 1], "block": trial.groups[:, 0]}
    pd.DataFrame(table).to_csv("p.csv", index=False)
    fit = "fit g.csv p.csv --outcome y --env rain --groups block --repeated-ids --warmup 50 --draws 50 --overwrite -o run.nc"
    assert main([*fit.split(), "--adjust", "none"]) == 0
    assert "--adjust auto, or --adjust groups kinship" in capsys.readouterr().err
    assert main([*fit.split(), "--adjust", "auto", "--prior", "paper"]) == 0
    assert "interaction_rate" not in gx.load("run.nc")
    assert main(fit.split()) == 0
    assert "chose Student" in capsys.readouterr().err
    assert main("predict run.nc g.csv p.csv --repeated-ids --groups block -o out.csv".split()) == 0  # noqa: SIM905
    assert gx.pmad(trial.y.values, pd.read_csv("out.csv").predicted.to_numpy()) < 1
    assert main(["report", "run.nc", "-o", "run.html"]) == 0
    page = (tmp_path / "run.html").read_text("utf-8")
    assert "noise, curvature, groups, kinship" in page and "Does the model suit" in page


def test_numbered_subjects_keep_their_effects_and_strangers_are_integrated_out():
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(40), 4)
    shift, genes = 9 * rng.normal(size=40), pd.DataFrame(rng.normal(size=(40, 1)), list(range(40)))
    y, env = (
        pd.Series(v, ids) for v in (shift[ids] + rng.normal(0, 0.5, 160), rng.normal(size=160))
    )
    post = gx.sample(
        gx.make_data(y, genes, env, repeated_ids=True), "BSG-SS", adjust="groups", **QUICK
    )
    known = gx.make_data(None, genes, pd.Series(0.0, genes.index))
    assert gx.pmad(shift, gx.predict(post, known).values) < 0.5
    unknown = gx.make_data(
        np.linspace(0, 5, 9),
        np.zeros((9, 1)) + post.gene_mean.values,
        np.zeros(9) + post.env_mean.values,
    )
    unknown = unknown.assign_coords(gene=post.gene.values)
    sd = np.sqrt(post.sigma2 + post.background_sd.sel(term="subject") ** 2).values[..., None]
    expected = stats.norm.logpdf(unknown.y.values, post.intercept.values[..., None], sd)
    np.testing.assert_allclose(gx.log_likelihood(post, unknown), expected, atol=1e-4)
    with pytest.raises(ValueError, match="lost 'group_effect'"):
        gx.predict(post.drop_vars("group_effect"), known)


def test_an_outlier_does_not_steer_the_noise_model_in_silence():
    rng = np.random.default_rng(0)
    genes, env = rng.binomial(2, 0.3, (400, 20)), rng.normal(size=(400, 2))
    data = gx.make_data(
        genes[:, 0] + rng.normal(size=400) + 1e5 * (np.arange(400) == 3), genes, env
    )
    post = gx.sample(
        data, adjust=["noise", "calibration"], quantile=0.25, **QUICK | {"warmup": 1000}
    )
    assert (
        np.abs(post.noise_effect.mean(["chain", "draw"])).max() < 0.5 and gx.select(post).sum() <= 2
    )
    with pytest.warns(gx.ModelWarning, match="1 of the outcomes lie very far out"):
        gx.sample(data, adjust="noise", **QUICK)
