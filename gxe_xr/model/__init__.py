"""The model: what can be asked for, and how a request and the data are resolved into one `Model`."""

from .methods import METHODS, Method, Priors
from .request import ADJUSTMENTS, AUTO, Adjust, Request
from .resolved import Model, settings_of
from .settings import Settings, checked_call, derived_seed, resolve_seed
