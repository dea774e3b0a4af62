"""Workflows that fit many models on dask."""

from .cross_validation import cross_validate
from .replication import simulation_study
from .shuffling import shuffle_test
from .traits import sample_traits
