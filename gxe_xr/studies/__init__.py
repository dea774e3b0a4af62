"""Workflows that fit many models on dask, and bring back only their scores."""

from .cross_validation import cross_validate
from .replication import simulation_study
from .shuffling import shuffle_test
