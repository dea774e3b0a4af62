"""Building, reading and screening data."""

from .assembly import make_data

__all__ = ["make_data"]
