"""The plumbing of numba and LLVM. Nothing here knows the model."""
