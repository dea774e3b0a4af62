"""Whether the chains have converged, and whether the model suits the data."""

from .verdict import check_model
