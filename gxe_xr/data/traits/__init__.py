"""A file for each kind of trait: its coding, link, score test, predictions and metrics."""

import xarray as xr

from .binary import Binary, is_two_valued
from .continuous import Trait
from .limited import Limited
from .survival import Survival


def trait_in(data: xr.Dataset, *, binary: bool | None = None) -> Trait:
    """Return the trait that data hold. `binary` says so of two values, and by default they are."""
    if binary or (binary is None and is_two_valued(data)):
        return Binary.of(data)
    return (Survival if "event" in data else Limited if "censored" in data else Trait).of(data)
