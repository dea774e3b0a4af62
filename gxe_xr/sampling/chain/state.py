"""A chain's state: where it starts, and its packed form.

A packed state has each sample's residual, and is for blocks and checkpoints. It carries its latest
*restart*: the state as it was when the kernels last worked out all that is by sample, without any of that.
A posterior keeps only the restart, and a chain that is run from there retraces its steps.
"""

import json
from typing import Any

import numpy as np

from ...kernels import structs
from ...kernels.allocation import aligned
from ...kernels.structs import State
from ...kernels.updates.coefficients import RECOMPUTE_EVERY
from ...system.encoding import pack, unpack
from .problem import EXTRAS, Draws, Problem

BY_SAMPLE = ("per_scale", "y")  # of the extras


def pack_state(
    iteration: int, rng: np.random.Generator, state: State, restart: bytes = b""
) -> bytes:
    """Return all that the next iteration needs, as bytes."""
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
        period=state.period.astype(np.uint16),
        inclusions=state.inclusions.astype(np.uint32),
        anchors=state.anchors.astype(np.uint32),
        extra=state.extra,
        restart=np.frombuffer(restart, np.uint8),
    )


def pack_restart(problem: Problem, iteration: int, rng: np.random.Generator, state: State) -> bytes:
    """Pack a state without what it has by sample."""
    kept = [state.extra[at] for name, at in problem.places().items() if name not in BY_SAMPLE]
    return pack_state(
        iteration, rng, state._replace(residual=np.zeros(0), extra=np.concatenate(kept))
    )


def restart_of(problem: Problem, packed: bytes) -> bytes:
    """Return the restart that a state carries. One that has none, as at the start, is made its own."""
    if len(carried := unpack(packed).get("restart", ())):
        return bytes(carried)
    iteration, rng, state = unpack_state(packed, problem.typical_beta.shape)
    return pack_restart(problem, iteration - iteration % RECOMPUTE_EVERY, rng, state)


def restarted(problem: Problem, restart: dict[str, Any]) -> bytes:
    """Return the packed state that goes on from an unpacked restart."""
    extra, start = restart["extra"], problem.places()[BY_SAMPLE[0]].start
    by_sample: list[Any] = [problem.extras.get(name, []) for name in BY_SAMPLE]
    extra = np.concatenate([extra[:start], *by_sample, extra[start:]])
    return pack(**restart | {"residual": np.zeros_like(problem.design.y), "extra": extra})


def unpack_state(packed: bytes, shape: tuple[int, ...]) -> tuple[int, np.random.Generator, State]:
    """Undo `pack_state`, for a beta of this shape."""
    saved = unpack(packed)
    rng = np.random.Generator(np.random.PCG64DXSM())
    rng.bit_generator.state = json.loads(saved["generator"].item())
    beta, variance = np.zeros((2, *shape))
    beta.flat[saved["cells"]], variance.flat[saved["cells"]] = saved["beta"], saved["variance"]
    state = State(
        beta,
        variance,
        size=np.bincount(saved["cells"] // shape[1], minlength=shape[0]).astype(np.int16),
        fixed=saved["fixed"],
        residual=aligned(saved["residual"]),
        hyper=saved["hyper"],
        period=saved["period"].astype(np.int64),
        inclusions=saved["inclusions"].astype(np.int64),
        anchors=saved["anchors"].astype(np.int64),
        extra=saved["extra"],
    )
    return int(saved["iteration"]), rng, state


def iteration_of(packed: bytes | None) -> int:
    """Return how many iterations led to a state."""
    return 0 if packed is None else int(unpack(packed)["iteration"])


def last_draw(packed: bytes) -> Draws:
    """Return a state as a draw."""
    saved = unpack(packed)
    scalars = np.concatenate([saved["fixed"], saved["hyper"], saved["extra"]])
    return Draws(scalars[None], np.array([len(saved["cells"])]), saved["cells"], saved["beta"])


def starting_state(problem: Problem, chain: int) -> bytes:
    """Draw a starting point that is dispersed in which effects it holds and in their sizes."""
    rng = np.random.Generator(
        np.random.PCG64DXSM(np.random.SeedSequence(problem.seed, spawn_key=(chain,)))
    )
    prior, (p, n_effects) = problem.prior, problem.typical_beta.shape
    included = problem.typical_beta > 0
    if prior.spike:
        included &= rng.random((p, 1)) < rng.uniform(0, min(1, 10 / max(p, 1)))
        alone = prior.bundle == structs.ALONE
        included[:, alone] &= rng.random((p, alone.sum())) < 0.5
    spread = rng.uniform(0.5, 2) / np.sqrt(max(included.sum(), 1))
    beta = included * problem.typical_beta * spread * rng.standard_normal((p, n_effects))

    hyper = np.zeros(structs.N_HYPER)
    hyper[structs.PRECISION] = problem.typical_precision
    hyper[[structs.LOGIT_PI0, structs.LOGIT_PI1]] = rng.normal(-1, 1, 2)
    # Among many genes, a start near 0.3 would bring thousands in before it could fall.
    hyper[structs.LOGIT_PI0] -= np.log1p(p / 100)
    hyper[structs.S2] = problem.slab_eta * rng.lognormal()
    hyper[structs.SLAB_ETA], hyper[structs.ETA] = problem.slab_eta, 1.0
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
        extra=np.concatenate([problem.extras.get(name, []) for name in EXTRAS]),
    )
    return pack_state(0, rng, state)
