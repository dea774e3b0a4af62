"""Workflows that fit many models on dask."""

from .cross_validation import cross_validate
from .shuffling import shuffle_test
from .simulation_study import simulation_study
from .traits import sample_traits
