"""A file for each kind of trait: its coding, link, score test, predictions and metrics."""

import xarray as xr

from ...model import Settings
from .binary import Binary, is_two_valued
from .continuous import KINDS, Trait
from .limited import Limited
from .survival import Survival


def trait_in(data: xr.Dataset, *, binary: bool | None = None) -> Trait:
    """Return the trait that data hold. `binary` says so of two values, and by default they are."""
    if binary or (binary is None and is_two_valued(data)):
        return Binary.of(data)
    return (Survival if "event" in data else Limited if "censored" in data else Trait).of(data)


def trait_of(fit: Settings | xr.Dataset) -> Trait:
    """Return the trait that a run's settings, or a posterior, are for."""
    settled = (fit if isinstance(fit, Settings) else Settings.from_attrs(fit.attrs)).trait or {}
    return KINDS.get(settled.get("kind"), Trait)(settled)
