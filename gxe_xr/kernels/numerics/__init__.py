"""Loops over samples, small normal conditionals and random variates."""
