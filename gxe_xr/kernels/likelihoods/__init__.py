"""A file for each likelihood. Each has the four functions that `interface` describes."""
