"""Versions of the library and of what it stores."""

__version__ = "0.5.0"

FORMAT_VERSION = 6
"""Layout of saved NetCDF files. Raise it only together with a step in `storage.migrate`."""
