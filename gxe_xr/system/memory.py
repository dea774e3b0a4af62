"""Keeping large work within memory."""

from collections.abc import Iterator

import psutil

from ..errors import TooLargeError

BATCH_CELLS = 2**21


def batches(count: int, cells_each: int) -> Iterator[slice]:
    """Split `count` items into slices of about `BATCH_CELLS` numbers."""
    size = max(BATCH_CELLS // max(cells_each, 1), 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def available_memory() -> int:
    """Return the bytes that this process can still take, within a container's or job's limit."""
    from distributed.system import memory_limit

    return min(
        psutil.virtual_memory().available, memory_limit() - psutil.Process().memory_info().rss
    )


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work whose estimated bytes exceed the available memory."""
    if needed > 2**28 and needed > (available := available_memory()):
        raise TooLargeError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {remedy}"
        )
