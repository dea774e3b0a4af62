"""A file for each prior on beta. Each has the functions that `interface` describes."""
