"""How long a fit must run, judged from its warm-up.

Stopping when chains first seem to agree favours the runs that have missed something. A length that is
fixed before the first kept draw cannot do that.
"""

import dataclasses
import math
from collections.abc import Callable

from ..checks.convergence import shortfall
from .chain.problem import Draws
from .fit import Fit
from .labelling import label_draws
from .runs import Run, advance_here

UNWATCHED, FIRST_DRAWS, WATCHED_THIN = 128, 100, 2
ENDLESS = 2**40
TRUSTED = 2.5  # draws that fall shorter than this cannot tell by how much
MARGIN = 2.5
LEAST_KEPT = 500  # iterations; a short warm-up can miss a slow effect


def _with_length(fit: Fit, warmup: int, thin: int, watched: int = 0) -> Fit:
    settings = dataclasses.replace(fit.settings, warmup=warmup, thin=thin)
    setup = fit.problem.setup._replace(warmup=warmup + watched, thin=thin, watched=watched)
    problem = dataclasses.replace(fit.problem, setup=setup)
    return dataclasses.replace(fit, settings=settings, problem=problem)


def warmed_up(fit: Fit, most: int, cancelled: Callable[[], bool]) -> Run:
    """Warm up until the draws tell how fast the chains mix, and choose `thin` for at most so many more.

    The run then gives what `sample` would with that `warmup` and `thin`, unless moves would rest there.
    """
    warming = Run.new(_with_length(fit, UNWATCHED, WATCHED_THIN, ENDLESS))
    warming.draws = FIRST_DRAWS
    while True:
        advance_here(warming, cancelled)
        chains = [Draws.joined(chain.blocks) for chain in warming.chains]
        short, length = shortfall(*label_draws(warming.fit, chains)), warming.draws * WATCHED_THIN
        if short <= TRUSTED or MARGIN * TRUSTED * length >= most:
            break
        warming.draws *= 2
    draws = fit.settings.draws
    wanted = max(MARGIN * min(short, most) * length, LEAST_KEPT)
    thin = max(min(math.ceil(wanted / draws), most // draws), 1)
    run = Run.new(_with_length(fit, UNWATCHED + length, thin))
    for chain, warm in zip(run.chains, warming.chains, strict=True):
        chain.state = warm.state
    return run
