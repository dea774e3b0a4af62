"""How long a fit must run, judged from a pilot whose draws are then thrown away.

Stopping when chains first seem to agree favours the runs that have missed something. A length that is
fixed before the kept chains start cannot do that.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from ..chain.problem import Draws
from ..diagnostics import shortfall
from ..model import derived_seed
from .fit import Fit
from .labelling import label
from .runs import Run, advance_here

PILOT_WARMUP, PILOT_DRAWS, PILOT_THIN = 200, 125, 2
TRUSTED = 2.5  # a pilot that falls shorter than this cannot tell by how much
MARGIN = 2.5
LEAST_WARMUP = 256


def _with_length(fit: Fit, **lengths: Any) -> Fit:
    settings = dataclasses.replace(fit.settings, **lengths)
    model = fit.problem.model._replace(warmup=settings.warmup, thin=settings.thin)
    problem = dataclasses.replace(fit.problem, model=model, seed=settings.seed)
    return dataclasses.replace(fit, settings=settings, problem=problem)


def long_enough(fit: Fit, most: int, cancelled: Callable[[], bool]) -> Fit:
    """Return the fit with its `thin` and `warmup` chosen, for at most so many kept iterations."""
    seed = derived_seed(fit.settings.seed, 0)
    pilot = Run.new(_with_length(fit, warmup=PILOT_WARMUP, thin=PILOT_THIN, seed=seed))
    pilot.draws = PILOT_DRAWS
    while True:
        advance_here(pilot, cancelled)
        short = shortfall(label(pilot.fit, [Draws.joined(chain.blocks) for chain in pilot.chains]))
        length = pilot.draws * PILOT_THIN
        if short <= TRUSTED or MARGIN * TRUSTED * length >= most:
            break
        pilot.draws *= 2
    draws = fit.settings.draws
    thin = max(min(math.ceil(MARGIN * min(short, most) * length / draws), most // draws), 1)
    return _with_length(fit, thin=thin, warmup=max(LEAST_WARMUP, thin * draws // 4))
