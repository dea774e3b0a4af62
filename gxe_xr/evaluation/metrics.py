"""The accuracy of a selection. The errors of predictions are with their kinds of trait."""

import xarray as xr

from ..data.traits.binary import auc, log_loss
from ..data.traits.continuous import pmad, pmse
from ..data.traits.survival import concordance
from ..model import Model
from ..model.terms import is_further_part
from ..schema import CELL_DIMS, as_selection, cells_of

__all__ = ["auc", "concordance", "log_loss", "pmad", "pmse", "selection_accuracy"]


def selection_accuracy(selected: xr.DataArray, truth: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Count true positives, false positives and false negatives.

    Parameters
    ----------
    selected
        A result of `select`. Genes that it lacks, as after screening, count as not selected.
    truth
        The true effects over ``(gene, effect)``, or simulated data.

    Returns
    -------
    xarray.Dataset
        The scalars ``tp``, ``fp`` and ``fn``.
    """
    true_beta = truth.get("true_beta") if isinstance(truth, xr.Dataset) else truth
    if not isinstance(true_beta, xr.DataArray) or set(true_beta.dims) != set(CELL_DIMS):
        raise ValueError("`truth` must be simulated data, or a DataArray over gene and effect.")
    real = as_selection(true_beta != 0, "truth")
    if "method" in as_selection(selected).attrs:  # a term that the truth lacks is false
        further = [k for term in Model.of(selected).terms for k in term.effects]
        real = real.reindex(
            effect=list(dict.fromkeys([*real.effect.values, *further])), fill_value=False
        )
    chosen = cells_of(selected, real.gene.values, real.effect.values)
    counts = {"tp": chosen & real.values, "fp": chosen & ~real.values, "fn": ~chosen & real.values}
    once = ~is_further_part(real.effect)
    return xr.Dataset({name: int(cells[:, once].sum()) for name, cells in counts.items()})
