"""What an adjustment leaves is tested, and false effects do not hide a curve."""

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx

from ...cases import QUICK

N = 1000
ONE = QUICK | {"chains": 1, "warmup": 300, "draws": 300}


def checked(data, adjust):
    return gx.check_model(gx.sample(data, adjust=adjust, **ONE), data)


@pytest.mark.parametrize(
    ("check", "outcome", "finding", "remedy"),
    [
        ("curvature", lambda e, w, noise: 4 * (e > 0) + noise, "in E1", "`covariates`"),
        ("curvature", lambda e, w, noise: e**2 * w + noise, "E1² × W1", "`covariates`"),
        ("noise", lambda e, w, noise: noise * (1 + 2 * w), "with W1", "`env`"),
        ("noise", lambda e, w, noise: noise * (1 + 4 * (e > 0)), "in E1", "`env`"),
    ],
)
def test_what_an_adjustment_cannot_follow_is_named(check, outcome, finding, remedy):
    rng = np.random.default_rng(0)
    e, w = rng.normal(size=2 * N), 1.0 * (rng.random(2 * N) < 0.5)
    y = outcome(e, w, rng.normal(size=2 * N))
    found = checked(gx.make_data(y, rng.normal(size=(2 * N, 3)), e, w), "auto").sel(check=check)
    assert found.flagged and finding in found.finding.item()
    assert remedy in found.remedy.item() and "adjust=" not in found.remedy.item()


def test_replicates_in_a_sparse_trial_need_a_group_of_their_own():
    rng, cell = np.random.default_rng(0), np.arange(600) // 2
    site = pd.DataFrame({"site": rng.choice(list("abcdefgh"), 300)[cell]})
    y = rng.normal(size=100)[cell // 3] + rng.normal(size=300)[cell] + rng.normal(0, 0.7, 600)
    genes, groups = rng.normal(size=(100, 3))[cell // 3], pd.DataFrame({"line": cell // 3})
    data = gx.make_data(y, genes, site, groups=groups)
    post = gx.sample(data, adjust="groups", **ONE)
    found = gx.check_model(post, data)
    assert "one line and one site" in found.verdict.item() and "`groups`" in found.verdict.item()
    assert list(found.check) == list(checked(data, None).check)
    cured = gx.make_data(y, genes, site, groups=groups.assign(cell=cell))
    assert not checked(cured, "groups").flagged.sel(check="groups")


def skewed(seed, truth):
    """Twenty genes follow a skewed E."""
    rng = np.random.default_rng(seed)
    e, genes = rng.exponential(size=N) - 1, rng.normal(size=(N, 60))
    genes[:, :20] += 0.5 * e[:, None]
    y = {
        "weak square": 0.2 * e**2,
        "plateau": 1.5 * np.minimum(e, 0.3),
        "interactions": 0.3 * genes[:, :3].sum(axis=1) * e,
    }[truth]
    return gx.make_data(y + 0.3 * genes[:, -1] + rng.normal(size=N), genes, e)


@pytest.mark.parametrize("truth", ["weak square", "plateau", "interactions"])
@pytest.mark.slow
def test_a_curve_is_told_from_interactions_at_genes_that_follow_e(truth):
    flags = [
        checked(skewed(seed, truth), None).flagged.sel(check="curvature") for seed in range(10)
    ]
    assert sum(flags) <= 2 if truth == "interactions" else sum(flags) >= 8
