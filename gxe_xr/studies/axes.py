"""The lists of values that span a study."""

from collections.abc import Iterable
from typing import Any

from ..model import Method


def axis(name: str, values: Any) -> list[Any]:
    """Return one value or several as a list, refusing none and repeats."""
    listed = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"`{name}` must list at least one value, and each once, not {listed!r}.")
    return listed


def method_axis(methods: Any) -> list[str]:
    """Return the proper names of one method or several."""
    return axis("methods", [Method.named(method).name for method in axis("methods", methods)])
