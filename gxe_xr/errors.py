"""The library's warnings and exceptions, and the wording that its messages share."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class DataWarning(UserWarning):
    """Samples were dropped or values imputed, or the data suit the model poorly."""


class ConvergenceWarning(UserWarning):
    """The chains do not describe one posterior yet."""


class InterpretationWarning(UserWarning):
    """A result is easy to misread: it rests on few samples, or linkage has diluted it."""


class ModelWarning(InterpretationWarning):
    """The data break the model in a way that can make false findings. See `check_model`."""


class TooLargeError(MemoryError, ValueError):
    """The work would not fit in memory, and was not started."""


class PartialFailureError(RuntimeError, ValueError):
    """Some of the work failed, and the rest finished.

    Attributes
    ----------
    results
        What the call would have returned, without the failed parts.
    errors
        The exception of each failed part, by name.
    """

    def __init__(self, results: Any, errors: Mapping[Any, BaseException]) -> None:
        super().__init__(results, errors)
        self.results, self.errors = results, dict(errors)

    def __str__(self) -> str:
        causes = [f"  {name!r}: {type(e).__name__}: {e}" for name, e in self.errors.items()]
        heading = f"{len(causes)} failed. The rest finished, and are in this error's `results`."
        return "\n".join([heading, *causes[:10]])


_COLLECTED: ContextVar[list[tuple[type[Warning], str]] | None] = ContextVar(
    "warnings", default=None
)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[type[Warning], str]]]:
    """Gather this thread's calls of `warn`. The standard library can only catch those of all threads."""
    token = _COLLECTED.set(found := list[tuple[type[Warning], str]]())
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


_NOTED: ContextVar[tuple[list[tuple[bool, str]], ...]] = ContextVar("notes", default=())


@contextmanager
def noted() -> Iterator[list[tuple[bool, str]]]:
    """List this thread's notes and warnings as (is a warning, words), and let the warnings through."""
    token = _NOTED.set((*_NOTED.get(), found := list[tuple[bool, str]]()))
    try:
        yield found
    finally:
        _NOTED.reset(token)


def note(words: str, *, is_warning: bool = False) -> None:
    """Tell the outermost `noted`, if there is one."""
    for found in _NOTED.get()[:1]:
        found.append((is_warning, words))


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the user's own line."""
    note(message, is_warning=True)
    if (collected := _COLLECTED.get()) is not None:
        collected.append((category, message))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gxe_xr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listed(items: Iterable[Any], most: int) -> str:
    """Join the first few items, and count the rest."""
    every = list(items)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(str, every[:most])) + more


def few(items: Iterable[Any], most: int = 5) -> str:
    """Quote the first few items, and count the rest."""
    return listed((repr(item.item() if hasattr(item, "item") else item) for item in items), most)


def repeated(labels: Any) -> str:
    """Quote the first few labels that a pandas Index has more than once."""
    return few(labels[labels.duplicated()].unique())


def suggestion(name: Hashable, choices: Iterable[Hashable]) -> str:
    """Return a sentence with the closest choice to a mistyped name, or else the first few."""
    by_folded = {str(choice).casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {few([by_folded[close[0]]])}?"
    return f"Choose from {few(by_folded.values(), 12)}." if by_folded else "There are none."


def whole_number(name: str, value: Any, least: int) -> int:
    """Return an argument as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def is_positive(value: Any) -> bool:
    """Tell whether a value is a finite number above zero."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and 0 < float(value) < math.inf


def probability(name: str, value: Any, *, closed: bool = False) -> float:
    """Return an argument as a float in (0, 1), or in [0, 1] if `closed`, or refuse it."""
    if not ((is_positive(value) and value < 1) or (closed and value in (0, 1))):
        span = "from 0 to 1" if closed else "strictly between 0 and 1"
        raise ValueError(f"`{name}` must be a number {span}, not {value!r}.")
    return float(value)
