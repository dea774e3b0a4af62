"""Keeping large work within memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

from ..errors import TooLargeError

BATCH_CELLS = 2**21


def batches(count: int, cells_each: int, cells: int | None = None) -> Iterator[slice]:
    """Split `count` items into slices of about so many `cells`, by default `BATCH_CELLS`."""
    size = max((cells or BATCH_CELLS) // max(cells_each, 1), 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def evenly(items: Any, most: int) -> Any:
    """Return at most so many items, evenly spaced."""
    return items[np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).astype(int))]


def _room_under_ulimit() -> list[int]:
    """Return what ``ulimit -v`` and ``-d`` leave, on the systems that enforce them."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return []
    process = psutil.Process()
    used = process.memory_info()
    limits = [(psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)]
    return [
        max(soft - taken, 0) for kind, taken in limits if (soft := process.rlimit(kind)[0]) >= 0
    ]


def available_memory() -> int:
    """Return the bytes that this process can still take, within a container's, job's or shell's limit."""
    from distributed.system import memory_limit

    unused = memory_limit() - psutil.Process().memory_info().rss
    return min(psutil.virtual_memory().available, unused, *_room_under_ulimit())


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work whose estimated bytes exceed the available memory."""
    if needed > 2**28 and needed > (available := available_memory()):
        raise TooLargeError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {remedy}"
        )
