"""How long a run is: its *stages*, each of which says how far the chains must go next.

Stopping when chains first seem to agree favours the runs that have missed something. So warm-up measures
how fast they mix, and the length is fixed from that, with a margin, before the first draw is kept. Only a
run that fails all the same goes on. All of it follows from the draws, so schedulers and resumed runs agree.
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import xarray as xr

from ..checks.convergence import MIN_ESS, Verdict, judge, shortfall
from ..model.settings import PAPERS_LENGTHS
from ..posterior.draws import BetaDraws
from .chain.state import iteration_of
from .runs import Run

WARMUPS = (256, 512, 1024, 2048)  # the schedule of visits is revised at just these
TRUSTED = 2.5  # draws that fall shorter than this cannot tell by how much
MARGIN = 2.0
LEAST_KEPT, MOST_KEPT = 500, 12_000  # iterations; a short warm-up can miss a slow effect


class Result(NamedTuple):
    """A finished run."""

    post: xr.Dataset
    draws: BetaDraws
    verdict: Verdict


def warm_up(run: Run, most: int = MOST_KEPT) -> Iterator[None]:
    """Choose the lengths that were left open, from the last three quarters of ever longer warm-ups."""
    asked, draws, wanted = run.fit.settings, run.draws, float(LEAST_KEPT)
    end = asked.warmup
    if end is None and run.fit.problem.prior.fit_slab_eta:  # then the prior rests on it
        end = PAPERS_LENGTHS["warmup"]
    ends = WARMUPS if end is None else [end] * (asked.thin is None and end >= WARMUPS[0])
    for end in ends:
        step = 2 * max(ends[0] // 1024, 1)
        start = ends[0] - ends[0] // 4 * 3 // step * step
        run.pace(start, step, (end - start) // step, is_warming=True)
        yield
        first = max(end // 4 - start, 0) // step
        short = shortfall(*run.labelled(slice(first, run.draws)))
        wanted = max(MARGIN * min(short, most) * (run.draws - first) * step, LEAST_KEPT)
        if short <= TRUSTED or wanted <= draws:
            break
    if ends:
        run.forget(slice(run.draws))
    if None in (asked.warmup, asked.thin):
        run.pace(end, asked.thin or max(min(math.ceil(wanted / draws), most // draws), 1), draws)


def stages(
    run: Run, max_draws: int | None = None, most: int = MOST_KEPT
) -> Generator[None, None, Result]:
    """Yield whenever the chains must be taken to their `stop`, and return the posterior.

    One that has not converged doubles its draws up to `max_draws`, or else a chosen `thin`, up to `most`
    kept iterations. Too few draws could fail by their number alone, however they were thinned.
    """
    may_thin = run.fit.settings.thin is None and len(run.chains) * run.draws >= 4 * MIN_ESS
    yield from warm_up(run, most)
    while True:
        yield
        chain, draws = run.chains[0], run.draws
        is_last = draws >= max_draws if max_draws else not may_thin or 2 * draws * chain.thin > most
        # Resumed chains that are past a length have already failed there.
        if is_last or all(iteration_of(each.state) == each.stop(draws) for each in run.chains):
            verdict = judge(*(labelled := run.posterior()))
            if is_last or verdict.converged:
                cap = "Stopped at `max_draws`. " * (draws == max_draws and not verdict.converged)
                return Result(*labelled, verdict._replace(text=cap + verdict.text))
        if max_draws:
            run.draws = min(2 * draws, max_draws)
        else:
            run.forget(slice(0, draws, 2))
            run.pace(chain.warmup, 2 * chain.thin, draws)
