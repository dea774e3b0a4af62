"""Metropolis steps that change which effects are included."""
