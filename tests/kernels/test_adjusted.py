"""Each likelihood and adjustment against importance sampling of the model as the docs state it."""

import numpy as np
import pytest
from scipy import special, stats

import gxe_xr as gx
from gxe_xr.chain import wiring
from gxe_xr.kernels import sweep
from gxe_xr.model import Settings
from gxe_xr.sampling.fit import prepare

from .oracle import assert_agree, draw_beta, weighted_means

N, SIZE = 12, 50_000
PRIORS = gx.Priors(
    fixed_variance=0.25, noise=(5, 5), shrinkage=(6, 1.5), gene_inclusion=(3, 2),
    effect_inclusion=(3, 2), slab_eta=0.5,
)  # fmt: skip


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


def unit_rows(columns):
    return columns / np.sqrt((columns**2).sum(axis=1).mean())


def background_terms(data, adjust):
    e, g = (values - values.mean(axis=0) for values in (data.E.values, data.G.values))
    z, terms = np.column_stack([np.ones(N), e]), []
    if "curvature" in adjust:
        terms.append(unit_rows(e**2 - z @ np.linalg.lstsq(z, e**2)[0]))
    if "groups" in adjust:
        cages = 1.0 * (data.groups.values == np.unique(data.groups.values))
        terms += [cages, cages * e / e.std(ddof=1)]
    if "kinship" in adjust:
        terms += [unit_rows(g / g.std(axis=0)), unit_rows(g / g.std(axis=0)) * unit_rows(e)]
    return terms


def log_tail(likelihood, errors, precision, df, tau):
    """Return the log probability of an error above these."""
    if likelihood == "laplace":
        tail = np.exp(-precision * errors * (tau - (errors < 0)))
        return np.log(np.where(errors < 0, 1 - tau * tail, (1 - tau) * tail) + 1e-300)
    standard = errors * np.sqrt(precision)
    return np.log(
        (special.stdtr(df, -standard) if likelihood == "student" else special.ndtr(-standard))
        + 1e-300
    )


def log_density(likelihood, errors, precision, df, tau):
    if likelihood == "laplace":
        return np.log(precision) - precision * errors * (tau - (errors < 0))
    each = -precision * errors**2 / 2
    if likelihood == "student":
        each = stats.t.logpdf(0, df) - (df + 1) / 2 * np.log1p(precision * errors**2 / df)
    return each + np.log(precision) / 2


def one_batch(rng, data, method, likelihood, adjust, tau, held_nu):
    """Return log weights, and the quantities of `observed`, for draws from the prior."""
    e, g = (values - values.mean(axis=0) for values in (data.E.values, data.G.values))
    z = np.column_stack([np.ones(N), e])
    precision = rng.gamma(5, 1 / 5, (SIZE, 1)) if held_nu is None else np.full((SIZE, 1), held_nu)
    df = rng.gamma(2, 10, (SIZE, 1))
    v = 1 / precision[..., None] if likelihood == "gaussian" else 1
    beta = draw_beta(rng, method, PRIORS, SIZE, 2, 2, v)
    fixed = rng.normal(0, 0.5, (SIZE, 2))
    fitted = fixed @ z.T + np.einsum("sge,ig,ie->si", beta, g, z, optimize=True)
    log_weight = np.where((df[:, 0] >= 1) | (likelihood != "student"), 0, -np.inf)
    found = [beta.reshape(SIZE, -1) != 0, beta.reshape(SIZE, -1), fixed]
    found += [np.log(precision)] * (held_nu is None and likelihood != "logistic") + [np.log(df)] * (
        likelihood == "student"
    )
    for term in background_terms(data, adjust):
        # Draws from the prior itself would seldom be large enough.
        wider = stats.logistic(-3, 1.5)
        log_v = wider.rvs((SIZE, 1), rng)
        log_weight += (-0.5 * log_v - 0.001 * np.exp(-log_v) - wider.logpdf(log_v))[:, 0]
        fitted += np.exp(log_v / 2) * rng.normal(size=(SIZE, term.shape[1])) @ term.T
        found.append(np.tanh(log_v / 4))
    log_scale = 0
    if "noise" in adjust:
        columns = np.column_stack([e, e**2])
        gamma = rng.normal(0, 0.5, (SIZE, 2))
        log_scale = gamma @ stats.zscore(columns, ddof=1).T
        found += [gamma[:, :1], gamma[:, :1] ** 2]
    errors = ((np.log(data.y) if "event" in data else data.y).values - fitted) * np.exp(-log_scale)
    each = log_density(likelihood, errors, precision, df, tau) - log_scale
    if likelihood == "logistic":
        each = special.log_expit((2 * data.y.values - 1) * fitted)
    side = 1 - data.event.values if "event" in data else data.get("censored", np.zeros(N))
    for sign, level in [(1, tau), (-1, 1 - tau)]:
        beyond = np.asarray(side) == sign
        each[:, beyond] = log_tail(likelihood, sign * errors[:, beyond], precision, df, level)
    log_weight += each.sum(axis=1)
    return log_weight, np.hstack(found)


def observed(post):
    beta = post.beta.values[0].reshape(-1, 4)
    found = [beta != 0, beta, post.intercept.values.T, post.theta.values[0]]
    if "calibrated_nu" not in post and {"nu", "sigma2"} & set(post):
        found.append(np.log(post.nu.values.T) if "nu" in post else -np.log(post.sigma2.values.T))
    found += [np.log(post.df.values.T)] if "df" in post else []
    found += [np.tanh(np.log(post.background_sd.values[0]) / 2)] if "background_sd" in post else []
    found += [post.noise_effect.values[0, :, :1] ** [1, 2]] if "noise_effect" in post else []
    return np.hstack(found)


CASES = [
    ("RBSG-SS", "student", [], 0.5),
    ("BG-SS", "student", [], 0.5),
    ("RBL", "student", ["noise"], 0.5),
    ("RBSG-SS", "laplace", [], 0.5),  # with a lead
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


def check(tiny, method, likelihood, adjust, tau):
    post = gx.sample(
        tiny, method, likelihood=likelihood, adjust=adjust, quantile=tau, priors=PRIORS, chains=1,
        draws=60_000, warmup=2000, thin=2, seed=1, standardize=False, progress=False,
    )  # fmt: skip
    held = float(post.calibrated_nu[0, 0]) if "calibration" in adjust else None
    assert held is None or (post.calibrated_nu == held).all()
    rng = np.random.default_rng(0)
    batches = (one_batch(rng, tiny, method, likelihood, adjust, tau, held) for _ in range(30))
    assert_agree(observed(post), *weighted_means(batches))


@pytest.mark.parametrize(
    ("method", "likelihood", "adjust"),
    [("RBSG-SS", "student", ["groups"]), ("BL-SS", "gaussian", ["kinship"])],
    ids=str,
)
def test_jumps_between_rivals_are_exact(tiny, method, likelihood, adjust, monkeypatch):
    """They are the only moves left that change which effects are in."""
    monkeypatch.setattr("gxe_xr.sampling.compensation.STRONG_CHI_SQUARE", (0, 0))
    others = (*sweep.MOVES, sweep.jump_in_regions)
    monkeypatch.setattr(wiring, "plan", lambda *a: [s for s in sweep.plan(*a) if s not in others])
    genes = tiny.G.values @ [[0.5, 0.4], [0.5, 1.5]]
    data = gx.make_data(tiny.y.values, genes, tiny.E.values, groups=tiny.groups.values)
    check(data, method, likelihood, adjust, 0.5)


@pytest.mark.parametrize("adjust", [None, "groups"])
def test_the_leads_are_in_play(tiny, adjust):
    assert len(prepare(tiny, Settings.checked("RBSG-SS", adjust=adjust)).problem.leads[0]) >= 1


@pytest.mark.parametrize("tau", [0.5, 0.1])
def test_calibration_finds_the_density_at_the_quantile(tau):
    rng, n = np.random.default_rng(0), 20_000
    data = gx.make_data(3 * rng.normal(size=n), *rng.normal(size=(2, n)))
    options = {"chains": 1, "warmup": 200, "draws": 10, "seed": 1, "progress": False}
    post = gx.sample(data, quantile=tau, adjust="calibration", **options)
    # At least 1,000 errors lie in the window, so the estimate's standard error is at most 3%.
    expected = stats.norm.pdf(stats.norm.ppf(tau)) / 3 / (tau * (1 - tau))
    assert float(post.calibrated_nu.mean()) == pytest.approx(expected, rel=0.12)
