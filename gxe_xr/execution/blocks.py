"""Passes over independent blocks of data: in line, in threads or on a cluster, with equal results."""

import itertools
import operator
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, TypeVar

from ..system.holds import serial_blas
from .progress import reporting
from .schedulers import BLOCK_SETTINGS, is_client, local_workers, resolve_scheduler, running_blocks

T = TypeVar("T")
Arguments = tuple[Any, ...]
# Up to so many numbers, handing blocks out takes longer than running them.
INLINE_CELLS = 2**23
QUIET_SECONDS = 2.0


def _run(function: Callable[..., T], block: Arguments) -> T:
    with running_blocks("synchronous", False), serial_blas():
        return function(*block)


def _run_shipped(function: Any, block: Any) -> Any:
    return _run(function.value, block.value)


def _in_order(
    submit: Callable[[Arguments], Any],
    blocks: Iterable[Arguments],
    limit: int,
    drop: Callable[[Any], Any],
) -> Generator[Any, None, None]:
    waiting: deque[Any] = deque()
    blocks = iter(blocks)
    try:
        while True:
            waiting.extend(map(submit, itertools.islice(blocks, limit - len(waiting))))
            if not waiting:
                return
            yield waiting[0].result()
            drop(waiting.popleft())
    finally:
        for future in waiting:
            drop(future)


def _on_cluster(
    client: Any, function: Callable[..., T], blocks: Iterable[Arguments]
) -> Generator[T, None, None]:
    from .cluster import ship

    shared = ship(client, "function", function, None)

    def submit(block: Arguments) -> Any:
        return client.submit(_run_shipped, shared, ship(client, "block", block, None), pure=False)

    try:
        limit = 2 * max(sum(client.nthreads().values()), 2)
        yield from _in_order(submit, blocks, limit, operator.methodcaller("release"))
    finally:
        shared.release()


def _in_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _results(
    function: Callable[..., T], blocks: Iterator[Arguments], local: bool
) -> Generator[T, None, None]:
    import dask

    head: list[Arguments] = []
    cells = 0
    while (cells <= INLINE_CELLS or len(head) < 2) and (block := next(blocks, None)) is not None:
        head.append(block)
        cells += sum(getattr(item, "size", 0) for item in block) or INLINE_CELLS
    inline = len(head) < 2 or cells <= INLINE_CELLS or _in_worker()
    blocks = itertools.chain(head, blocks)
    scheduler = dask.get if inline else resolve_scheduler(BLOCK_SETTINGS.get()[0])
    if scheduler is dask.get:
        yield from (_run(function, block) for block in blocks)
    elif is_client(scheduler) and not local:
        yield from _on_cluster(scheduler, function, blocks)
    else:
        threads = local_workers()
        with ThreadPoolExecutor(threads) as pool:
            run, cancel = partial(_run, function), operator.methodcaller("cancel")
            yield from _in_order(lambda block: pool.submit(run, block), blocks, threads + 2, cancel)


def each_block(
    function: Callable[..., T],
    blocks: Iterable[Arguments],
    title: str,
    total: int = 0,
    *,
    local: bool = False,
) -> Iterator[T]:
    """Yield ``function(*block)`` for each block in order, with only a few in flight.

    A cluster receives `function` once, so bind to it what the blocks share. `local` work stays in this
    process, whose files and memory it may then use. `total` counts blocks that have no length.
    """
    total, began, advance = operator.length_hint(blocks, total), time.monotonic(), None
    shown = BLOCK_SETTINGS.get()[1] is True and not _in_worker()
    with ExitStack() as stack:
        results = stack.enter_context(closing(_results(function, iter(blocks), local)))
        for done, result in enumerate(results, 1):
            if advance is not None:
                advance(1)
            elif shown and done != total and time.monotonic() - began > QUIET_SECONDS:
                advance = stack.enter_context(reporting(True, title, done, total, "blocks"))
            yield result


def map_blocks(function: Callable[..., T], blocks: Iterable[Arguments], title: str) -> list[T]:
    """Return the results of `each_block` as a list."""
    return list(each_block(function, blocks, title))
