"""Handing a posterior to ArviZ."""

from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray

from ..evaluation import log_likelihood
from ..posterior.checking import as_posterior
from ..posterior.draws import BetaDraws
from ..schema import as_data
from ..system.internals import indexing
from ..system.memory import require_memory


class _OnDemand(BackendArray):
    """Sparse draws that ArviZ can take for a NumPy array. Only what it reads is made dense."""

    def __init__(self, draws: BetaDraws) -> None:
        self.draws, self.shape, self.dtype = draws, draws.shape, np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        chain, draw, gene, effect = (np.arange(n)[k] for n, k in zip(self.shape, key, strict=True))
        rows = np.add.outer(chain * self.shape[1], draw)
        cells = np.add.outer(gene * self.shape[3], effect)
        require_memory(
            16 * rows.size * cells.size,
            "Handing these draws of beta to ArviZ",
            "Select the genes of interest first, as in post.sel(gene=[...]).",
        )
        dense = self.draws.matrix[:, cells.ravel()][rows.ravel()].toarray(order="C")
        return dense.reshape(rows.shape + cells.shape)


def to_arviz(post: xr.Dataset, data: xr.Dataset | None = None) -> Any:
    """Wrap a posterior for ArviZ, with what ``arviz.loo`` and ``arviz.compare`` need.

    It leaves out two things that ArviZ trips over: the non-index coordinates, in ``summary`` of version
    1, and ``alpha`` when there are no covariates, in ``plot_trace`` of version 0. A lazy ``beta``,
    which ArviZ cannot use, becomes one that is made dense as far as ArviZ reads it.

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
    draws = BetaDraws.of(post)
    unwanted = [dim for dim, size in post.sizes.items() if size == 0]
    plain = post.drop_dims(unwanted).reset_coords(drop=True)
    plain = plain.drop_vars([name for name in plain if "draw" not in plain[name].dims])
    if post.beta.chunks and post.beta.size:
        on_demand = indexing.LazilyIndexedArray(_OnDemand(draws))
        plain["beta"] = xr.Variable(post.beta.dims, on_demand, post.beta.attrs)
    groups: dict[str, Any] = {"posterior": plain}
    if data is not None:
        groups["log_likelihood"] = log_likelihood(post, data).to_dataset()
        groups["observed_data"] = as_data(data).y.reset_coords(drop=True).to_dataset()
    if find_spec("arviz") and version("arviz").startswith("0."):
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
