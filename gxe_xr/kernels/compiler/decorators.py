"""Every numba option in one place."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions

from .cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {"error_model": "numpy"}
# Steps allocate nothing, and counting references to their arrays would cost more than they do.
_BARE: dict[str, Any] = _COMMON | ({"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {})
_LOCK = threading.Lock()


def _set_linkage(module: Any, old: tuple[str, ...], new: str) -> Any:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in old:
            function.linkage = new
    return module


class _LinkedOnly(Compiler):
    """Leaves a step as it was lowered, since it is optimised in each function that it is linked into.

    Optimising every step on its own as well, and making machine code of it, would double the first wait.
    """

    def compile_extra(self, func: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(func.__qualname__)

        def set_aside() -> None:
            module = library._final_module
            library._shared_module = _set_linkage(module.clone(), ("external",), "linkonce_odr")
            _set_linkage(module, ("external", "linkonce_odr", "internal"), "available_externally")

        private = "_optimize_functions _optimize_final_module _final_module _shared_module"
        if all(hasattr(library, name) for name in private.split()):
            library._optimize_functions, library._optimize_final_module = lambda _: None, set_aside
            self.state.library = library
        return super().compile_extra(func)


_STEP: dict[str, Any] = _BARE | {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _LinkedOnly,
}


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
    callback = CFunc(function, (signature.args, signature.return_type), {}, dict(_BARE))
    attach_cache(callback, function)
    callback.compile()
    return callback


def address_of(function: Callable[..., Any], signature: Any) -> int:
    """Compile a plain function, or load it from the cache, and return where compiled code finds it."""
    with _LOCK:
        return int(_callback(function, signature).address)
