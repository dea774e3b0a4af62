"""Every numba option in one place."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ...system.internals import NO_REFERENCE_COUNTS, LinkedOnly, uncompiled_callback
from .cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {"error_model": "numpy"}
# Steps allocate nothing, and counting references to their arrays would cost more than they do.
_BARE: dict[str, Any] = _COMMON | NO_REFERENCE_COUNTS
_STEP: dict[str, Any] = _BARE | {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": LinkedOnly,
}
_LOCK = threading.Lock()


def step(function: Function) -> Function:
    """Compile a function that only other compiled functions may call."""
    return cast(Function, numba.njit(**_STEP, fastmath=False)(function))


def inlined(function: Function) -> Function:
    """Compile a step so short, or run so often, that calling it would take much of its time."""
    return cast(Function, numba.njit(**_STEP, fastmath=False, forceinline=True)(function))


def vectorised(function: Function) -> Function:
    """Compile a step whose sums may be reordered, which SIMD needs. NaN and inf keep their rules."""
    flags = {"reassoc", "contract"}
    return cast(Function, numba.njit(**_STEP, fastmath=flags)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    options: dict[str, Any] = _COMMON | {"nogil": True, "no_cfunc_wrapper": True}
    attach_cache(dispatcher := numba.njit(**options)(function), function)
    return cast(Function, dispatcher)


@functools.cache
def _callback(function: Callable[..., Any], signature: Any) -> Any:
    callback = uncompiled_callback(function, signature, _BARE)
    attach_cache(callback, function)
    callback.compile()
    return callback


def address_of(function: Callable[..., Any], signature: Any) -> int:
    """Compile a plain function, or load it from the cache, and return where compiled code finds it."""
    with _LOCK:
        return int(_callback(function, signature).address)
