"""Tests of one gene at a time."""
