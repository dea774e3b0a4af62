"""The model: what can be asked for, and how a request and the data are resolved into one `Model`."""

from .methods import METHODS, Method, Priors
from .model import Model, settings_of
from .request import ADJUSTMENTS, AUTO, Adjust, Request, checked_call
from .settings import Settings, derived_seed, resolve_seed
