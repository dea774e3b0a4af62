"""Attributes in a form that NetCDF hands back as they were."""

import ast
import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..system.holds import COLLECTOR_PAUSED

HEADER = "gxe_xr"


def from_literal(text: str) -> Any:
    """Parse a Python literal."""
    with COLLECTOR_PAUSED:
        return ast.literal_eval(text)


def literal(value: Any, what: str) -> str:
    """Return text from which `from_literal` rebuilds the value."""
    value = value.item() if isinstance(value, np.generic) else value
    value = list(value) if isinstance(value, list) else value  # a subclass may print short
    try:
        if from_literal(text := repr(value)) == value:
            return text
    except (ValueError, SyntaxError):
        pass
    raise ValueError(
        f"{what} is a {type(value).__name__} that cannot be saved. Convert it to text."
    )


def _survives(name: Any, value: Any) -> bool:
    """Tell whether NetCDF and xarray hand an attribute back as it is."""
    decoded = ("coordinates", "missing_value", "scale_factor", "add_offset", "dtype", HEADER)
    if not (isinstance(name, str) and name.isidentifier()) or name in decoded or name[0] == "_":
        return False
    if isinstance(value, str):
        return "\0" not in value and not (name == "units" and " since " in value)
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    if isinstance(value, numbers.Integral):
        return not isinstance(value, bool) and abs(int(value)) < 2**63
    return isinstance(value, float | np.floating)


def encode_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Put whatever would not survive into one attribute of Python literals."""
    plain = {name: value for name, value in attrs.items() if _survives(name, value)}
    literals = [
        [literal(name, "An attribute's name"), literal(value, f"The attribute {name!r}")]
        for name, value in attrs.items()
        if name not in plain
    ]
    return plain | ({f"{HEADER}_attrs": json.dumps(literals)} if literals else {})


def decode_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Undo `encode_attrs`."""
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in attrs.items()}
    literals = json.loads(plain.pop(f"{HEADER}_attrs", "[]"))
    return plain | {from_literal(name): from_literal(value) for name, value in literals}
