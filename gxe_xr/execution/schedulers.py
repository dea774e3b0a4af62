"""Choosing where jobs and blocks run."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .progress import Progress

BLOCK_SETTINGS: ContextVar[tuple[Any, Progress]] = ContextVar("blocks", default=(None, True))


@contextmanager
def running_blocks(scheduler: Any, progress: Progress) -> Iterator[None]:
    """Set where blocks run, and whether long passes show their progress.

    A `scheduler` of processes means threads here, since blocks release the GIL. A `progress` function
    counts its caller's own work, so it hears nothing of blocks.
    """
    token = BLOCK_SETTINGS.set((scheduler, progress))
    try:
        yield
    finally:
        BLOCK_SETTINGS.reset(token)


def resolve_scheduler(scheduler: Any) -> Any:
    """Return a `Client` or a dask scheduler function: by default the active client, or threads."""
    import dask.base
    import dask.threaded

    is_default = scheduler is None and not dask.config.get("scheduler", None)
    if is_default and "distributed" not in sys.modules:
        return dask.threaded.get  # dask would import distributed to look for a Client
    try:
        get = dask.base.get_scheduler(scheduler=scheduler) or dask.threaded.get
    except (ValueError, RuntimeError) as error:
        raise ValueError(
            f"`scheduler` {scheduler!r} cannot be used. Give 'threads', 'processes', 'synchronous' "
            "or a running distributed.Client."
        ) from error
    owner = getattr(get, "__self__", None)
    if not is_client(owner):
        return get
    if owner.status != "running":  # type: ignore[union-attr]
        raise ValueError("`scheduler` is a Client that is not running. Start a new one.")
    return owner


def local_workers() -> int:
    """Return how many threads or processes to use on this machine."""
    import dask.system

    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


def is_client(candidate: Any) -> bool:
    """Tell whether a resolved scheduler is a `distributed.Client`."""
    # Importing distributed is slow, and whoever has a Client has done it already.
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(candidate, distributed.Client)
