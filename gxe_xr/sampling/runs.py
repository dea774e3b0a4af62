"""Taking the chains of one or more fits to their ends."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from ..chain.blocks import Draws, block_ends, compile_kernels, iteration_of, run_block
from ..diagnostics import diagnose, warn_of_disagreement
from ..errors import ConvergenceWarning, warn
from ..execution import Job, Progress, reporting, run_jobs
from ..linkage import record_linkage
from ..model import Settings
from ..posterior.draws import BetaDraws
from ..storage.checkpoint import Checkpoint
from ..storage.packing import from_text, pack, to_text, unpack
from ..support import record_fragile, warn_of_fragile
from ..version import __version__
from .fit import Fit
from .labelling import label


@dataclasses.dataclass
class Chain:
    """What the caller has received of one chain."""

    state: bytes | None = None
    blocks: list[Draws] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Run:
    """A fit on its way to `draws` draws a chain, of which `earlier` holds the first."""

    fit: Fit
    draws: int
    chains: dict[int, Chain]
    earlier: xr.Dataset | None = None

    @classmethod
    def new(cls, fit: Fit) -> "Run":
        """Start from nothing."""
        return cls(fit, fit.settings.draws, {c: Chain() for c in range(fit.settings.chains)})

    @classmethod
    def after(cls, fit: Fit, earlier: xr.Dataset) -> "Run":
        """Start where a posterior's chains stopped."""
        states = json.loads(earlier.attrs["chain_states"])
        chains = {int(c): Chain(from_text(states[str(c)])) for c in earlier.chain.values}
        return cls(fit, fit.settings.draws, chains, earlier)

    @property
    def stop(self) -> int:
        """The iteration to reach."""
        return self.fit.settings.warmup + self.draws * self.fit.settings.thin

    def double(self, max_draws: int) -> None:
        """Aim at the next length. A resumed run must step through the same ones."""
        self.draws = min(2 * self.draws, max_draws)

    def posterior(self) -> xr.Dataset:
        """Label the draws, and add what later steps need and the data will not be there to give."""
        fit, method = self.fit, self.fit.settings.method
        post = label(
            fit, {c: Draws.joined(ch.blocks) for c, ch in self.chains.items()}, self.earlier
        )
        draws = BetaDraws.of(post)
        post.attrs["fragile_interactions"] = record_fragile(draws, method, fit.data)
        if method.spike:
            post.attrs["linkage"] = record_linkage(draws, fit.data)
        states = {c: to_text(chain.state or b"") for c, chain in self.chains.items()}
        return post.assign_attrs(chain_states=json.dumps(states))


def sample_here(fit: Fit, cancelled: Callable[[], bool]) -> xr.Dataset:
    """Run a fit's chains in turn, for work that is itself one dask task."""
    chains = {
        c: run_block(fit.genes.panel, fit.problem, None, (c, fit.settings.iterations), cancelled)[1]
        for c in range(fit.settings.chains)
    }
    return label(fit, chains)


def describe_settings(settings: Settings) -> dict[str, Any]:
    """Return, flat, all that decides the draws apart from the data."""
    plain: dict[str, Any] = dataclasses.asdict(settings) | {"method": settings.method.name}
    priors = {f"priors.{name}": value for name, value in plain.pop("priors").items()}
    return plain | priors | {"gxe_xr version": __version__}


def _job_name(name: Any, chain: int) -> str:
    return f"{name!r}/{chain}"


def _resume(runs: Mapping[Any, Run], checkpoint: Checkpoint, max_draws: int | None) -> None:
    for name, run in runs.items():
        hashes = {f"data {part}": value for part, value in run.fit.fingerprint.items()}
        checkpoint.require(
            repr(name), describe_settings(run.fit.settings) | hashes | {"max_draws": max_draws}
        )
        for c, chain in run.chains.items():
            chain.state, outputs = checkpoint.restore(_job_name(name, c))
            chain.blocks = [Draws(**unpack(output)) for output in outputs]
        # Chains that are past a length have already failed `diagnose` there.
        while max_draws and max(iteration_of(ch.state) for ch in run.chains.values()) > run.stop:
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
    jobs, reached = {}, {}
    for i, (name, run) in enumerate(runs.items()):
        shared = {run.fit.panel_key: run.fit.genes.panel, f"trait-{i}": run.fit.problem}
        inputs |= shared
        for c, chain in run.chains.items():
            reached[name, c] = iteration_of(chain.state)
            ends = block_ends(run.fit.problem, reached[name, c], run.stop)
            jobs[name, c] = Job(run_block, tuple(shared), [(c, end) for end in ends], chain.state)

    def finish_if_done(name: Any) -> None:
        if all(reached[name, c] == runs[name].stop for c in runs[name].chains):
            on_finish(name)

    total = sum(run.stop * len(run.chains) for run in runs.values())
    title = next(iter(runs.values())).fit.settings.method.name
    with reporting(progress, title, sum(reached.values()), total, "iterations") as report:

        def receive(job: tuple[Any, int], state: bytes, draws: Draws) -> None:
            chain, before = runs[job[0]].chains[job[1]], reached[job]
            chain.state, reached[job] = state, iteration_of(state)
            chain.blocks.append(draws)
            if checkpoint is not None:
                checkpoint.record(
                    _job_name(*job), len(chain.blocks), state, pack(**draws._asdict())
                )
            report(reached[job] - before)
            finish_if_done(job[0])

        for name in runs:
            finish_if_done(name)
        for linked in {run.fit.genes.panel.graph is not None for run in runs.values()}:
            compile_kernels(linked=linked)
        return {job[0]: error for job, error in run_jobs(scheduler, jobs, inputs, receive).items()}


def complete(
    runs: Mapping[Any, Run],
    scheduler: Any,
    progress: Progress,
    checkpoint: Checkpoint | None = None,
    max_draws: int | None = None,
) -> tuple[dict[Any, xr.Dataset], dict[Any, Exception]]:
    """Finish the runs, doubling each until it converges or has `max_draws`, and keep failures apart."""
    if checkpoint is not None:
        _resume(runs, checkpoint, max_draws)
    results: dict[Any, xr.Dataset] = {}
    errors: dict[Any, Exception] = {}

    def on_finish(name: Any) -> None:
        run = runs[name]
        try:
            post = run.posterior()
        except (FloatingPointError, MemoryError) as error:
            errors[name] = error
            return
        if max_draws and run.draws < max_draws and not diagnose(post).converged:
            run.double(max_draws)
            return
        results[name] = post
        for chain in run.chains.values():
            chain.blocks.clear()

    while pending := {k: run for k, run in runs.items() if k not in results and k not in errors}:
        errors |= _advance(pending, scheduler, progress, checkpoint, on_finish)
    return {name: results[name] for name in runs if name in results}, errors


def review(post: xr.Dataset, prefix: str = "", *, capped: bool = False) -> None:
    """Warn of whatever makes a new posterior untrustworthy."""
    if not capped:
        warn_of_disagreement(post, prefix)
    elif not (diagnosis := diagnose(post)).converged:
        warn(f"{prefix}Stopped at `max_draws`. {diagnosis.verdict.item()}", ConvergenceWarning)
    warn_of_fragile(post, prefix)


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
    review(results["data"], capped=run.draws == max_draws)
    return results["data"]
