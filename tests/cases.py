"""Settings, made-up posteriors and faults that several test modules use."""

import resource
import warnings
from contextlib import contextmanager

import numpy as np
import xarray as xr

from gxe_xr.evaluation.predictors import Predictors
from gxe_xr.model import Model, checked_call
from gxe_xr.posterior.draws import BetaDraws
from gxe_xr.sampling.chain.blocks import run_block
from gxe_xr.sampling.extension import continued
from gxe_xr.sampling.runs import Run
from gxe_xr.system.encoding import unpack

QUICK = {"chains": 2, "draws": 150, "warmup": 150, "thin": 1, "seed": 1, "progress": False}
PAPER = QUICK | {"adjust": None}


def posterior_with(beta, method="RBSG-SS"):
    """Wrap given (chain, draw, gene, effect) draws; the other parameters mix perfectly."""
    chains, draws, genes, effects = beta.shape
    rng, both = np.random.default_rng(0), ("chain", "draw")
    env = [f"e{i}" for i in range(1, effects)]
    variables = {
        "beta": ((*both, "gene", "effect"), beta),
        "theta": ((*both, "env"), rng.normal(size=(chains, draws, effects - 1))),
        "alpha": ((*both, "covariate"), np.zeros((chains, draws, 0))),
        "intercept": (both, rng.normal(size=(chains, draws))),
    }
    coords = {
        "chain": range(chains),
        "draw": range(draws),
        "gene": [f"g{j}" for j in range(genes)],
        "effect": ["main", *env],
        "env": env,
        "covariate": np.zeros(0, str),
    }
    request, settings = checked_call(
        method, chains=chains, draws=draws, warmup=100, thin=2, seed=0, adjust=None
    )
    return xr.Dataset(variables, coords, Model(**vars(request)).attrs(settings))


def last_state(post, data):
    """Return a posterior's fit, and the sampler's own state at the first chain's last draw."""
    run = continued(post.isel(chain=[0]), data, 1)[0]
    fit, chain = run.fit, run.chains[0]
    target = chain.target(fit.problem, chain.stop(post.sizes["draw"]))
    return fit, unpack(run_block(fit.panel, fit.problem, chain.state, target, bool)[0])


def assert_draws_give_the_residual(post, data):
    """Prediction is written apart from the kernels, and in the user's units."""
    predictors = Predictors.matched(post.isel(chain=[0]), data)
    parts = predictors.fitted(predictors.coefficients(), BetaDraws.of(predictors.post).matrix)
    fitted, (fit, state) = np.hstack([values for _, values in parts]), last_state(post, data)
    expected = (data.y - fitted[-1]).sel(sample=fit.data.sample)  # the chains may have them sorted
    residual = state["residual"][: len(data.y)] * fit.trait.y_scale
    np.testing.assert_allclose(expected, residual, atol=1e-3)


@contextmanager
def told():
    """Yield a list that gets the words of our warnings. Other libraries' go on as they would."""
    words, usual = [], warnings.showwarning

    def show(message, category, *place):
        if category.__module__.startswith("gxe_xr."):
            words.append(str(message))
        else:
            usual(message, category, *place)

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = show
        yield words


@contextmanager
def full_disk(room):
    """Make every write past `room` bytes of a file fail."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def run_to(fit, state, stop):
    """Take a fit's first chain from a state to an iteration, and return its state and its draws."""
    return run_block(
        fit.panel, fit.problem, state, Run.new(fit).chains[0].target(fit.problem, stop), bool
    )
