"""Each likelihood and adjustment against importance sampling of the model as the docs state it."""

import numpy as np
import pytest
from scipy import stats

import gxe_xr as gx
from gxe_xr.kernels import sweep
from gxe_xr.model import checked_call
from gxe_xr.sampling.chain import wiring
from gxe_xr.sampling.fit import prepare

from .whole_model import N, check, with_factors


@pytest.fixture(scope="module")
def tiny():
    """Gene 1 has one carrier among the exposed, and gene 2 is constant within cages."""
    rng, cage = np.random.default_rng(1), np.arange(N) // 4
    env = np.where(np.arange(N) % 2, 1, -1) * rng.uniform(0.5, 1.5, N)
    genes = np.column_stack(
        [np.where(env < 0, rng.normal(size=N), 0.2 * (np.arange(N) == 1)), cage == 1]
    )
    y = (
        0.7 * genes[:, 0]
        + np.array([-0.9, 0.7, 0.2])[cage]
        + (env**2 - 1)
        + rng.normal(0, 0.6, N) * np.exp(env / 2)
    )
    return gx.make_data(y, genes, env, groups={"cage": cage})


CASES = [
    ("RBSG-SS", "student", [], 0.5),
    ("BG-SS", "student", [], 0.5),
    ("RBL", "student", ["noise"], 0.5),
    ("RBSG-SS", "laplace", [], 0.5),  # with a compensated gene
    ("RBL-SS", "laplace", ["noise"], 0.3),
    ("BL-SS", "gaussian", ["noise"], 0.5),
    ("BG", "gaussian", ["noise", "curvature"], 0.5),
    ("RBSG-SS", "laplace", ["curvature"], 0.3),
    ("RBSG-SS", "student", ["groups"], 0.5),
    ("BG-SS", "gaussian", ["groups"], 0.5),
    ("RBL-SS", "laplace", ["kinship"], 0.5),
    ("BSG-SS", "gaussian", ["kinship"], 0.5),
    ("RBSG-SS", "laplace", ["calibration"], 0.3),
]


@pytest.mark.parametrize(("method", "likelihood", "adjust", "tau"), CASES, ids=str)
def test_posterior_is_exact(tiny, method, likelihood, adjust, tau):
    check(tiny, method, likelihood, adjust, tau)


@pytest.mark.parametrize(
    ("trait", "method", "likelihood", "adjust", "tau"),
    [
        ("binary", "RBSG-SS", "logistic", [], 0.5),
        ("binary", "BG-SS", "logistic", ["groups"], 0.5),
        ("binary", "RBL", "logistic", ["curvature"], 0.5),
        ("survival", "RBSG-SS", "laplace", [], 0.3),
        ("survival", "BL-SS", "gaussian", ["noise"], 0.5),
        ("limited", "RBG-SS", "student", [], 0.5),
        ("limited", "RBL-SS", "laplace", ["noise"], 0.3),
    ],
    ids=str,
)
def test_other_traits_are_exact(tiny, trait, method, likelihood, adjust, tau):
    y = tiny.y.values
    y, options = {
        "binary": (y > np.sort(y)[7], {}),
        "survival": (np.exp(y), {"event": np.arange(N) % 3 > 0}),
        "limited": (y, {"detection_limits": np.sort(y)[[2, -2]]}),
    }[trait]
    data = gx.make_data(y, tiny.G.values, tiny.E.values, groups=tiny.groups.values, **options)
    check(data, method, likelihood, adjust, tau)


@pytest.mark.parametrize(
    ("method", "likelihood", "adjust"),
    [
        ("RBSG-SS", "student", ["noise"]),
        ("RBL-SS", "student", ["curvature", "groups"]),
        ("BG-SS", "gaussian", ["kinship"]),
    ],
    ids=str,
)
def test_several_factors_are_told_apart(method, likelihood, adjust):
    check(with_factors(), method, likelihood, adjust, 0.5)


@pytest.mark.parametrize(
    ("kept", "method", "likelihood", "adjust"),
    [
        ("jump_in_compensated_loci", "RBSG-SS", "student", ["groups"]),
        ("jump_in_compensated_loci", "BL-SS", "gaussian", ["kinship"]),
        ("move_compensated_genes", "RBSG-SS", "student", ["groups"]),
    ],
    ids=str,
)
def test_a_compensated_move_is_exact_by_itself(kept, method, likelihood, adjust, monkeypatch):
    """It is the only move left that changes which effects are in."""
    monkeypatch.setattr("gxe_xr.sampling.proposals.compensation.STRONG_CHI_SQUARE", (0, 0))
    others = {*sweep.MOVES, sweep.jump_in_regions, sweep.jump_in_compensated_loci}
    others.remove(getattr(sweep, kept))
    monkeypatch.setattr(wiring, "plan", lambda *a: [s for s in sweep.plan(*a) if s not in others])
    check(with_factors(), method, likelihood, adjust, 0.5)


@pytest.mark.parametrize("adjust", [None, "groups"])
def test_compensated_genes_are_in_play(tiny, adjust):
    problem = prepare(tiny, *checked_call("RBSG-SS", adjust=adjust)).problem
    assert len(problem.compensated_genes.gene) >= 1


@pytest.mark.parametrize("tau", [0.5, 0.1])
def test_calibration_finds_the_density_at_the_quantile(tau):
    rng, n = np.random.default_rng(0), 20_000
    data = gx.make_data(3 * rng.normal(size=n), *rng.normal(size=(2, n)))
    options = {"chains": 1, "warmup": 200, "draws": 10, "seed": 1, "progress": False}
    post = gx.sample(data, quantile=tau, adjust="calibration", **options)
    # At least 1,000 errors lie in the window, so the estimate's standard error is at most 3%.
    expected = stats.norm.pdf(stats.norm.ppf(tau)) / 3 / (tau * (1 - tau))
    assert float(post.calibrated_nu.mean()) == pytest.approx(expected, rel=0.12)
