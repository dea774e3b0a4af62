"""Every numba option, in one place."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.cpu import CPUTargetOptions

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Steps allocate nothing, and counting references to their arrays would cost more than they do.
_NO_REFERENCE_COUNTS = {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
_STEP = {**_COMMON, **_NO_REFERENCE_COUNTS, "no_cpython_wrapper": True}

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_SOURCE_HASH = hashlib.sha256(_SOURCES).hexdigest()[:12]


def step(function: Function) -> Function:
    """Compile a function that only other compiled functions may call."""
    return cast(Function, numba.njit(**_STEP, fastmath=False)(function))


def inlined(function: Function) -> Function:
    """Compile a step that runs once per gene. Passing it whole structs would take half its time."""
    return cast(Function, numba.njit(**_STEP, fastmath=False, forceinline=True)(function))


def vectorised(function: Function) -> Function:
    """Compile a step whose sums may be reordered, which SIMD needs. NaN and inf keep their rules."""
    flags = {"reassoc", "contract"}
    return cast(Function, numba.njit(**_STEP, fastmath=flags, forceinline=True)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # numba names the cache after the function, and misses edits to callees in other files.
    function.__qualname__ += f"_{_SOURCE_HASH}"
    try:
        return cast(Function, numba.njit(**_COMMON, nogil=True, cache=True)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**_COMMON, nogil=True)(function))
