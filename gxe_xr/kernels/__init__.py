"""The Gibbs engine: numba on plain arrays, with no xarray and no dask.

Every method is a weighted regression whose coefficients are zero, or normal with a latent variance.
An iteration is a row of steps, which `sweep.plan` lists. Each is compiled and cached on its own, so a
run compiles only those that it uses. They reach the prior and the likelihood through an `interface` each.
"""
