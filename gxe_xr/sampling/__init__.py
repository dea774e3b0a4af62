"""From data to a labelled posterior: rescaling, fanning chains out with dask, and labelling."""

from .api import extend, sample, sample_many
