"""Refitting the selected effects with a Bayesian Lasso."""

import dataclasses
import json
from contextlib import suppress
from typing import Any

import xarray as xr

from .data.indices import is_index, with_trial
from .data.traits import Limited, Trait, trait_in
from .execution import Progress, resolve_scheduler
from .execution.schedulers import running_blocks
from .model import Method, Model, Priors, checked_call
from .model.adjustments import EVERY
from .model.terms import Terms
from .sampling.completion import complete_one
from .sampling.fit import prepare
from .sampling.reviewing import introduce
from .sampling.runs import Run
from .schema import CELL_DIMS, as_data, as_selection, cells_of


def _selecting_model(selected: xr.DataArray, data: xr.Dataset) -> tuple[str, dict[str, Any]]:
    """Return the lasso and the settings of the fit that selected, as far as these data suit them."""
    if not {"method", "settings"} <= selected.attrs.keys():
        return "RBL", {}
    model = json.loads(selected.attrs["settings"])
    lasso = "RBL" if Method.named(selected.attrs["method"]).robust else "BL"
    trait = trait_in(data)
    kind = model.get("trait", {}).get("kind")
    # "auto" finds a floor itself.
    if kind != trait.kind and (kind, trait.kind) != (Limited.kind, None):
        return lasso, {}
    adjust = []
    for name in model.get("adjust", ()):
        with suppress(ValueError):
            EVERY[name].refuse(data)
            adjust.append(name)
    return lasso, model | {"adjust": adjust, "trait": None if trait.kind else model.get("trait")}


def _without_errors(model: dict[str, Any], *, keep_binary: bool) -> dict[str, Any]:
    if not model or (keep_binary and model.get("likelihood") == "logistic"):
        return model
    adjust = [name for name in model.get("adjust", ()) if name != "calibration"]
    return model | {"likelihood": None, "quantile": 0.5, "adjust": adjust}


def _free(selected: xr.DataArray, data: xr.Dataset, first: Model) -> xr.DataArray:
    """Lay a selection over the data. A slope in an index frees the differences in a trial outside E too."""
    wider, k = with_trial(data), data.sizes["env"]
    effects = Terms.of(wider, first.terms).effects
    free = xr.DataArray(
        cells_of(selected, data.gene.values, effects), {"effect": effects}, CELL_DIMS
    )
    has_slope = free.sel(effect=wider.env.values[is_index(wider)]).any("effect")
    return free | (has_slope & free.effect.isin(wider.env.values[k:]))


def refit(
    data: xr.Dataset,
    selected: xr.DataArray,
    method: str | None = None,
    *,
    scheduler: Any = None,
    progress: Progress = True,
    **options: Any,
) -> xr.Dataset:
    """Fit exactly the selected effects, with the fixed effects, and hold the others at zero.

    It has the likelihood, the quantile and the adjustments of the fit that selected. A selection that names
    none gets `sample`'s defaults.

    Intervals from a refit ignore that the same data chose the effects, and so are too narrow.

    Parameters
    ----------
    data
        Data, which may have more genes than `selected`.
    selected
        Boolean over ``(gene, effect)``, as from `select`. If it is empty, only the fixed effects are
        fitted.
    method
        ``"RBL"``, the robust Bayesian Lasso, or ``"BL"``, the Gaussian one. The default is robust if the
        fit that selected was.
    scheduler, progress
        As in `sample`.
    **options
        `chains`, `draws`, `warmup`, `thin`, `seed`, `quantile`, `priors`, `standardize`, `likelihood`
        and `adjust`, as in `sample`. Each takes the place of that fit's.

    Returns
    -------
    xarray.Dataset
        A posterior over all of the data's genes.
    """
    data = as_data(data)
    first = (
        Model.of(selected)
        if "method" in as_selection(selected).attrs
        else Model(Method("RBL"), Priors())
    )
    free = _free(selected, data, first)
    lasso, model = _selecting_model(selected, data)
    if (method := Method.named(method or lasso).name) not in ("RBL", "BL"):
        raise ValueError(f"`method` must be 'RBL' or 'BL' for a refit, not {method!r}.")
    if "adjust" in options:  # which says what the whole model is, but for the kind of trait
        model = {"likelihood": "logistic"} if model.get("likelihood") == "logistic" else {}
    if method != lasso or {"likelihood", "quantile"} & options.keys():  # other errors
        model = _without_errors(model, keep_binary="likelihood" not in options)
    trait = first.trait if model.pop("trait", None) else Trait()
    if isinstance(priors := options.get("priors"), Priors):  # perhaps the first fit's
        options["priors"] = dataclasses.replace(priors, hierarchy=False)
    request, settings = checked_call(method, **model | options)
    request = dataclasses.replace(request, trait=trait, terms=first.terms)
    scheduler = resolve_scheduler(scheduler)
    with running_blocks(scheduler, progress):
        introduce(fit := prepare(data, request, settings, free=free), progress)
        return complete_one(Run.new(fit), scheduler, progress)
