"""Running a chain to a given iteration."""

import dataclasses
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from ...kernels import structs
from ...kernels.moves.schedule import LONGEST, VISITS
from ...kernels.structs import Output, Setup, State
from ...kernels.sweep import iterate
from ...kernels.updates.coefficients import RECOMPUTE_EVERY
from .problem import Draws, Panel, Problem
from .state import pack_restart, pack_state, restart_of, starting_state, unpack_state
from .wiring import wired

# A kernel ignores Ctrl-C, so each call is kept about this short.
CALL_SECONDS = 0.05
BLOCK_SECONDS = 0.5
SHORTEST_BLOCK = 32
# An adaptive cluster asks for a thread per 5 s of work that can start, and a chain has one such block.
CLUSTER_GROWTH = 16


def new_output(problem: Problem, state: State) -> Output:
    """Allocate room for the draws of one call."""
    room = max(2 * state.beta.size, 2**17)
    width = len(state.fixed) + structs.N_HYPER + problem.places()["per_scale"].start
    rows = min(max(2**18 // width, 1), 1024)
    return Output(
        np.empty((rows, width)), np.empty(rows, np.int64), np.empty(room, np.int32), np.empty(room)
    )


def run_block(
    panel: Panel,
    problem: Problem,
    packed: bytes | None,
    target: tuple[int, int, Setup],
    cancelled: Callable[[], bool],
) -> tuple[bytes, Draws]:
    """Advance a chain, or start it if `packed` is None. `target` is (chain, iteration to reach, setup)."""
    number, stop, setup = target
    problem = dataclasses.replace(problem, setup=setup)
    packed = packed or starting_state(problem, number)
    iteration, rng, state = unpack_state(packed, problem.typical_beta.shape)
    steps, chain = wired(panel, problem, state)
    output = new_output(problem, state)
    parts: list[Draws] = []
    stride, mark, restart = 1, stop - stop % RECOMPUTE_EVERY, restart_of(problem, packed)
    while not parts or iteration < stop:
        if cancelled():
            raise CancelledError
        began, first = time.perf_counter(), iteration
        last = min(first + stride, mark if first < mark else stop)
        iteration, draws, entries = iterate(rng, steps, chain, output, first, last)
        if iteration == mark:
            restart = pack_restart(problem, mark, rng, state)
        scalars, counts = output.scalars[:draws].copy(), output.counts[:draws].copy()
        parts.append(
            Draws(scalars, counts, output.cells[:entries].copy(), output.values[:entries].copy())
        )
        pace = (iteration - first) / max(time.perf_counter() - began, 1e-6)
        stride = int(min(pace * CALL_SECONDS, 16 * stride)) + 1
    return pack_state(iteration, rng, state, restart), Draws.joined(parts)


def run_block_with_codes(codes: Any, panel: Panel, *arguments: Any) -> tuple[bytes, Draws]:
    """Run a block of a panel that came `without_codes`, since fits on other samples have the same."""
    return run_block(Panel(panel.genes._replace(codes=codes), panel.graph), *arguments)


def block_ends(problem: Problem, start: int, stop: int, *, on_cluster: bool) -> list[int]:
    """Split iterations into blocks of very roughly `BLOCK_SECONDS`. On a cluster, they then grow."""
    (p, n_effects), n = problem.typical_beta.shape, problem.design.n
    visited = max(min(p / 16, VISITS), p / LONGEST) / 8 + min(p, 60) if problem.prior.spike else p
    seconds = visited * n_effects * (2e-10 * n + 4e-8)
    seconds += n * (1e-8 + 3e-11 * len(problem.design.fixed) ** 2)
    terms = problem.background
    seconds += 1e-9 * (n * len(terms.multipliers) + len(terms.components) * n_effects / 4)
    length = max(int(BLOCK_SECONDS / seconds), SHORTEST_BLOCK)
    longest, ends = length * (CLUSTER_GROWTH if on_cluster else 1), []
    while start < stop:
        ends.append(start := min(start + length, stop))
        length = min(2 * length, longest)
    return ends
