"""Reading the files that users have."""

from .reading import read_data
