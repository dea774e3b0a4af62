"""Picking a posterior's chains up where they stopped."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..data.indices import with_trial
from ..data.places import without_named_places
from ..model import Model, Request, settings_of
from ..model.adjustments.identity import GROUP_GENES
from ..model.model import differences, differing
from ..model.terms import Terms
from ..posterior.draws import BetaDraws
from ..posterior.records import KEYS, distinct, fitted_labels, records_of, shared_model
from ..schema import CELL_DIMS
from ..system.encoding import from_text
from .fit import Fit, fingerprint_like, prepare
from .restarts import GROUP_STATE, resumed
from .runs import ChainSoFar, Run


def _places(post: xr.Dataset, data: xr.Dataset, model: Model) -> dict[str, NDArray[np.intp]]:
    """Return where the fit has each of the posterior's genes and columns, which must all be there."""
    data = with_trial(data) if model.may_have_trials else data
    fitted: dict[str, Any] = {
        dim: data[dim].values.astype(str) for dim in ("gene", "env", "covariate")
    }
    fitted["effect"] = Terms.of(data, model.terms).effects
    places = {}
    for dim, labels in fitted.items():
        own = (
            fitted_labels(post, dim) if dim in ("gene", "effect") else post[dim].values.astype(str)
        )
        places[dim] = pd.Index(labels).get_indexer(own)
    cut = [
        dim for dim in places if not np.array_equal(np.sort(places[dim]), range(len(fitted[dim])))
    ]
    if cut:
        raise ValueError(
            f"`post` was sliced along {', '.join(cut)}, or its E or W renamed. Extend the whole posterior."
        )
    return places


def _chain(fit: Fit, post: xr.Dataset, draws: BetaDraws, c: int) -> ChainSoFar:
    """Return a chain, with the recorded state that leads to its last draw."""
    name, length = f"Chain {post.chain.values[c]} of `post`", post.sizes["draw"]
    own, ends = post.isel(chain=c), []
    if not (records := [record for record in records_of(own) if record.state]):
        raise ValueError(
            f"{name} has no state to continue from. Runs that are joined keep theirs if they are "
            "stored with gxe_xr's own save and load."
        )
    for record in records:
        (state, stop, values), run = resumed(fit, from_text(record.state), own), record.run
        chain = ChainSoFar(int(run["seed"]), run["chain"], run["warmup"], run["thin"], state)
        ends += [(chain, np.sort(values))] * (stop == chain.stop(length))
    if not ends or not post.indexes["draw"].equals(pd.RangeIndex(length)):
        raise ValueError("`post` was sliced along draw, or relabelled. Extend the whole posterior.")
    last = np.append(draws.matrix[[(c + 1) * length - 1]].data, post.intercept.values[c, -1])
    for chain, values in ends:
        if values.shape == last.shape and np.allclose(
            values, np.sort(last), 1e-6, 1e-9 * fit.trait.y_spread
        ):
            return chain
    raise ValueError(
        f"{name} does not end where its recorded state does: its draws were changed, it lost its "
        "`chain_record` in a join, or it was renumbered without one."
    )


def _asked_again(post: xr.Dataset, model: Model) -> Request:
    """Return the request that repeats a model. It resolves to another if that has been corrected."""
    if not any(run["default_variance"] for run in distinct(post, "run")):
        return model.request
    return replace(model.request, priors=replace(model.priors, fixed_variance=None))


def continued(
    post: xr.Dataset, data: xr.Dataset, draws: int
) -> tuple[Run, Callable[[xr.Dataset], xr.Dataset]]:
    """Return a run that adds draws, and a function that gives its result the labels of `post`."""
    stored = shared_model(post)
    if stored is None or "draw" in post.get(KEYS, post.chain).dims:
        raise ValueError(
            "`post` has lost its `chain_record` coordinate, or joins several runs along draw, and so "
            "cannot be continued."
        )
    held, model, before = BetaDraws.of(post), Model.from_description(stored), settings_of(post)
    settings, free = replace(before, draws=before.draws + draws), None
    hashes = fingerprint_like(stored["data"], data, model)
    if parts := differing(hashes, stored["data"]):
        raise ValueError(
            f"`data` differs in {', '.join(parts)} from the data that `post` was fitted to. Pass "
            "the same data, screened and labelled in the same way."
        )
    places = _places(post, data, model)
    if "refitted_cells" in stored:
        cells = np.isin(np.arange(held.matrix.shape[1]), stored["refitted_cells"])
        effects = fitted_labels(post, "effect")[np.argsort(places["effect"])]
        free = xr.DataArray(cells.reshape(held.shape[2:]), {"effect": effects}, CELL_DIMS)
    data = data if "chromosome" in post.coords else without_named_places(data)
    fit = prepare(data, _asked_again(post, model), settings, free=free, is_part=True, hashes=hashes)
    if changed := differences(model.described(), fit.model.described()):
        raise ValueError(
            f"The model of `post` has been corrected since it was fitted ({'; '.join(changed)}), and "
            "draws of two models cannot be pooled. Refit it with `sample`."
        )
    moved = {dim: at for dim, at in places.items() if (np.diff(at) < 0).any()}

    def relabel(longer: xr.Dataset) -> xr.Dataset:
        own = post.drop_dims("draw").drop_vars([KEYS, GROUP_STATE, GROUP_GENES], errors="ignore")
        longer = longer.isel(moved).assign_coords(own.coords).assign(own.data_vars)
        return longer.assign_attrs(
            post.attrs | {k: v for k, v in longer.attrs.items() if k != "choice"}
        )

    for dim, labels in fit.adjusted.coords().items():
        if dim in post.dims and list(post[dim].values) != list(labels):
            raise ValueError(f"`post` was sliced along {dim}. Extend the whole posterior.")
    chains = [_chain(fit, post, held, c) for c in range(post.sizes["chain"])]
    earlier = post.isel({dim: np.argsort(at) for dim, at in moved.items()})
    return Run(fit, settings.draws, chains, earlier), relabel
