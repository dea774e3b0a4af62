"""Taking the chains of one or more fits to their ends."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..checks.convergence import judge
from ..data.description import describe_for_sharing
from ..data.history import DESCRIPTION
from ..execution import Job, Progress, is_client, reporting, run_jobs
from ..findings.linkage import record_linkage
from ..model import Request, Settings
from ..model.adjustments.identity import recorded_genes
from ..model.methods import FIXED_VARIANCE
from ..model.model import flat
from ..posterior.draws import BetaDraws
from ..posterior.record_keys import Record
from ..posterior.records import with_records
from ..storage.checkpoint import Checkpoint
from ..system.encoding import pack, to_text, unpack
from .chain.blocks import block_ends, run_block, run_block_with_codes
from .chain.compiling import compile_kernels
from .chain.problem import Draws
from .chain.state import iteration_of
from .fit import Fit
from .labelling import label_draws
from .restarts import restarts_of
from .reviewing import announce, examine, review

COMPILING = "Compiling the sampler for this kind of model. It is kept, so later runs start at once."


@dataclasses.dataclass
class ChainSoFar:
    """What the caller has of one chain. Chains of joined runs differ in the first four."""

    seed: int
    number: int
    warmup: int
    thin: int
    state: bytes | None = None
    blocks: list[Draws] = dataclasses.field(default_factory=list)
    job: str = ""  # its name in a checkpoint

    def stop(self, draws: int) -> int:
        """Return the iteration that gives the last of so many draws."""
        return self.warmup + draws * self.thin


@dataclasses.dataclass
class Run:
    """A fit on its way to `draws` draws a chain, of which `earlier` holds the first."""

    fit: Fit
    draws: int
    chains: list[ChainSoFar]
    earlier: xr.Dataset | None = None

    @classmethod
    def new(cls, fit: Fit) -> "Run":
        """Start from nothing."""
        own = fit.settings
        return cls(
            fit,
            own.draws,
            [ChainSoFar(own.seed, c, own.warmup, own.thin) for c in range(own.chains)],
        )

    def double(self, max_draws: int) -> None:
        """Aim at the next length. A resumed run must step through the same ones."""
        self.draws = min(2 * self.draws, max_draws)

    def posterior(self) -> tuple[xr.Dataset, BetaDraws]:
        """Label the draws, and record what later steps need and the data will not be there to give."""
        new = self.draws - (0 if self.earlier is None else self.earlier.sizes["draw"])
        # A restart retraces some of the earlier draws.
        chains = [Draws.joined(chain.blocks).last(new) for chain in self.chains]
        post, draws = label_draws(self.fit, chains, self.earlier)
        found = examine(self.fit, post, draws)
        post = post.assign(recorded_genes(self.fit.cohort, post))
        post = _recorded(self.fit, post, draws, self.chains, found)
        post.encoding = {DESCRIPTION: describe_for_sharing(self.fit.data)}
        return post, draws


def _recorded(
    fit: Fit, post: xr.Dataset, draws: BetaDraws, chains: list[ChainSoFar], found: Any
) -> xr.Dataset:
    model = fit.model.described() | {"samples": fit.cohort.n, "data": fit.fingerprint}
    if fit.free is not None:
        model["refitted_cells"] = np.flatnonzero(fit.free).tolist()
    linkage = record_linkage(draws, fit.cohort) if fit.model.method.spike else ""
    model, found = json.loads(json.dumps([model, found]))  # as a file will give them back
    runs = [
        {"seed": str(c.seed), "chain": c.number, "warmup": c.warmup, "thin": c.thin}
        | {"default_variance": fit.request.priors.fixed_variance is None}
        for c in chains
    ]
    restarts, visible = restarts_of(fit, [chain.state or b"" for chain in chains])
    records = [
        Record(model, run, found, linkage, to_text(restart))
        for run, restart in zip(runs, restarts, strict=True)
    ]
    return with_records(post.assign(visible), records)


def advance_here(run: Run, cancelled: Callable[[], bool]) -> None:
    """Take a run's chains to their ends in turn, for work that is itself one dask task."""
    for chain in run.chains:
        target, fit = (chain.number, chain.stop(run.draws)), run.fit
        chain.state, draws = run_block(fit.panel, fit.problem, chain.state, target, cancelled)
        chain.blocks.append(draws)


def sample_here(fit: Fit, cancelled: Callable[[], bool], *, linkage: bool = False) -> xr.Dataset:
    """Return such a run's posterior, with no checks, and with no record unless it needs `linkage`."""
    advance_here(run := Run.new(fit), cancelled)
    post, draws = label_draws(fit, [chain.blocks[0] for chain in run.chains])
    return _recorded(fit, post, draws, run.chains, {}) if linkage else post


def describe_call(request: Request, settings: Settings) -> dict[str, Any]:
    """Return, flat, all that a call asks. The default of `fixed_variance` reads as its least."""
    variance = {"priors.fixed_variance": request.priors.fixed_variance or FIXED_VARIANCE}
    return flat(request.described()) | vars(settings) | variance


def _resume(runs: Mapping[Any, Run], checkpoint: Checkpoint, max_draws: int | None) -> None:
    for name, run in runs.items():
        fit = run.fit
        call = {"request": fit.request.described(), "data": fit.fingerprint, "max_draws": max_draws}
        prefix = checkpoint.begin(repr(name), fit.model.described() | vars(fit.settings) | call)
        for c, chain in enumerate(run.chains):
            chain.job = f"{prefix}{name!r}/{c}"
            chain.state, outputs = checkpoint.restore(chain.job)
            chain.blocks = [Draws(**unpack(output)) for output in outputs]
        # Chains that are past a length have already failed `diagnose` there.
        while max_draws and any(iteration_of(ch.state) > ch.stop(run.draws) for ch in run.chains):
            run.double(max_draws)


def _advance(
    runs: Mapping[Any, Run],
    scheduler: Any,
    progress: Progress,
    checkpoint: Checkpoint | None,
    on_finish: Callable[[Any], None],
) -> dict[Any, Exception]:
    """Take every chain to its run's `stop`, in one graph."""
    inputs: dict[str, Any] = {}
    jobs, reached, stops = {}, {}, {}
    for i, (name, run) in enumerate(runs.items()):
        for c, chain in enumerate(run.chains):
            setup = run.fit.problem.setup._replace(warmup=chain.warmup, thin=chain.thin)
            problem = dataclasses.replace(run.fit.problem, setup=setup)
            key = f"trait-{i}-{chain.warmup}-{chain.thin}"
            panel = run.fit.panel
            shared: dict[str, Any] = {f"codes-{id(panel.genes.codes)}": panel.genes.codes}
            shared |= {run.fit.panel_key: panel.without_codes(), key: problem}
            inputs |= shared
            reached[name, c], stops[name, c] = iteration_of(chain.state), chain.stop(run.draws)
            ends = block_ends(
                problem, reached[name, c], stops[name, c], on_cluster=is_client(scheduler)
            )
            jobs[name, c] = Job(
                run_block_with_codes, tuple(shared), [(c, end) for end in ends], chain.state
            )

    def finish_if_done(name: Any) -> None:
        if all(reached[name, c] == stops[name, c] for c in range(len(runs[name].chains))):
            on_finish(name)

    for run in runs.values():
        compile_kernels(run.fit.panel, run.fit.problem, lambda: announce(COMPILING, progress))
    total = sum(stops.values())
    title = next(iter(runs.values())).fit.model.method.name
    with reporting(progress, title, sum(reached.values()), total, "iterations") as report:

        def receive(job: tuple[Any, int], state: bytes, draws: Draws) -> None:
            chain, before = runs[job[0]].chains[job[1]], reached[job]
            chain.state, reached[job] = state, iteration_of(state)
            chain.blocks.append(draws)
            if checkpoint is not None:
                checkpoint.record(chain.job, len(chain.blocks), state, pack(**draws._asdict()))
            report(reached[job] - before)
            finish_if_done(job[0])

        for name in runs:
            finish_if_done(name)
        return {job[0]: error for job, error in run_jobs(scheduler, jobs, inputs, receive).items()}


def complete(
    runs: Mapping[Any, Run],
    scheduler: Any,
    progress: Progress,
    checkpoint: Checkpoint | None = None,
    max_draws: int | None = None,
    on_result: Callable[[xr.Dataset, BetaDraws], None] | None = None,
) -> tuple[dict[Any, xr.Dataset], dict[Any, Exception]]:
    """Finish the runs, doubling each until it converges or has `max_draws`, and keep failures apart."""
    if checkpoint is not None:
        _resume(runs, checkpoint, max_draws)
    results: dict[Any, xr.Dataset] = {}
    errors: dict[Any, Exception] = {}

    def on_finish(name: Any) -> None:
        run = runs[name]
        try:
            post, draws = run.posterior()
        except (FloatingPointError, MemoryError) as error:
            errors[name] = error
            return
        if max_draws and run.draws < max_draws and not judge(post, draws).converged:
            run.double(max_draws)
            return
        results[name] = post
        if on_result:
            on_result(post, draws)
        for chain in run.chains:
            chain.blocks.clear()

    while pending := {k: run for k, run in runs.items() if k not in results and k not in errors}:
        errors |= _advance(pending, scheduler, progress, checkpoint, on_finish)
    return {name: results[name] for name in runs if name in results}, errors


def complete_one(
    run: Run,
    scheduler: Any,
    progress: Progress,
    checkpoint: Checkpoint | None = None,
    max_draws: int | None = None,
) -> xr.Dataset:
    """Finish and review a single run."""
    done: list[tuple[xr.Dataset, BetaDraws]] = []
    _, errors = complete(
        {"data": run}, scheduler, progress, checkpoint, max_draws, lambda *both: done.append(both)
    )
    if errors:
        raise errors["data"]
    review(*done[0], capped=run.draws == max_draws)
    return done[0][0]
