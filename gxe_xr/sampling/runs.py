"""A fit with its chains so far, and the posterior that they make."""

import dataclasses
import json
from typing import Any

import numpy as np
import xarray as xr

from ..data.description import describe_for_sharing
from ..data.history import DESCRIPTION
from ..findings.linkage import record_linkage
from ..kernels.structs import Setup
from ..model.adjustments.identity import recorded_genes
from ..posterior.draws import BetaDraws
from ..posterior.record_keys import Record
from ..posterior.records import with_records
from ..system.encoding import to_text
from .chain.problem import Draws, Problem
from .fit import Fit
from .labelling import label_draws
from .restarts import restarts_of
from .reviewing import examine

ENDLESS = 2**40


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
    steps: int = 0  # that it has there
    # It goes on learning after `warmup`, and its draws only show how it mixes.
    is_warming: bool = False

    def stop(self, draws: int) -> int:
        """Return the iteration that gives the last of so many draws."""
        return self.warmup + draws * self.thin

    def target(self, problem: Problem, stop: int) -> tuple[int, int, Setup]:
        """Return what `run_block` needs, to take it to an iteration."""
        watched = ENDLESS * self.is_warming
        setup = problem.setup._replace(
            warmup=self.warmup + watched, thin=self.thin, watched=watched
        )
        return self.number, stop, setup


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

    def pace(self, warmup: int, thin: int, draws: int, *, is_warming: bool = False) -> None:
        """Aim all the chains at a new length."""
        settings = dataclasses.replace(self.fit.settings, warmup=warmup, thin=thin)
        self.fit, self.draws = dataclasses.replace(self.fit, settings=settings), draws
        for chain in self.chains:
            chain.warmup, chain.thin, chain.is_warming = warmup, thin, is_warming

    def forget(self, rows: slice) -> None:
        """Drop some of the draws. A resumed run can already have later ones, which stay."""
        for chain in self.chains:
            draws = Draws.joined(chain.blocks)
            chain.blocks = [draws.take(np.delete(np.arange(len(draws.counts)), rows))]

    def labelled(self, rows: slice) -> tuple[xr.Dataset, BetaDraws]:
        """Label some of each chain's draws."""
        chains = [Draws.joined(chain.blocks).take(rows) for chain in self.chains]
        return label_draws(self.fit, chains, self.earlier)

    def bare_posterior(self, *, linkage: bool) -> xr.Dataset:
        """Label the draws, with no checks, and with no record unless they need `linkage`."""
        post, draws = self.labelled(slice(None))
        return _recorded(self.fit, post, draws, self.chains, {}) if linkage else post

    def posterior(self) -> tuple[xr.Dataset, BetaDraws]:
        """Label the draws, and record what later steps need and the data will not be there to give."""
        new = self.draws - (0 if self.earlier is None else self.earlier.sizes["draw"])
        # A restart retraces some of the earlier draws.
        post, draws = self.labelled(slice(-new, None))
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
