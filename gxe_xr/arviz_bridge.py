"""Handing a posterior to ArviZ."""

from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import xarray as xr

from .evaluation import log_likelihood
from .schema import as_data, as_posterior


def to_arviz(post: xr.Dataset, data: xr.Dataset | None = None) -> Any:
    """Wrap a posterior for ArviZ, with what ``arviz.loo`` and ``arviz.compare`` need.

    It leaves out two things that ArviZ trips over: the non-index coordinates, in ``summary`` of version
    1, and ``alpha`` when there are no covariates, in ``plot_trace`` of version 0.

    Parameters
    ----------
    post
        A posterior.
    data
        The data that it was fitted to, for the groups ``log_likelihood`` and ``observed_data``.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ uses.
    """
    post = as_posterior(post)
    empty = [dim for dim, size in post.sizes.items() if size == 0]
    groups: dict[str, Any] = {"posterior": post.drop_dims(empty).reset_coords(drop=True)}
    if data is not None:
        groups["log_likelihood"] = log_likelihood(post, data).to_dataset()
        groups["observed_data"] = as_data(data).y.reset_coords(drop=True).to_dataset()
    if find_spec("arviz") and version("arviz").startswith("0."):
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
