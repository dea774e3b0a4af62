"""Robust Bayesian variable selection for gene-environment interactions, on xarray."""

from .data import filter_snps, make_data, marginal_p_values, screen, snp_statistics
from .diagnostics import diagnose, psrf
from .errors import (
    ConvergenceWarning,
    DataWarning,
    InterpretationWarning,
    PartialFailureError,
    TooLargeError,
)
from .evaluation import log_likelihood, pmad, pmse, predict, selection_accuracy, to_arviz
from .intervals import credible_interval, estimate_table, gene_effect
from .model import METHODS, Priors
from .persistence import load, save
from .refit import refit
from .sampling import extend, sample, sample_many
from .selection import (
    credible_sets,
    gene_inclusion_probability,
    inclusion_probability,
    median_probability_model,
    overlap,
    select,
)
from .simulation import simulate
from .studies import cross_validate, simulation_study
from .summary import summary
from .support import effect_support
from .version import __version__
