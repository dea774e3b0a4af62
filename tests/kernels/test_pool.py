"""The pool's moves, and the slower schedule beside them, against importance sampling."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import gxe_xr as gx
from gxe_xr.kernels import allocation, sweep
from gxe_xr.kernels.moves.pool import expand, load_window, try_values
from gxe_xr.kernels.moves.surrogate import jump_in_cluster
from gxe_xr.kernels.structs import Pool
from gxe_xr.model import Model, checked_call, settings_of
from gxe_xr.model.likelihoods import LIKELIHOODS
from gxe_xr.sampling.chain import wiring
from gxe_xr.sampling.fit import prepare
from gxe_xr.sampling.labelling import label_draws
from gxe_xr.sampling.proposals import pool
from gxe_xr.sampling.proposals.scoring import scored
from gxe_xr.system.encoding import pack, unpack

from ..cases import QUICK, assert_draws_give_the_residual, run_to
from .oracle import assert_agree, draw_fixed, stored, weighted_means
from .test_hierarchical import PRIORS
from .whole_model import log_density

N, P, SIZE, FLOOR = 16, 5, 50_000, np.array([0.5, 0.3])
POOLED = np.array([0, 1, 2, 4])
PROMISE = np.tile([0, 0.05, 0.5, 0.6, 0.9, 1], (2, 1))


def cohort(likelihood):
    """Calls with a gap. Gene 1 is nearly gene 0, 2 nearly mirrors it, and 3 is a proxy outside the pool."""
    rng = np.random.default_rng(4)
    genes = np.tile(rng.binomial(2, 0.5, (N, 1)), P).astype(float)
    genes = np.where(
        rng.random((N, P)) < [0, 0.25, 0.3, 0.4, 1], rng.binomial(2, 0.5, (N, P)), genes
    )
    genes[:, 2], age = 2 - genes[:, 2], rng.normal(size=N)
    y = (genes[:, 0] - 1) * (0.9 + 0.4 * age) - 0.5 * (genes[:, 4] - 1) + rng.standard_t(3, N) * 0.6
    genes[3, 1] = np.nan
    with pytest.warns(gx.DataWarning, match="Imputed"):
        return gx.make_data(y > 0 if likelihood == "logistic" else y, genes, age)


def one_batch(rng, data, likelihood, amplified):
    def beta(a, b):
        return rng.beta(a, b, (SIZE, 1))

    responsive, raised = rng.random((SIZE, P)) < beta(1.5, 2 + P / 10), beta(1, 4)
    main = rng.random((SIZE, P)) < np.where(responsive, raised, beta(3, 2 + P))
    usual = np.where(main, beta(1.5, 2), beta(1.5, 2 + P / 10))
    held = np.stack([main, rng.random((SIZE, P)) < np.where(responsive, raised, usual)], -1)
    effects = held * FLOOR / rng.random((SIZE, 1, 2)) * rng.standard_t(4, held.shape)
    e, g = (values - values.mean(axis=0) for values in (data.E.values[:, 0], data.G.values))
    a = rng.normal(0, 0.3 / e.std(), (SIZE, 1)) * amplified
    fitted = effects[..., 0] @ g.T * (1 + a * e) + effects[..., 1] @ g.T * e
    y, z = data.y.values, np.column_stack([np.ones(N), e])
    fixed, log_weight = draw_fixed(rng, z, y - fitted, 0.25, 0.5 * (likelihood == "student"))
    fitted += fixed @ z.T
    precision, df = rng.gamma(5, 1 / 5, (SIZE, 1)), rng.gamma(2, 10, (SIZE, 1))
    if likelihood == "logistic":
        log_weight -= np.logaddexp(0, (1 - 2 * y) * fitted).sum(axis=1)
    else:
        log_weight += log_density(likelihood, y - fitted, precision, df, 0.5).sum(axis=1)
        log_weight[df[:, 0] < 1] = -np.inf
    return log_weight, summaries(effects)


def summaries(beta):
    flat = beta.reshape(len(beta), -1)
    return np.hstack([flat != 0, np.tanh(flat), beta[:, :1, 0] * beta[:, 1:, 0] != 0])


def poor_pool(fit, _graph):
    """A wrong Gram matrix and reference, which only the exact ratio can make up for."""
    model = pool._Regression(fit.genes, np.linspace(0.1, 1, N), np.zeros(N))
    band, reference = model.band(POOLED), np.array([0, 1.0, 0, 0.3])
    return Pool(POOLED, band, reference, pool._partners(POOLED, band, reference), PROMISE)


def only_jump(rng, c, _iteration):
    """In `move_pool`, the steps on single effects would hide a wrong jump."""
    size = len(c.pool.gene)
    expand(c, 0, size)
    load_window(c, 0, size)
    for _ in range(size):
        jump_in_cluster(rng, c, 0, size, int(rng.random() * size))
    try_values(rng, c, 0, size)


@pytest.mark.filterwarnings("ignore:Amplification may take")
@pytest.mark.parametrize(
    ("likelihood", "adjust", "move", "stay"),
    [
        ("student", "amplification", sweep.move_pool, allocation.STAY),
        ("logistic", None, sweep.move_pool, allocation.SHORT_STAY),
        ("student", "amplification", only_jump, allocation.STAY),
        ("student", "amplification", sweep.move_weak_interactions, allocation.STAY),
    ],
)
def test_it_is_exact(likelihood, adjust, move, stay, monkeypatch):
    monkeypatch.setattr(allocation, "STAY", stay)
    monkeypatch.setattr("gxe_xr.model.resolving.standard_errors", lambda *_: FLOOR / 2.5)
    monkeypatch.setattr("gxe_xr.sampling.layout.find_pool", poor_pool)
    monkeypatch.setattr(wiring, "plan", lambda *given: sweep.plan(*given) + [move] * 8)
    request, settings = checked_call(
        "RBSG-SS", likelihood=likelihood, adjust=adjust, priors=PRIORS, chains=1, draws=60_000,
        warmup=500, thin=2, seed=1, standardize=False,
    )  # fmt: skip
    fit = prepare(data := cohort(likelihood), request, settings)
    assert len(fit.panel.genes.stored) == P and len(fit.panel.graph.gene)
    saved = unpack(run_to(fit, None, settings.warmup)[0])
    saved["extra"][fit.problem.places()["width"]] = 3
    state = pack(**saved | {"period": np.array([16, 2, 16, 4, 32])})
    draws = run_to(fit, state, settings.iterations)[1]
    rng = np.random.default_rng(0)
    expected = stored(
        lambda: weighted_means(one_batch(rng, data, likelihood, bool(adjust)) for _ in range(40))
    )
    assert_agree(summaries(label_draws(fit, [draws])[0].beta.values[0]), *expected)


def test_the_number_of_weak_interactions_needs_their_move(monkeypatch):
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.4, (1500, 20_000)).astype(np.int8)
    data = gx.make_data(
        genes[:, ::300] @ rng.choice([-0.4, 0.4], 67) + rng.normal(size=1500),
        genes,
        rng.normal(size=(1500, 2)),
    )
    fit = prepare(data, *checked_call("RBSG-SS", seed=1, warmup=1024, thin=1))
    steps = []
    for turns in (sweep.TURNS, 0):
        monkeypatch.setattr(sweep, "TURNS", turns)
        draws = run_to(fit, None, 4000)[1]
        counts = np.bincount(np.arange(len(draws.counts)).repeat(draws.counts), draws.cells % 3 > 0)
        steps.append(np.mean(np.diff(counts) ** 2))
    assert steps[0] > 2 * steps[1]


@pytest.mark.parametrize("coding", ["calls", "dosages", "measured"])
def test_a_polygenic_trait_is_pooled_and_goes_on_alike(coding, monkeypatch):
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.4, (1000, 200)).astype(float)
    genes = {"calls": genes, "dosages": np.abs(genes - 20 / 127), "measured": genes + 0.1}[coding]
    true = np.r_[rng.choice([-0.5, 0.5], 60), np.zeros(140)]
    if coding == "calls":  # a major gene with few carriers
        genes[:, 60], true[60] = np.arange(1000) % 50 == 0, 25
    genes[:, -1] += 1e9 * (coding == "measured")
    env = (
        rng.choice(list("abc"), 1000) if coding == "dosages" else rng.normal(size=1000)
    )  # with pair moves
    data = gx.make_data(genes @ true + rng.normal(size=1000), genes, env)
    options = QUICK | {"adjust": "auto", "chains": 1, "draws": 100}
    post = gx.sample(data, **options)
    assert set(range(60)) <= {
        *prepare(data, Model.of(post).request, settings_of(post)).problem.pool.gene
    }
    np.testing.assert_allclose(post.beta.mean(("chain", "draw"))[:, 0], true, rtol=0.04, atol=0.2)
    assert_draws_give_the_residual(post, data)
    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0)
    longer = gx.extend(gx.sample(data, **options | {"draws": 40}), data, draws=60, progress=False)
    assert longer.beta.equals(post.beta)


@pytest.mark.parametrize("likelihood", ["student", "logistic"])
def test_scoring_leads_to_the_likeliest_effects(likelihood):
    rng = np.random.default_rng(0)
    genes = rng.normal(size=(4000, 5))
    genes -= genes.mean(axis=0)
    if likelihood == "logistic":
        seen = rng.random(4000) < special.expit(genes.sum(axis=1) - 1)
        y, sign = (seen - seen.mean()) / seen.var(), 1 - 2 * seen
    else:
        seen = y = genes.sum(axis=1) + rng.standard_t(2, 4000)

    def loss(x):
        if likelihood == "logistic":
            return np.logaddexp(0, sign * (genes @ x[:5] + x[5])).mean()
        return -stats.t.logpdf(y - genes @ x[:5], 2, scale=np.exp(x[5])).mean()

    beta = first = np.linalg.lstsq(genes, y)[0]
    for _ in range(30):
        step = scored(LIKELIHOODS[likelihood], y, genes @ beta, np.ones(4000), seen.mean())
        beta = beta + np.linalg.lstsq(genes, step.residual)[0]
    best = optimize.minimize(loss, np.zeros(6)).x[:5]
    assert np.abs(beta - best).max() < 0.002 < np.abs(first - best).max() / 10


def test_outliers_give_no_rare_variant_a_wild_reference():
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.4, (1500, 600)).astype(float)
    genes[:, 300:] = np.eye(1500, 300)
    y = genes[:, :70] @ rng.choice([-0.5, 0.5], 70) + rng.standard_t(3, 1500)
    data = gx.make_data(y, genes, rng.normal(size=1500))
    fit = prepare(data, *checked_call("RBSG-SS", adjust="auto"))
    found = fit.problem.pool
    shifts = (found.reference * fit.trait.y_scale / fit.genes.scale[found.gene])[found.gene >= 300]
    assert len(shifts) > 200 and np.abs(shifts).max() < np.abs(y - y.mean()).max() / 2
