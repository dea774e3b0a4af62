"""Taking the chains of one or more fits through their stages, here or on a scheduler."""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain as followed_by
from typing import Any

import xarray as xr

from ..execution import Job, Progress, is_client, reporting, run_rounds
from ..model import Request, Settings
from ..model.methods import FIXED_VARIANCE
from ..model.model import flat
from ..storage.checkpoint import Checkpoint
from ..system.encoding import pack, unpack
from .chain.blocks import block_ends, run_block, run_block_with_codes
from .chain.compiling import compile_kernels
from .chain.problem import Draws
from .chain.state import iteration_of
from .fit import Fit
from .length import Result, stages, warm_up
from .reviewing import announce, review
from .runs import Run

COMPILING = "Compiling the sampler for this kind of model. It is kept, so later runs start at once."
Keep = Callable[[Result], Any]


def _advance_here(run: Run, cancelled: Callable[[], bool]) -> None:
    for chain in run.chains:
        target = chain.target(problem := run.fit.problem, chain.stop(run.draws))
        chain.state, draws = run_block(run.fit.panel, problem, chain.state, target, cancelled)
        chain.blocks.append(draws)


def complete_here(fit: Fit, most: int, cancelled: Callable[[], bool]) -> Result:
    """Run a fit's chains in turn, for work that is itself one dask task."""
    steps = stages(run := Run.new(fit), most=most)
    try:
        while True:
            next(steps)
            _advance_here(run, cancelled)
    except StopIteration as end:
        return end.value


def sample_here(fit: Fit, cancelled: Callable[[], bool], *, linkage: bool = False) -> xr.Dataset:
    """Do so for the length that warm-up chooses, and return the `bare_posterior`."""
    for _ in followed_by(warm_up(run := Run.new(fit)), [None]):
        _advance_here(run, cancelled)
    return run.bare_posterior(linkage=linkage)


def describe_call(request: Request, settings: Settings) -> dict[str, Any]:
    """Return, flat, all that a call asks. The default of `fixed_variance` reads as its least."""
    variance = {"priors.fixed_variance": request.priors.fixed_variance or FIXED_VARIANCE}
    return flat(request.described()) | vars(settings) | variance


def _resume(name: Any, run: Run, checkpoint: Checkpoint, max_draws: int | None) -> None:
    fit = run.fit
    call = {"request": fit.request.described(), "data": fit.fingerprint, "max_draws": max_draws}
    prefix = checkpoint.begin(repr(name), fit.model.described() | vars(fit.settings) | call)
    for c, chain in enumerate(run.chains):
        chain.job = f"{prefix}{name!r}/{c}"
        chain.state, outputs = checkpoint.restore(chain.job)
        chain.blocks, chain.steps = [Draws(**unpack(output)) for output in outputs], len(outputs)


def _inputs(fit: Fit, number: int) -> dict[str, Any]:
    """Return what a fit's chains share, under keys that are equal where other fits have the same."""
    codes, rest = fit.panel.genes.codes, fit.panel.without_codes()
    return {f"codes-{id(codes)}": codes, fit.panel_key: rest, f"trait-{number}": fit.problem}


class _Completion:
    """Some runs on their way, and what has become of those that have ended."""

    def __init__(self, runs: Mapping[Any, Run], max_draws: int | None, keep: Keep) -> None:
        self.runs, self.keep = runs, keep
        self.inputs = {name: _inputs(run.fit, i) for i, (name, run) in enumerate(runs.items())}
        self.stages = {name: stages(run, max_draws) for name, run in runs.items()}
        self.results, self.errors = dict[Any, Any](), dict[Any, Exception]()
        self.reached = {
            (name, c): iteration_of(chain.state)
            for name, run in runs.items()
            for c, chain in enumerate(run.chains)
        }
        self.needed: dict[Any, int] = {}  # the iterations that each run is known to need
        for name, steps in self.stages.items():
            next(steps)
            self.go_on(name)

    def go_on(self, name: Any) -> None:
        """Take a run past the stages that its chains have finished."""
        run = self.runs[name]
        try:
            while all(
                self.reached[name, c] >= ch.stop(run.draws) for c, ch in enumerate(run.chains)
            ):
                next(self.stages[name])
        except (FloatingPointError, MemoryError) as error:
            self.errors[name] = error
        except StopIteration as end:
            self.results[name] = self.keep(end.value)
            for chain in run.chains:
                chain.blocks.clear()
        later = run.chains[0].is_warming * run.fit.settings.draws
        self.needed[name] = sum(
            max(chain.stop(run.draws) + later, self.reached[name, c])
            for c, chain in enumerate(run.chains)
        )

    def jobs(self, failed: Mapping[Any, Exception], *, on_cluster: bool) -> dict[Any, Job]:
        """Return those that take every chain to the end of its stage."""
        self.errors |= {name: error for (name, _), error in failed.items()}
        jobs = {}
        for name, run in self.runs.items():
            if name in self.results or name in self.errors:
                continue
            for c, chain in enumerate(run.chains):
                problem, start = run.fit.problem, self.reached[name, c]
                ends = block_ends(problem, start, chain.stop(run.draws), on_cluster=on_cluster)
                targets = [chain.target(problem, end) for end in ends]
                jobs[name, c] = Job(
                    run_block_with_codes, tuple(self.inputs[name]), targets, chain.state
                )
        return jobs


def complete(
    runs: Mapping[Any, Run],
    scheduler: Any,
    progress: Progress,
    checkpoint: Checkpoint | None = None,
    max_draws: int | None = None,
    keep: Keep = lambda result: result,
) -> tuple[dict[Any, Any], dict[Any, Exception]]:
    """Finish the runs, and return what to `keep` of each one's `Result`, with the failures apart."""
    if not runs:
        return {}, {}
    for name, run in runs.items():
        if checkpoint is not None:
            _resume(name, run, checkpoint, max_draws)
        compile_kernels(run.fit.panel, run.fit.problem, lambda: announce(COMPILING, progress))
    work = _Completion(runs, max_draws, keep)
    title = next(iter(runs.values())).fit.model.method.name

    def rounds(failed: Mapping[Any, Exception]) -> Iterator[dict[Any, Job]]:
        while jobs := work.jobs(failed, on_cluster=is_client(scheduler)):
            yield jobs

    with reporting(
        progress, title, sum(work.reached.values()), sum(work.needed.values()), "iterations"
    ) as report:

        def receive(job: tuple[Any, int], state: bytes, draws: Draws) -> None:
            chain, before = runs[job[0]].chains[job[1]], work.reached[job]
            chain.state, work.reached[job] = state, iteration_of(state)
            chain.steps += 1
            chain.blocks.append(draws)
            if checkpoint is not None:
                checkpoint.record(chain.job, chain.steps, state, pack(**draws._asdict()))
            report(work.reached[job] - before, sum(work.needed.values()))
            work.go_on(job[0])

        inputs = {key: value for own in work.inputs.values() for key, value in own.items()}
        run_rounds(scheduler, rounds, inputs, receive)
    return {name: work.results[name] for name in runs if name in work.results}, work.errors


def complete_one(
    run: Run,
    scheduler: Any,
    progress: Progress,
    checkpoint: Checkpoint | None = None,
    max_draws: int | None = None,
) -> xr.Dataset:
    """Finish and review a single run."""
    results, errors = complete({"data": run}, scheduler, progress, checkpoint, max_draws)
    if errors:
        raise errors["data"]
    review(*results["data"])
    return results["data"].post
