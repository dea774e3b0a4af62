"""Many traits on one G, each fitted in one task and written to a folder as it finishes."""

import dataclasses
import itertools
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.factors import factors_of
from ..data.genotypes.matrix import computed_but_genes, reimputed
from ..data.many_traits import one_trait, traits_apart, with_samples
from ..data.requirements import check_finite
from ..errors import ConvergenceWarning, ModelWarning, collected_warnings, few, warn, whole_number
from ..execution import Job, Progress, reporting, resolve_scheduler, run_jobs
from ..execution.schedulers import running_blocks
from ..findings.loci import loci
from ..model import Model, Request, Settings, checked_call, derived_seed, settings_of
from ..posterior.records import shared_model
from ..sampling.chain.compiling import compile_kernels
from ..sampling.completion import COMPILING, complete_here, describe_call
from ..sampling.fit import fingerprint, fingerprint_like, prepare
from ..sampling.reviewing import announce, introduce, review
from ..storage import datasets
from ..storage.trait_calls import SAMPLES, Call, taking_part
from ..storage.trait_folder import TraitFolder, trait_key
from ..system.encoding import digest
from ..system.files import FULL, PathLike

# A job's last result stays in memory until all have finished, so there are no more jobs than this.
MOST_JOBS = 256
TRIED_FIRST = 5


class _Common(NamedTuple):
    """What all the traits' tasks share."""

    data: xr.Dataset  # with no outcome
    request: Request
    settings: Settings
    most: int  # kept iterations, if `thin` is chosen
    of_genes: dict[str, Any]  # for the traits that lack no sample
    call: Call


def _of_text(*columns: Any) -> str:
    return digest(*(np.array(np.asarray(column).tolist(), str) for column in columns))


def _hashes(rest: xr.Dataset, request: Request) -> dict[str, str]:
    """Hash all of the data but the traits."""
    hashes = fingerprint(rest, dataclasses.replace(request, adjust=("groups",)))
    hashes["the map"] = _of_text(*(rest[k] for k in ("chromosome", "position") if k in rest.coords))
    hashes["the genes"] = _of_text(rest.gene)
    hashes["the factors"] = _of_text(*(list(factors_of(rest, k)) for k in ("env", "covariate")))
    return {f"data {k}": v for k, v in hashes.items()} | {SAMPLES: _of_text(rest["sample"])}


def _was_fitted_to(post: xr.Dataset, rest: xr.Dataset, y: Floats) -> bool:
    with suppress(ValueError):  # as when every value is missing
        fitted = (shared_model(post) or {}).get("data", {})
        return fitted == fingerprint_like(fitted, one_trait(rest, y), Model.of(post))
    return False


def _fit(
    common: _Common, trait: str, y: Floats, cancelled: Callable[[], bool]
) -> tuple[bytes, dict[str, Any]]:
    data, seed = one_trait(common.data, y), derived_seed(common.settings.seed, trait_key(trait))
    of_genes = common.of_genes if data.sizes["sample"] == len(y) else None
    data = (
        data if of_genes is not None else reimputed(data)
    )  # so that its record is of its own samples alone
    with collected_warnings() as doubts:
        fit = prepare(
            data, common.request, dataclasses.replace(common.settings, seed=seed), of_genes=of_genes
        )
        introduce(fit, False)
        post, draws, verdict = complete_here(fit, common.most, cancelled)
        review(post := post.assign_attrs(outcome=trait), draws, verdict)
    origin = post.encoding[datasets.ORIGIN] = {
        "call": common.call.description,
        "values": common.call.values[trait],
    }
    notes = {
        "origin": origin,
        "converged": not any(kind is ConvergenceWarning for kind, _ in doubts),
        "suits": not any(kind is ModelWarning for kind, _ in doubts),
        "iterations": settings_of(post).iterations,
        "warnings": [words for _, words in doubts],
    }
    if fit.model.method.spike:
        notes["loci"] = loci(post).to_dict("records")
    with tempfile.TemporaryDirectory() as scratch:  # a worker may not see the caller's folder
        datasets.write(post, path := Path(scratch, "posterior.nc"), compact=True)
        return path.read_bytes(), notes


def _fit_trait(
    common: _Common, _carry: None, task: tuple[str, Floats], cancelled: Callable[[], bool]
) -> tuple[None, tuple[str, bytes | None, dict[str, Any]] | OSError]:
    try:
        return None, (task[0], *_fit(common, *task, cancelled))
    except Exception as error:  # the job's later traits must go on
        if cancelled():
            raise
        if isinstance(error, OSError) and error.errno in FULL:
            return None, error
        return None, (task[0], None, {"error": f"{type(error).__name__}: {error}"})


def _prime(common: _Common, traits: Iterable[Floats], progress: Progress) -> None:
    """Prepare a first trait, which leaves what depends on G alone for the others."""
    for column in itertools.islice((y for y in traits if np.isfinite(y).all()), TRIED_FIRST):
        with suppress(ValueError):  # its own task will report that
            data = one_trait(common.data, column)
            fit = prepare(data, common.request, common.settings, of_genes=common.of_genes)
            compile_kernels(fit.panel, fit.problem, lambda: announce(COMPILING, progress))
            return


def _review(runs: TraitFolder) -> None:
    if errors := runs.errors:
        first, cause = next(iter(errors.items()))
        count = f"{len(errors):,} of {len(runs.notes):,} traits"
        if not runs:
            raise ValueError(f"No trait could be fitted. For {first!r}: {cause}")
        warn(f"{count} could not be fitted: {few(errors)}. For {first!r}: {cause}")
    for passed, what, kind in [
        ("converged", "have not converged", ConvergenceWarning),
        ("suits", "may not suit the model", ModelWarning),
    ]:
        if failed := [trait for trait in runs if not runs.notes_of(trait).get(passed, True)]:
            words = f"{len(failed):,} of {len(runs):,} traits {what}: {few(failed)}."
            warn(f"{words} The result's `table` has each one's warnings.", kind)


def _fit_all(
    runs: TraitFolder,
    common: _Common,
    values: dict[str, Floats],
    scheduler: Any,
    progress: Progress,
) -> None:
    """Fit and store the traits that have not finished."""
    waiting = [(trait, y) for trait, y in values.items() if trait not in runs]
    if waiting:
        with running_blocks(scheduler, progress):
            _prime(common, values.values(), progress)
    count = min(len(waiting), MOST_JOBS)
    jobs = {i: Job(_fit_trait, ("traits",), waiting[i::count]) for i in range(count)}
    with reporting(progress, "Traits", len(values) - len(waiting), len(values), "traits") as report:

        def receive(_job: int, _carry: None, output: Any) -> None:
            if isinstance(output, OSError):  # every later trait would fail too
                raise output
            runs.store(*output)
            report(1)

        failures = run_jobs(scheduler, jobs, {"traits": common}, receive)
    for job, error in failures.items():  # such as a worker that ran out of memory
        for trait in (trait for trait, _ in jobs[job].arguments if trait not in runs):
            runs.store(trait, None, {"error": f"{type(error).__name__}: {error}"})


def sample_traits(
    data: xr.Dataset,
    folder: PathLike,
    method: str = "RBSG-SS",
    *,
    draws: int = 100,
    warmup: int | None = None,
    thin: int | None = None,
    max_iterations: int = 15_000,
    seed: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
    **options: Any,
) -> TraitFolder:
    """Fit each of many traits on the same genes, and write its posterior to a folder as it finishes.

    Each runs as long as it needs. The same call resumes, and may add traits. Calls for different traits may
    run at once, as the jobs of an array do.

    Parameters
    ----------
    data
        Data whose ``y`` is over ``(sample, trait)``. Each trait uses the samples that have it.
    folder
        Where the results go. It is made if need be. A cluster's workers need not see it.
    method, seed, scheduler, progress
        As in `sample`. Each trait has a seed of its own, from this one and its name.
    draws
        The draws kept from each chain. Each takes room on the disk, for every trait.
    warmup, thin
        As in `sample`.
    max_iterations
        The most that a chain runs after its warm-up, unless `thin` is given.
    **options
        `chains`, `quantile`, `priors`, `standardize`, `likelihood` and `adjust`, as in `sample`.
        ``"auto"`` chooses for each trait.

    Returns
    -------
    TraitFolder
        A mapping from each trait to its posterior, which is loaded when it is asked for. `loci` and
        `hotspots` take it whole, and `load` opens it again.

    Warns
    -----
    DataWarning
        If some traits could not be fitted. The result's ``errors`` has the causes.
    ConvergenceWarning, ModelWarning
        With the number of traits for which `sample` would have given one.
    """
    request, settings = checked_call(
        method, draws=draws, warmup=warmup, thin=thin, seed=seed, **options
    )
    most = whole_number("max_iterations", max_iterations, 1 if thin else settings.draws)
    scheduler, (rest, traits, y) = resolve_scheduler(scheduler), traits_apart(data)
    with running_blocks(scheduler, progress):
        rest = reimputed(computed_but_genes(rest))
        for name in "GEW":
            check_finite(rest, name)
        hashes = _hashes(rest, request)
        own = {trait: digest(column) for trait, column in zip(traits, y.T, strict=True)}
        of_genes = {"digest": hashes["data G"]}
        if (used := np.asarray(~np.isnan(y).all(axis=1))).any() and not used.all():
            rest, y, of_genes = reimputed(with_samples(rest, used)), np.asfortranarray(y[used]), {}
    values = dict(zip(traits, y.T, strict=True))
    asked = describe_call(request, settings) | hashes | {"max_iterations": 0 if thin else most}
    call = Call(asked | {"seed": None} if seed is None else asked, own)
    runs = TraitFolder(folder, traits)
    with taking_part(
        folder, call, lambda k: _was_fitted_to(runs[k], rest, values[k])
    ) as shared_seed:
        if seed is None and shared_seed is not None:
            settings = dataclasses.replace(settings, seed=shared_seed)
        common = _Common(
            rest, request, settings, most, of_genes, Call(asked | {"seed": settings.seed}, own)
        )
        _fit_all(runs, common, values, scheduler, progress)
    _review(runs)
    return runs
