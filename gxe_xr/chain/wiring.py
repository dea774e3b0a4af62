"""Putting a problem and a state together as the struct that the compiled steps take."""

import functools
import importlib
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba import types

from ..kernels import structs
from ..kernels.compiler import address_of
from ..kernels.references import Reference
from ..kernels.structs import Chain, Design, Errors, Ints, State, aligned, read_only
from ..kernels.sweep import Step, plan
from .problem import Panel, Problem

FLOATS = types.float64[::1]


def _empty(*dims: int, dtype: Any = float) -> tuple[Any, ...]:
    return tuple(np.zeros((0,) * ndim, dtype) for ndim in dims)


def _held(arrays: tuple[Any, ...], empty: tuple[Any, ...]) -> tuple[Any, ...]:
    return read_only(tuple(map(np.ascontiguousarray, arrays or empty)))


def _likelihood(problem: Problem) -> ModuleType:
    return importlib.import_module(f"..kernels.likelihoods.{problem.likelihood}", __package__)


def _errors(problem: Problem, state: State, own: Any, per_scale: Any) -> Errors:
    known = (problem.design.n, problem.quantile, state.hyper, own, per_scale, aligned(problem.side))
    errors = Errors(0, 0, 0, *known)
    kind, module = Reference(numba.typeof(errors)), _likelihood(problem)
    return errors._replace(
        loss=address_of(module.loss, types.float64(kind, FLOATS)),
        approximate=address_of(module.approximate, types.float64(kind, FLOATS, FLOATS)),
        linearise=address_of(module.linearise, types.float64(kind, FLOATS, FLOATS)),
    )


def _chain(panel: Panel, problem: Problem, state: State) -> Chain:
    extra = {name: state.extra[place] for name, place in problem.places().items()}
    design = Design(
        problem.design.n, *map(aligned, problem.design[1:-1]), *read_only(problem.design[-1:])
    )
    design = design._replace(y=extra["y"]) if problem.limits else design
    (n_effects, length), n_fixed = design.z.shape, len(design.fixed)
    work = structs.new_work(design, len(state.size), max(n_fixed, len(extra["gamma"])))
    no_terms = (*_empty(2, 2, 2, dtype=np.int64), *_empty(2), *_empty(1, dtype=np.float32))
    no_terms += (*_empty(2, dtype=np.int64), *_empty(2))
    no_leads = (*_empty(2, 1, dtype=np.int64), *_empty(3, 3, 4))
    return Chain(
        problem.model,
        structs.with_cache(panel.genes, length),
        read_only(panel.graph),
        design,
        state,
        _errors(problem, state, extra["own"], extra["per_scale"] if problem.scale else work.ones),
        structs.Limits._make(_held(problem.limits, (*_empty(1, dtype=np.int64), *_empty(1)))),
        structs.NoiseScale._make(
            (
                *_held(problem.scale, _empty(2, 1)),
                extra["gamma"],
                np.zeros((2, len(extra["gamma"]))),
            )
        ),
        structs.Background._make(
            (*_held(problem.background, no_terms), extra["variance"], extra["effects"])
        ),
        structs.new_leads(_held(problem.leads, no_leads)),
        structs.new_leads(_held(problem.rivals, no_leads)),
        work,
        structs.new_scan(panel.genes, n_effects),
        structs.new_schedule(len(state.size)),
        structs.new_block(n_fixed),
        structs.new_region(design.reference),
    )


@functools.cache
def _step_signature(chain: Any) -> Any:
    return types.none(types.npy_rng, Reference(chain), types.int64)


def planned(panel: Panel, problem: Problem, state: State) -> tuple[list[Step], Any, Chain]:
    """Return a chain's steps, their signature and its struct."""
    chain = _chain(panel, problem, state)
    return plan(chain, _likelihood(problem)), _step_signature(numba.typeof(chain)), chain


def wired(panel: Panel, problem: Problem, state: State) -> tuple[Ints, Chain]:
    """Return the addresses of a chain's steps, compiling those that are not cached, and its struct."""
    steps, signature, chain = planned(panel, problem, state)
    return np.array([address_of(step, signature) for step in steps], np.int64), chain
