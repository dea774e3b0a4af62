"""Pausing Python's collector, from any number of threads at once."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.Lock()
_PAUSES: list[bool] = []  # whether it was running, for each pause that has not ended


@contextmanager
def collector_paused() -> Iterator[None]:
    """Hold off collections until the last such pause ends."""
    with _LOCK:
        _PAUSES.append(gc.isenabled())
        gc.disable()
    try:
        yield
    finally:
        with _LOCK:
            if _PAUSES.pop():
                gc.enable()
