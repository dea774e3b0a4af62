"""Settings of the whole process, held for as long as any thread needs them."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import ContextDecorator, contextmanager
from functools import cache, partial
from typing import Any

Undo = Callable[[], object]


class Hold(ContextDecorator):
    """Calls `begin` for the first thread to enter, and what that returned for the last to leave."""

    def __init__(self, begin: Callable[[], Undo]) -> None:
        self._begin, self._lock, self._holders = begin, threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._undo = self._begin()
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._undo()


def _pause_collector() -> Undo:
    undo = gc.enable if gc.isenabled() else gc.disable
    gc.disable()
    return undo


@cache
def _blas_libraries(*, per_thread: bool) -> list[Any]:
    """Return those whose limit each thread has for itself, or those whose limit all share."""
    from threadpoolctl import ThreadpoolController

    return [
        library
        for library in ThreadpoolController().select(user_api="blas").lib_controllers
        if per_thread
        == (library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp")
    ]


def _set_threads(libraries: list[Any], counts: list[int]) -> None:
    for library, count in zip(libraries, counts, strict=True):
        # threadpoolctl heeds only the thread that last set OpenBLAS's limit, until it lets go.
        let_go = getattr(library, "clear_controlling_thread", lambda force: None)
        let_go(force=True)
        library.set_num_threads(count)
        let_go(force=True)


def _limit_blas(*, per_thread: bool) -> Undo:
    libraries = _blas_libraries(per_thread=per_thread)
    undo = partial(_set_threads, libraries, [library.num_threads for library in libraries])
    _set_threads(libraries, [1] * len(libraries))
    return undo


# Hold this around any use of `ast`. In Python 3.11 that fails if a finalizer lets in another thread
# that parses too.
COLLECTOR_PAUSED = Hold(_pause_collector)
_SHARED_BLAS = Hold(partial(_limit_blas, per_thread=False))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. With more it rounds differently, and competes with our own threads."""
    with _SHARED_BLAS:
        undo = _limit_blas(per_thread=True)
        try:
            yield
        finally:
            undo()
