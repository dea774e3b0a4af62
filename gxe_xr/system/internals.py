"""All that relies on private parts of numba, dask and xarray. A test guards each, and this rule.

The kernels import this file, so it imports dask and xarray only when they are asked for.
"""

import functools
import hashlib
import logging
import pickle
import pkgutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import serialize
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import cpu_target

logger = logging.getLogger("gxe_xr")
# Names that other files import from here as they are.
BORROWED = {
    "AttributeTemplate": "numba.core.typing.templates:AttributeTemplate",
    "cgutils": "numba.core.cgutils",
    "indexing": "xarray.core.indexing",
    "NETCDF4_PYTHON_LOCK": "xarray.backends.netCDF4_:NETCDF4_PYTHON_LOCK",
}
NO_REFERENCE_COUNTS: dict[str, Any] = {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def __getattr__(name: str) -> Any:
    if name not in BORROWED:
        raise AttributeError(name)
    return pkgutil.resolve_name(BORROWED[name])


def _set_linkage(module: Any, old: tuple[str, ...], new: str) -> Any:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in old:
            function.linkage = new
    return module


class LinkedOnly(Compiler):
    """Leaves a step as it was lowered, since it is optimised in each function that it is linked into.

    Optimising every step on its own as well, and making machine code of it, would double the first wait.
    """

    def compile_extra(self, func: Any) -> Any:
        """Compile a function into a library that skips both optimisations."""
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


def uncompiled_callback(
    function: Callable[..., Any], signature: Any, options: dict[str, Any]
) -> Any:
    """Do as `numba.cfunc` does, but leave `compile` to the caller, who can give it a cache first."""
    return CFunc(function, (signature.args, signature.return_type), {}, dict(options))


@functools.cache
def _report_unwritable(folder: str, cause: str) -> None:
    logger.warning(
        "The compiled sampler could not be kept in %s (%s), so the next run will compile it again. "
        "Free some space, or set NUMBA_CACHE_DIR.", folder, cause,
    )  # fmt: skip


class _CheckedFiles(IndexDataCacheFile):
    """Entries that carry their key and a checksum, since an index can point to another's data."""

    def _load_index(self) -> Any:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps((key, data))
        super().save(key, (zlib.crc32(packed), packed))

    def load(self, key: Any) -> Any:
        checksum, packed = super().load(key)
        stored_key, data = pickle.loads(packed) if zlib.crc32(packed) == checksum else (None, None)
        return data if stored_key == key else None


class _Cache(FunctionCache):
    """numba's cache, under a name that holds the processor and the source of the function's callees.

    numba's own name has neither: it misses edits in other files, and two kinds of processor that write
    one index at once can swap their entries.
    """

    def __init__(self, function: Callable[..., Any], label: str) -> None:
        super().__init__(function)
        processor = repr(cpu_target.target_context.codegen().magic_tuple()).encode()
        name = f"{self._impl.filename_base}.{hashlib.sha256(processor).hexdigest()[:8]}"
        self._cache_file = _CheckedFiles(self._cache_path, name, label)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _report_unwritable(self._cache_path, error.strerror)


def set_cache(compiled: Any, function: Callable[..., Any], label: str) -> None:
    """Cache a dispatcher or callback on disk, for as long as `label` stays the same."""
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _Cache(function, label)


class EqualToBase(type):
    """Makes a subclass equal to its base, since xarray will not compute a set of two array types."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.__base__

    def __hash__(cls) -> int:
        return hash(cls.__base__)


def callbacks_with(posttask: Callable[..., None]) -> list[Any]:
    """Return `callbacks` for one local graph. A registered one would also see other threads' graphs."""
    from dask.callbacks import Callback

    return [Callback(posttask=posttask)._callback, *Callback.active]


def task_was_cancelled() -> bool:
    """Tell a task on a `distributed` worker whether the scheduler has given it up."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"
