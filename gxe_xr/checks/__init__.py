"""Whether the model suits the data. `diagnose` asks only whether the chains describe it."""

from .verdict import check_model
