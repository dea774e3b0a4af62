"""Refitting the selected effects with a Bayesian Lasso."""

import dataclasses
from typing import Any

import xarray as xr

from .execution import Progress, resolve_scheduler
from .execution.schedulers import running_blocks
from .model import Method, Priors, Settings
from .sampling.fit import prepare
from .sampling.reviewing import introduce
from .sampling.runs import Run, complete_one
from .schema import MAIN, as_data, cells_of


def refit(
    data: xr.Dataset,
    selected: xr.DataArray,
    method: str = "RBL",
    *,
    scheduler: Any = None,
    progress: Progress = True,
    **options: Any,
) -> xr.Dataset:
    """Fit exactly the selected effects, with the fixed effects, and hold the others at zero.

    Intervals from a refit ignore that the same data chose the effects, and so are too narrow.

    Parameters
    ----------
    data
        Data, which may have more genes than `selected`.
    selected
        Boolean over ``(gene, effect)``, as from `select`. If it is empty, only the fixed effects are
        fitted.
    method
        ``"RBL"``, the robust Bayesian Lasso, or ``"BL"``, the Gaussian one.
    scheduler, progress
        As in `sample`.
    **options
        `chains`, `draws`, `warmup`, `thin`, `seed`, `quantile`, `priors`, `standardize`, `likelihood`
        and `adjust`, as in `sample`.

    Returns
    -------
    xarray.Dataset
        A posterior over all of the data's genes.
    """
    if Method.named(method).name not in ("RBL", "BL"):
        raise ValueError(f"`method` must be 'RBL' or 'BL' for a refit, not {method!r}.")
    if isinstance(priors := options.get("priors"), Priors):  # perhaps the first fit's
        options["priors"] = dataclasses.replace(priors, hierarchy=False)
    settings, scheduler = Settings.checked(method, **options), resolve_scheduler(scheduler)
    data = as_data(data)
    free = cells_of(selected, data.gene.values, [MAIN, *data.env.values])
    with running_blocks(scheduler, progress):
        introduce(fit := prepare(data, settings, free=free), progress)
        return complete_one(Run.new(fit), scheduler, progress)
