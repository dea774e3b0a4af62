"""The functions that users call to sample."""

import dataclasses
import logging
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import xarray as xr

from ..checks.convergence import judge
from ..errors import PartialFailureError, whole_number
from ..execution import Progress, resolve_scheduler
from ..execution.schedulers import running_blocks
from ..model import AUTO, Adjust, Priors, Settings, checked_call
from ..posterior.checking import as_posterior
from ..posterior.draws import BetaDraws
from ..schema import as_data
from ..storage.checkpoint import Checkpoint, open_checkpoint
from ..system.files import PathLike
from .chain.problem import Panel
from .completion import complete, complete_one
from .extension import continued
from .fit import check_memory, prepare
from .reviewing import introduce, review
from .runs import Run

logger = logging.getLogger("gxe_xr")


def _longest(settings: Settings, max_draws: int | None) -> Settings:
    if max_draws is None:
        return settings
    return dataclasses.replace(settings, draws=whole_number("max_draws", max_draws, settings.draws))


def _resumed(
    settings: Settings, seed: Any, checkpoint: Checkpoint | None, call: dict[str, Any]
) -> Settings:
    """Tie a checkpoint to a call. One that gives no seed, or no length, takes over the checkpoint's."""
    if checkpoint is None:
        return settings
    settings = dataclasses.replace(settings, seed=checkpoint.seed(seed, settings.seed))
    settings = dataclasses.replace(settings, **checkpoint.lengths(settings))
    checkpoint.begin("call", call | {"seed": settings.seed})
    return settings


def sample(
    data: xr.Dataset,
    method: str = "RBSG-SS",
    *,
    chains: int = 4,
    draws: int = 1500,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int | None = None,
    quantile: float = 0.5,
    priors: Priors | None = None,
    standardize: bool = True,
    likelihood: str | None = None,
    adjust: Adjust = AUTO,
    scheduler: Any = None,
    progress: Progress = True,
    checkpoint: PathLike | None = None,
    max_draws: int | None = None,
) -> xr.Dataset:
    """Sample the posterior of y = intercept + W'α + E'θ + Σ G_j (1, E)'β_j + ε.

    Parameters
    ----------
    data
        Data from `make_data`, `read_data` or `simulate`.
    method
        One of `METHODS`, in any letter case.
    chains
        The number of chains, which start from dispersed points and run in parallel.
    draws
        The draws kept from each chain.
    warmup
        The iterations discarded first. By default, 256 to 2,048: until they show how fast the chains mix.
    thin
        The iterations from one kept draw to the next. By default, enough for the chains to converge, within
        12,000 kept iterations.
    seed
        The same seed gives the same draws on every scheduler. The posterior records it.
    quantile
        The quantile of the outcome that a robust method models.
    priors
        A `Priors`. The default is `Priors.hierarchical` where ``adjust="auto"`` and the method has it,
        and otherwise the paper's.
    standardize
        Apply the priors to rescaled data, so that units do not matter. Results are always in the
        user's units.
    likelihood
        ``"student"``, with learnt degrees of freedom, ``"logistic"`` for a binary trait, ``"laplace"``
        or ``"gaussian"``, in place of the method's own. Data with an `event` or `detection_limits` are
        censored under any but the logistic, and a time is modelled by its logarithm.
    adjust
        ``"auto"`` looks at the data, picks the likelihood, the prior and the adjustments, says what it
        chose, and records that in the attribute ``choice``. ``None`` is exactly the paper's model. Or add
        to that any of ``"noise"`` (that depends on E), ``"curvature"`` (splines of E, E × E and W × E),
        ``"trials"`` (with which an index such as the rain competes), ``"groups"``, ``"kinship"``,
        ``"amplification"`` (of all main effects by E), ``"calibration"`` (of Laplace errors), ``"calls"``
        (missing ones are filled from linked genes), ``"dominance"`` and ``"curves"`` (of a gene's effect).
    scheduler
        ``"threads"``, ``"processes"``, ``"synchronous"`` or a ``distributed.Client``. The default is
        the active client, or else threads.
    progress
        Whether to show progress, or a function to call with the iterations done and their total.
    checkpoint
        A file that keeps the progress. The same call resumes from it, with identical draws. It holds each
        sample's residual, so keep it with the data.
    max_draws
        Double the draws until the chains converge, up to this many a chain. Use it to go past
        that cap.

    Returns
    -------
    xarray.Dataset
        ``beta(chain, draw, gene, effect)``, ``theta``, ``alpha``, ``intercept``, ``nu`` or ``sigma2``,
        and the method's hyperparameters. A large ``beta`` is a dask array over sparse draws.

    Warns
    -----
    ConvergenceWarning
        If `diagnose` does not pass, with its verdict.
    ModelWarning
        If a trap, or what an adjustment leaves of one, can be making the findings. See `check_model`.
    InterpretationWarning
        If a selected interaction rests on a handful of samples, or amplification may be the trait's
        scale.

    References
    ----------
    Ren, Zhou, Li, Ma, Jiang and Wu (2023). Robust Bayesian variable selection for gene-environment
    interactions. Biometrics 79(2). doi:10.1111/biom.13670.
    """
    request, settings = checked_call(
        method, chains=chains, draws=draws, warmup=warmup, thin=thin, seed=seed,
        quantile=quantile, priors=priors, standardize=standardize, likelihood=likelihood,
        adjust=adjust,
    )  # fmt: skip
    scheduler = resolve_scheduler(scheduler)
    check_memory(as_data(data), request, _longest(settings, max_draws))
    with open_checkpoint(checkpoint) as store, running_blocks(scheduler, progress):
        fit = prepare(data, request, _resumed(settings, seed, store, {"function": "sample"}))
        introduce(fit, progress)
        return complete_one(Run.new(fit), scheduler, progress, store, max_draws)


def sample_many(
    datasets: Mapping[Any, xr.Dataset],
    method: str = "RBSG-SS",
    *,
    seed: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
    checkpoint: PathLike | None = None,
    max_draws: int | None = None,
    **options: Any,
) -> dict[Any, xr.Dataset]:
    """Sample several data sets in one dask graph. Those with equal G, or one packed G, share it.

    Parameters
    ----------
    datasets
        Data, by name.
    method, seed, scheduler, progress, checkpoint, max_draws
        As in `sample`.
    **options
        `chains`, `draws`, `warmup`, `thin`, `quantile`, `priors`, `standardize`, `likelihood` and
        `adjust`, as in `sample`.

    Returns
    -------
    dict
        Posteriors by name, each identical to what `sample` gives with the same arguments.

    Raises
    ------
    PartialFailureError
        After the others have finished, if any data set failed. Its ``results`` holds their
        posteriors, and its ``errors`` the causes.
    """
    if isinstance(datasets, xr.Dataset) or not isinstance(datasets, Mapping):
        raise TypeError(
            "`datasets` must map names to data, as in {'hdl': data}. For one, use sample."
        )
    request, settings = checked_call(method, seed=seed, **options)
    scheduler, longest = resolve_scheduler(scheduler), _longest(settings, max_draws)
    runs, refused, held = {}, {}, 0.0
    panels: dict[str, Panel] = {}
    with open_checkpoint(checkpoint) as store, running_blocks(scheduler, progress):
        call = {"function": "sample_many", "names": sorted(map(repr, datasets))}
        settings = _resumed(settings, seed, store, call)
        for name, data in datasets.items():
            try:
                fit = prepare(data, request, settings, panels=panels)
            except (ValueError, TypeError) as error:
                logger.warning("Data set %r is left out: %s", name, error)
                refused[name] = error
                continue
            introduce(fit, progress, f"{name!r}: ")
            runs[name] = Run.new(fit)
            held += (
                check_memory(fit.data, request, longest, held=held) / 3
            )  # only its posterior stays
        # The sparse draws would be a second copy of every beta.
        keep = attrgetter("post", "verdict")
        results, errors = complete(runs, scheduler, progress, store, max_draws, keep)
    for name, (post, verdict) in results.items():
        review(post, BetaDraws.of(post), verdict, f"{name!r}: ")
    posteriors = {name: post for name, (post, _) in results.items()}
    if errors := refused | errors:
        raise PartialFailureError(posteriors, errors) from next(iter(errors.values()))
    return posteriors


def extend(
    post: xr.Dataset,
    data: xr.Dataset,
    *,
    draws: int = 1500,
    scheduler: Any = None,
    progress: Progress = True,
) -> xr.Dataset:
    """Continue a posterior's chains, just as one longer run with its `warmup` and `thin` would.

    Parameters
    ----------
    post
        A result of `sample`, `refit` or `load`, with all its draws, genes and effects. Its chains may
        be some of a run's, or those of several runs of one model, and its genes renamed or sorted.
    data
        The data that it was fitted to.
    draws
        The draws to add to each chain.
    scheduler, progress
        As in `sample`.

    Returns
    -------
    xarray.Dataset
        A posterior with the old draws and the new.

    Raises
    ------
    ValueError
        If an earlier release fitted it, with a model that has been corrected since. Fit it again.
    """
    scheduler = resolve_scheduler(scheduler)
    with running_blocks(scheduler, progress):
        run, relabel = continued(as_posterior(post), as_data(data), whole_number("draws", draws, 1))
        results, errors = complete({"data": run}, scheduler, progress)
    if errors:
        raise errors["data"]
    draws_of = BetaDraws.of(longer := relabel(results["data"].post))
    review(longer, draws_of, judge(longer, draws_of))
    return longer
