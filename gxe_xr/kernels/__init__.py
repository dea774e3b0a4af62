"""The Gibbs engine: numba on plain arrays, with no xarray and no dask.

Every method is a weighted regression whose coefficients are zero, or normal with a latent variance.
`sweep.iterate` lists the steps of one iteration, and each other module holds one kind of step.
"""
