"""Running a chain to a given iteration."""

import gc
import json
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels import structs
from ..kernels.schedule import FIRST_REVISION
from ..kernels.structs import Design, Genes, Model, Neighbours, Output, State
from ..kernels.sweep import iterate
from ..storage.packing import pack, unpack

# A kernel ignores Ctrl-C, so each call is kept about this short.
CALL_SECONDS = 0.05
BLOCK_SECONDS = 0.5


@dataclass(frozen=True)
class Panel:
    """The genes of a fit. Chains, and traits on the same samples, share one."""

    genes: Genes
    graph: Neighbours | None  # None if no move between genes is possible


@dataclass(frozen=True)
class Problem:
    """The rest of what a chain needs, on the priors' scale."""

    model: Model
    design: Design
    slab_eta: float
    seed: int
    typical_fixed: NDArray[np.float64]  # rough sizes, for dispersing the starting points
    typical_beta: NDArray[np.float64]  # (gene, effect); 0 for cells that are held at zero
    typical_y: float


class Draws(NamedTuple):
    """A block's kept draws, as in `Output`."""

    scalars: NDArray[np.float64]
    counts: NDArray[np.int64]
    cells: NDArray[np.int32]
    values: NDArray[np.float64]

    @classmethod
    def joined(cls, parts: list["Draws"]) -> "Draws":
        """Put consecutive draws together."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _pack_state(iteration: int, rng: np.random.Generator, state: State) -> bytes:
    cells = np.flatnonzero(state.variance)
    return pack(
        iteration=iteration,
        generator=np.bytes_(json.dumps(rng.bit_generator.state)),
        cells=cells,
        beta=state.beta.flat[cells],
        variance=state.variance.flat[cells],
        fixed=state.fixed,
        residual=state.residual,
        hyper=state.hyper,
        period=state.period.astype(np.uint8),
        inclusions=state.inclusions.astype(np.uint32),
        anchors=state.anchors.astype(np.uint32),
    )


def _unpack_state(packed: bytes, shape: tuple[int, ...]) -> tuple[int, np.random.Generator, State]:
    saved = unpack(packed)
    rng = np.random.Generator(np.random.PCG64DXSM())
    rng.bit_generator.state = json.loads(saved["generator"].item())
    beta, variance = np.zeros((2, *shape))
    beta.flat[saved["cells"]], variance.flat[saved["cells"]] = saved["beta"], saved["variance"]
    state = State(
        beta,
        variance,
        size=np.count_nonzero(variance, axis=1).astype(np.int64),
        fixed=saved["fixed"],
        residual=_aligned(saved["residual"]),
        hyper=saved["hyper"],
        period=saved["period"].astype(np.int64),
        inclusions=saved["inclusions"].astype(np.int64),
        anchors=saved["anchors"].astype(np.int64),
    )
    return int(saved["iteration"]), rng, state


def iteration_of(packed: bytes | None) -> int:
    """Return how many iterations led to a state."""
    return 0 if packed is None else int(unpack(packed)["iteration"])


def fixed_effects_of(packed: bytes) -> NDArray[np.float64]:
    """Return a state's fixed effects."""
    return unpack(packed)["fixed"]


def _aligned(array: NDArray[np.float64]) -> NDArray[np.float64]:
    copy = structs.aligned_zeros(*array.shape)
    copy[...] = array
    return copy


def read_only(arrays: Any) -> Any:
    """Make a tuple's arrays read-only, as they can be on workers, so that one signature serves."""
    views = [array.view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return type(arrays)(*views)


def _starting_state(problem: Problem, chain: int) -> bytes:
    """Draw a starting point that is dispersed in which effects it holds and in their sizes."""
    rng = np.random.Generator(
        np.random.PCG64DXSM(np.random.SeedSequence(problem.seed, spawn_key=(chain,)))
    )
    model, (p, n_effects) = problem.model, problem.typical_beta.shape
    included = problem.typical_beta > 0
    if model.spike:
        included &= rng.random((p, 1)) < rng.uniform(0, min(1, 10 / max(p, 1)))
        if model.structure != structs.GROUP:
            included &= rng.random((p, n_effects)) < 0.5
    spread = rng.uniform(0.5, 2) / np.sqrt(max(included.sum(), 1))
    beta = included * problem.typical_beta * spread * rng.standard_normal((p, n_effects))

    hyper = np.zeros(structs.N_HYPER)
    hyper[structs.PRECISION] = problem.typical_y ** (-1 if model.robust else -2)
    hyper[[structs.LOGIT_PI0, structs.LOGIT_PI1]] = rng.normal(-1, 1, 2)
    hyper[structs.S2] = problem.slab_eta * rng.lognormal()
    hyper[structs.SLAB_ETA] = problem.slab_eta
    state = State(
        beta,
        variance=included.astype(float),  # marks the effects; the first step redraws it
        size=included.sum(axis=1),
        fixed=problem.typical_fixed * rng.standard_normal(len(problem.typical_fixed)),
        residual=np.zeros_like(problem.design.y),  # computed on the first iteration
        hyper=hyper,
        period=np.ones(p, np.int64),
        inclusions=np.zeros(p, np.int64),
        anchors=np.zeros(structs.N_ANCHORS, np.int64),
    )
    return _pack_state(0, rng, state)


def run_block(
    panel: Panel,
    problem: Problem,
    packed: bytes | None,
    target: tuple[int, int],
    cancelled: Callable[[], bool],
) -> tuple[bytes, Draws]:
    """Advance a chain, or start it if `packed` is None. `target` is (chain, iteration to reach)."""
    chain, stop = target
    shape, model = problem.typical_beta.shape, problem.model
    iteration, rng, state = _unpack_state(packed or _starting_state(problem, chain), shape)
    design = Design(problem.design.n, *map(_aligned, problem.design[1:]))
    inputs = (model, read_only(panel.genes), panel.graph and read_only(panel.graph), design)
    scratch = (
        structs.new_work(design, shape[0]),
        structs.new_block(len(design.fixed)),
        structs.new_region(len(design.y)),
    )
    room = max(2 * state.beta.size, 2**17)
    output = Output(
        scalars=np.empty((1024, len(design.fixed) + structs.N_HYPER)),
        counts=np.empty(1024, np.int64),
        cells=np.empty(room, np.int32),
        values=np.empty(room),
    )

    parts: list[Draws] = []
    stride = 1
    while not parts or iteration < stop:
        if cancelled():
            raise CancelledError
        began, first = time.perf_counter(), iteration
        iteration, draws, entries = iterate(
            rng, *inputs, state, *scratch, output, first, min(first + stride, stop)
        )
        scalars, counts = output.scalars[:draws].copy(), output.counts[:draws].copy()
        parts.append(
            Draws(scalars, counts, output.cells[:entries].copy(), output.values[:entries].copy())
        )
        pace = (iteration - first) / max(time.perf_counter() - began, 1e-6)
        stride = int(min(pace * CALL_SECONDS, 16 * stride)) + 1
    return _pack_state(iteration, rng, state), Draws.joined(parts)


def block_ends(problem: Problem, start: int, stop: int) -> list[int]:
    """Split iterations into blocks of very roughly `BLOCK_SECONDS`."""
    (p, n_effects), n = problem.typical_beta.shape, problem.design.n
    visited = max(p / 32, min(p / 8, 128)) + min(p, 30) if problem.model.spike else p
    seconds = visited * n_effects * (2e-10 * n + 4e-8)
    seconds += n * (1e-8 + 3e-11 * len(problem.design.fixed) ** 2)
    length = max(int(BLOCK_SECONDS / seconds), FIRST_REVISION)
    return [*range(start + length, stop, length), stop] if start < stop else []


def compile_kernels(*, linked: bool) -> None:
    """Compile the engine or load it from the cache, so that workers do not each compile it."""
    pair, none = (1.0, 1.0), np.zeros(0, np.int64)
    model = Model(True, False, structs.INDIVIDUAL, 0.5, 1.0, pair, pair, pair, pair, False, 0, 1)
    design = Design(1, np.zeros(1), np.ones((1, 1)), np.ones((1, 1)), np.zeros((0, 1, 1)))
    genes = Genes(np.zeros((0, 1), np.uint8), np.zeros((0, 1)), np.zeros((0, 3)))
    panel = Panel(genes, Neighbours(none, none, np.zeros(0), np.zeros(0)) if linked else None)
    problem = Problem(model, design, 1.0, 0, np.ones(1), np.zeros((0, 1)), 1.0)
    collecting = gc.isenabled()
    gc.disable()  # the compiler makes millions of objects, and scanning them is a sixth of its time
    try:
        run_block(panel, problem, None, (0, 0), lambda: False)
    finally:
        if collecting:
            gc.enable()
