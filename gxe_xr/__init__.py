"""Robust Bayesian variable selection for gene-environment interactions, on xarray."""

from .checks import check_model
from .checks.convergence import diagnose, psrf
from .checks.fragile import effect_support
from .data import describe, filter_snps, make_data, marginal_p_values, screen, snp_statistics
from .errors import (
    ConvergenceWarning,
    DataWarning,
    InterpretationWarning,
    ModelWarning,
    PartialFailureError,
    TooLargeError,
)
from .evaluation import (
    auc,
    concordance,
    log_likelihood,
    log_loss,
    pmad,
    pmse,
    predict,
    selection_accuracy,
)
from .evaluation.variance import variance_explained
from .findings.amplification import amplification_table
from .findings.effect_sizes import gene_effect, locus_effect
from .findings.enrichment import enrich, read_gmt, regulation_profile
from .findings.hotspots import hotspots
from .findings.linkage import credible_sets
from .findings.loci import loci
from .intervals import credible_interval, estimate_table
from .model import METHODS, Priors
from .output.arviz_bridge import to_arviz
from .output.export import write_csv
from .output.plots import (
    plot_forest,
    plot_gene_effect,
    plot_genome,
    plot_hotspots,
    plot_inclusion,
    plot_locus,
    plot_locus_effects,
    plot_outcome,
    plot_psrf,
    plot_residuals,
    plot_trace,
)
from .output.report import report
from .output.summary import summary
from .persistence import load, save
from .readers import read_data
from .refit import refit
from .sampling import extend, sample, sample_many
from .selection import (
    gene_inclusion_probability,
    inclusion_probability,
    median_probability_model,
    overlap,
    select,
)
from .studies import cross_validate, sample_traits, shuffle_test, simulation_study
from .studies.simulation import simulate
from .version import __version__

__all__ = [
    "METHODS",
    "ConvergenceWarning",
    "DataWarning",
    "InterpretationWarning",
    "ModelWarning",
    "PartialFailureError",
    "Priors",
    "TooLargeError",
    "__version__",
    "amplification_table",
    "auc",
    "check_model",
    "concordance",
    "credible_interval",
    "credible_sets",
    "cross_validate",
    "describe",
    "diagnose",
    "effect_support",
    "enrich",
    "estimate_table",
    "extend",
    "filter_snps",
    "gene_effect",
    "gene_inclusion_probability",
    "hotspots",
    "inclusion_probability",
    "load",
    "loci",
    "locus_effect",
    "log_likelihood",
    "log_loss",
    "make_data",
    "marginal_p_values",
    "median_probability_model",
    "overlap",
    "plot_forest",
    "plot_gene_effect",
    "plot_genome",
    "plot_hotspots",
    "plot_inclusion",
    "plot_locus",
    "plot_locus_effects",
    "plot_outcome",
    "plot_psrf",
    "plot_residuals",
    "plot_trace",
    "pmad",
    "pmse",
    "predict",
    "psrf",
    "read_data",
    "read_gmt",
    "refit",
    "regulation_profile",
    "report",
    "sample",
    "sample_many",
    "sample_traits",
    "save",
    "screen",
    "select",
    "selection_accuracy",
    "shuffle_test",
    "simulate",
    "simulation_study",
    "snp_statistics",
    "summary",
    "to_arviz",
    "variance_explained",
    "write_csv",
]
