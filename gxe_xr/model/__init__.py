"""Declarations: the twelve methods, their priors, the likelihoods, and the settings of a run."""

from .methods import METHODS, Method, Priors
from .settings import ADJUSTMENTS, AUTO, Adjust, Settings, derived_seed, prior_of, resolve_seed
