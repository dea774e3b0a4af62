"""Compiled code on disk. Whatever is wrong with the cache costs one compile, and stops no run."""

import dis
import functools
import hashlib
import importlib.util
import logging
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import serialize
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import cpu_target

logger = logging.getLogger("gxe_xr")


@functools.cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """Return a module's text, and the names of the modules that it may import.

    They are read from its bytecode, since `ast.parse` is not thread-safe in Python 3.11.
    """
    text, names = Path(str(sys.modules[module].__file__)).read_bytes(), []
    instructions = dis.get_instructions(compile(text, module, "exec"))
    code = [each for each in instructions if each.opname != "EXTENDED_ARG"]
    for level, members, name in zip(code, code[1:], code[2:], strict=False):
        if name.opname == "IMPORT_NAME":
            relative = "." * level.argval + name.argval
            base = importlib.util.resolve_name(relative, sys.modules[module].__package__)
            names += [base, *(f"{base}.{member}" for member in members.argval or ())]
    return text, names


def sources(module: str) -> list[bytes]:
    """Return the text of a module, and of all that it imports from the kernels or its own package."""
    own = (f"{module.split('.')[0]}.", f"{__name__.split('.')[0]}.")
    found, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        found[name], imported = _source(name)
        waiting += [
            m for m in imported if m.startswith(own) and m in sys.modules and m not in found
        ]
    return sorted(found.values())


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


def attach_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a numba dispatcher or callback that has compiled nothing yet its cache."""
    label = hashlib.sha256(b"".join(sources(function.__module__))).hexdigest()[:12]
    # The name also goes into the machine code's symbols, which must not meet those of other sources.
    function.__qualname__ = f"{function.__name__}_{label}"
    with suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _Cache(function, label)
