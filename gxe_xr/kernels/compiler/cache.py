"""Compiled code on disk. Whatever is wrong with the cache costs one compile, and stops no run."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...system import internals

KERNELS = Path(__file__).parents[1]


@functools.cache
def _label(folder: Path) -> str:
    """Hash all that a function in a folder can be compiled from, be it among the kernels or not."""
    files = {*KERNELS.rglob("[!.]*.py"), *folder.glob("[!.]*.py"), Path(internals.__file__)}
    return hashlib.sha256(b"".join(sorted(map(Path.read_bytes, files)))).hexdigest()[:12]


def attach_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a numba dispatcher or callback that has compiled nothing yet its cache."""
    label = _label(Path(inspect.getfile(function)).parent)
    # The name also goes into the machine code's symbols, which must not meet those of other sources.
    function.__qualname__ = f"{function.__name__}_{label}"
    internals.set_cache(compiled, function, label)
