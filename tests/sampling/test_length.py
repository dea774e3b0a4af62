"""A default run is as long as its chains need, and the same wherever and however often it is started."""

import json

import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.checks.convergence import Verdict
from gxe_xr.sampling import length

OPTIONS = {"seed": 1, "draws": 200, "chains": 2, "progress": False}


def lengths(post):
    return {name: json.loads(post.settings)[name] for name in ("warmup", "thin")}


@pytest.fixture
def slow(monkeypatch):
    """Make warm-up take three stages, and the kept draws fail until they are thinned by 12."""
    monkeypatch.setattr(
        length, "shortfall", lambda post, _: 9 if post.sizes["draw"] < 300 else 0.35
    )
    monkeypatch.setattr(length, "judge", lambda post, _: Verdict(lengths(post)["thin"] >= 12, ""))


def test_easy_data_stop_early_and_converged(data):
    post = gx.sample(data, seed=1, progress=False)
    assert lengths(post) == {"warmup": 256, "thin": 1} and post.sizes["draw"] == 1500
    assert gx.diagnose(post).converged


@pytest.mark.usefixtures("slow")
@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_it_is_the_run_of_the_lengths_that_it_records(data, scheduler):
    post = gx.sample(data, scheduler=scheduler, **OPTIONS)
    assert lengths(post) == {"warmup": 1024, "thin": 12}
    xr.testing.assert_identical(post, gx.sample(data, **OPTIONS | lengths(post)))
    longer = gx.sample(data, **OPTIONS | lengths(post) | {"draws": 210})
    assert gx.extend(post, data, draws=10, progress=False).beta.equals(longer.beta)


@pytest.mark.usefixtures("slow")
@pytest.mark.parametrize("done", [300, 700, 2048, 2700, 3500, 5000])
def test_it_resumes_in_any_stage(data, done, tmp_path, monkeypatch):
    def interrupt(now, _total):
        if now >= done:
            raise KeyboardInterrupt

    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0.002)
    options, seen = OPTIONS | {"checkpoint": tmp_path / "run.checkpoint"}, []
    with pytest.raises(KeyboardInterrupt):
        gx.sample(data, **options | {"progress": interrupt})
    post = gx.sample(data, **options | {"progress": lambda now, _: seen.append(now)})
    assert seen[0] >= done and seen[-1] == 2 * (1024 + 12 * 200)
    xr.testing.assert_identical(post, gx.sample(data, **OPTIONS))


@pytest.mark.usefixtures("slow")
def test_numbers_are_obeyed(data):
    assert lengths(gx.sample(data, thin=2, **OPTIONS)) == {"warmup": 1024, "thin": 2}
    post = gx.sample(data, warmup=1501, **OPTIONS)
    assert lengths(post)["warmup"] == 1501
    xr.testing.assert_identical(post, gx.sample(data, **OPTIONS | lengths(post)))


def test_there_is_a_cap(data, monkeypatch):
    monkeypatch.setattr("gxe_xr.checks.convergence.MIN_ESS", 1e9)
    with pytest.warns(gx.ConvergenceWarning):
        assert lengths(gx.sample(data, **OPTIONS)) == {"warmup": 2048, "thin": 60}


def test_a_checkpoint_keeps_its_lengths_for_a_call_that_gives_none(data, tmp_path):
    options = OPTIONS | {"checkpoint": tmp_path / "run.checkpoint"}
    first = gx.sample(data, warmup=300, thin=5, **options)
    xr.testing.assert_identical(gx.sample(data, **options), first)


def test_diagnose_covers_whole_loci_and_the_background():
    rng = np.random.default_rng(0)
    genes, age = rng.binomial(2, 0.4, (400, 1)).repeat(12, axis=1), rng.normal(size=400)
    post = gx.sample(
        gx.make_data(genes[:, 0] + rng.normal(size=400), genes, {"age": age}),
        seed=1,
        progress=False,
    )
    found = gx.diagnose(post)
    assert found.converged and found.ess.isnull().all(), (
        "no single SNP is probable enough to be judged"
    )
    for name, named in [("beta", "the locus at"), ("background_sd", "background_sd")]:
        shifted = post.assign({name: post[name] * (1 + 50 * (post.chain == 0))})
        assert named in gx.diagnose(shifted).verdict.item()
