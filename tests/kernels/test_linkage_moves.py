"""The swaps, the region jumps and the thinned schedule leave the posterior exact."""

import numpy as np
import pytest

import gxe_xr as gx
from gxe_xr.kernels.structs import JUMPS
from gxe_xr.model import checked_call
from gxe_xr.sampling.fit import prepare
from gxe_xr.sampling.labelling import label_draws
from gxe_xr.system.encoding import pack, unpack

from ..cases import run_to
from .oracle import spike_and_slab_posterior, stored

SPIKED = gx.METHODS[:6]
PRIORS = gx.Priors(
    fixed_variance=0.25, noise=(5, 5), shrinkage=(6, 1.5), gene_inclusion=(2, 3),
    effect_inclusion=(2, 3), slab_eta=0.5,
)  # fmt: skip
PERIODS = np.array([16, 4, 8, 2, 16, 8], np.uint8)


@pytest.fixture(scope="module")
def linked():
    """Genes 0 and 1 are identical, 2 mirrors them, 3 and 4 are ever weaker proxies, 5 is unlinked."""
    rng = np.random.default_rng(3)
    a, b, c, d = np.linalg.qr(np.column_stack([np.ones(10), rng.normal(size=(10, 4))]))[0].T[1:] * 3
    genes = np.column_stack([a, a, -0.95 * a + 0.3 * b, 0.8 * a + 0.6 * c, 0.3 * a + 0.95 * c, d])
    env, noise, idle = rng.normal(size=10), rng.normal(0, 0.7, 10), rng.normal(0, 0.3, 10)
    # The columns of E are unlike, so that taking one for the other shows.
    return gx.make_data(0.8 * a + 0.4 * c * env + noise, genes, np.column_stack([idle, env]))


def thinned_chain(data, method, quantile):
    """Sample on a schedule that is forced to be thin, so that the moves do most of the mixing."""
    request, settings = checked_call(
        method, chains=1, draws=200_000, warmup=1000, thin=1, seed=1, quantile=quantile,
        priors=PRIORS, standardize=False, adjust=None,
    )  # fmt: skip
    fit = prepare(data, request, settings)
    state, _ = run_to(fit, None, settings.warmup)
    saved = unpack(state)
    saved["hyper"][JUMPS] = 2
    state = pack(**saved | {"period": PERIODS})
    state, draws = run_to(fit, state, settings.iterations)
    assert (unpack(state)["period"] == PERIODS).all(), "the schedule must stay frozen"
    return label_draws(fit, [draws])[0].beta.values[0]


def test_graph_has_unequal_counts_and_a_negative_pair(linked):
    graph = prepare(linked, *checked_call("RBSG-SS", adjust=None)).panel.graph
    assert np.diff(graph.start).tolist() == [3, 3, 3, 4, 1, 0]
    assert sorted(np.sign(graph.correlation[: graph.start[1]])) == [-1, 1, 1]


@pytest.mark.parametrize(("method", "quantile"), [*((m, 0.5) for m in SPIKED), ("RBSG-SS", 0.3)])
def test_posterior_is_exact_when_the_moves_fire(linked, method, quantile):
    beta = thinned_chain(linked, method, quantile)
    expected, oracle_error = stored(
        lambda: spike_and_slab_posterior(linked, method, PRIORS, quantile)
    )
    batches = (
        np.stack([beta != 0, beta, np.abs(beta)], axis=1)
        .reshape(50, -1, *expected.shape)
        .mean(axis=1)
    )
    error = np.hypot(oracle_error, batches.std(axis=0, ddof=1) / np.sqrt(50))
    assert error.max() < 0.01
    # There are 54 comparisons in each of 7 tests, with errors estimated from 30 and 50 batches.
    assert np.abs((batches.mean(axis=0) - expected) / error).max() < 4.5

    twins = batches[:, 0, 0] - batches[:, 0, 1]
    assert (np.abs(twins.mean(axis=0)) < 4.5 * twins.std(axis=0, ddof=1) / np.sqrt(50)).all()
    # Visits bring gene 0 in at most once in 16 iterations, so only the moves can do so more often.
    assert (np.diff(beta[:, 0].any(axis=1).astype(int)) > 0).mean() > 1 / 16


@pytest.mark.parametrize("method", SPIKED)
def test_every_chain_shares_a_strong_effect_between_identical_genes(method):
    rng = np.random.default_rng(0)
    genes, env = rng.binomial(2, 0.3, (300, 12)).astype(float), rng.normal(size=300)
    genes[:, 5], genes[:, 11] = genes[:, 0], 2 - genes[:, 0]
    data = gx.make_data(2 * genes[:, 0] + rng.normal(size=300), genes, env)
    post = gx.sample(
        data, method, adjust=None, draws=2000, warmup=500, thin=1, seed=1, progress=False
    )
    per_chain = (post.beta.isel(gene=[0, 5, 11], effect=0) != 0).mean("draw").values
    # The standard error of a share of 2,000 nearly independent draws is 0.011.
    assert np.ptp(per_chain, axis=1).max() < 0.08
