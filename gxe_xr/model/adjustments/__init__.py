"""What `adjust` adds to the paper's model: a file for each, which `interface` describes."""

from importlib import import_module

from .. import ADJUSTMENTS
from .interface import Adjustment

EVERY: dict[str, Adjustment] = {
    name: import_module(f".{name}", __name__).ADJUSTMENT for name in ADJUSTMENTS
}
