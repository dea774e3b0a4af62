"""Plots of a posterior. They need matplotlib, and import it only when they draw."""

from .chains import plot_psrf, plot_trace
from .data import plot_outcome, plot_residuals
from .effects import plot_forest, plot_gene_effect, plot_genome, plot_inclusion
from .reaction import plot_locus_effects
from .region import plot_locus
from .traits import plot_hotspots
