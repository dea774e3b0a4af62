"""Picking a posterior's chains up where they stopped."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..data.places import without_named_places
from ..model import Settings
from ..model.adjustments.identity import GROUP_GENES
from ..model.methods import FIXED_VARIANCE
from ..model.settings import KNOTS
from ..posterior.draws import BetaDraws
from ..posterior.records import KEYS, distinct, fitted_labels, records_of, shared_model
from ..posterior.trials import trials_joined
from ..schema import MAIN, TRIAL_ENV
from ..storage.checkpoint import differences
from ..system.encoding import from_text
from .fit import Fit, fingerprint_like, prepare
from .restarts import GROUP_STATE, resumed
from .runs import Received, Run, describe_settings


def _places(post: xr.Dataset, data: xr.Dataset) -> dict[str, NDArray[np.intp]]:
    """Return where the fit has each of the posterior's genes and columns, which must all be there."""
    fitted = {dim: data[dim].values.astype(str) for dim in ("gene", "env", "covariate")}
    fitted["effect"] = np.array([MAIN, *fitted["env"]])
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


def _chain(fit: Fit, post: xr.Dataset, draws: BetaDraws, c: int) -> Received:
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
        chain = Received(int(run["seed"]), run["chain"], run["warmup"], run["thin"], state)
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
        "`chain_record` in a join, or it was renumbered before it was saved in format 1."
    )


def _as_meant_today(post: xr.Dataset, stored: Settings) -> Settings:
    """Take out of a run's settings what an earlier release has filled in, and this one may not."""
    priors, is_earlier = stored.priors, any("edition" not in run for run in distinct(post, "run"))
    if is_earlier and priors.fixed_variance == FIXED_VARIANCE:
        priors = dataclasses.replace(priors, fixed_variance=None)
    return dataclasses.replace(stored, priors=priors, knots=KNOTS)


def continued(
    post: xr.Dataset, data: xr.Dataset, draws: int
) -> tuple[Run, Callable[[xr.Dataset], xr.Dataset]]:
    """Return a run that adds draws, and a function that gives its result the labels of `post`."""
    model = shared_model(post)
    if model is None or "draw" in post.get(KEYS, post.chain).dims:
        raise ValueError(
            "`post` has lost its `chain_record` coordinate, or joins several runs along draw, and so "
            "cannot be continued."
        )
    held = BetaDraws.of(trials_joined(post))
    free: Any = None
    before = Settings.from_attrs(post.attrs)
    settings = dataclasses.replace(before, draws=before.draws + draws)
    hashes = fingerprint_like(model["data"], data, settings)
    if differing := [
        k for k in {**hashes, **model["data"]} if hashes.get(k) != model["data"].get(k)
    ]:
        raise ValueError(
            f"`data` differs in {', '.join(differing)} from the data that `post` was fitted to. Pass "
            "the same data, screened and labelled in the same way."
        )
    places = _places(post, data)
    if "refitted_cells" in model:
        free = np.zeros(post.beta.shape[2:], bool)
        free.flat[model["refitted_cells"]] = True
    data = data if "chromosome" in post.coords else without_named_places(data)
    fit = prepare(data, _as_meant_today(post, settings), free=free, prefix=None, hashes=hashes)
    if changed := differences(describe_settings(settings), describe_settings(fit.settings)):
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

    added = {TRIAL_ENV: fit.adjusted.cohort.data.env.values[data.sizes["env"] :]}
    for dim, labels in (fit.adjusted.coords() | added).items():
        if dim in post.dims and list(post[dim].values) != list(labels):
            raise ValueError(f"`post` was sliced along {dim}. Extend the whole posterior.")
    chains = [_chain(fit, post, held, c) for c in range(post.sizes["chain"])]
    earlier = post.isel({dim: np.argsort(at) for dim, at in moved.items()})
    return Run(fit, settings.draws, chains, earlier), relabel
