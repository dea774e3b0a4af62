"""The one door to every analysis: a posterior, checked after whatever xarray has done to it."""

from typing import Any

import numpy as np
import xarray as xr

from ..errors import few
from ..model import Method
from ..schema import DRAW_DIMS, MAIN, PARAMETERS, POSTERIOR, SPARSE, conformed
from ..system.lazy import computed
from .format1 import with_state_moved
from .records import recorded_attrs

HINT = "Pass a result of sample, refit or load."
MASKED = (
    "`where`, `reindex` and a `concat` of unequal runs fill in NaN, which is not a draw. Cut with "
    "`sel` or `isel`, or join with xr.concat(..., join='inner')."
)


def as_posterior(post: Any) -> xr.Dataset:
    """Return the draws that are there, of one model, with the declared dimensions in their order.

    Only `beta` and its twin can still be lazy, and `BetaDraws` checks their values.
    """
    if isinstance(post, xr.Dataset):
        small = post.drop_vars(SPARSE, errors="ignore")
        if any(variable.chunks for variable in small.variables.values()):
            small = computed(small)[0]
            post = small.assign({name: post[name].variable for name in SPARSE if name in post})
        post = with_state_moved(post)
    post = _without_masked_draws(conformed(post, "post", POSTERIOR, HINT))
    post = post.assign_attrs(recorded_attrs(post))
    if "method" not in post.attrs:
        raise ValueError(f"`post` has lost its attributes, which name the method. {HINT}")
    if bare := [dim for dim in POSTERIOR["beta"].dims[2:] if dim not in post.indexes]:
        raise ValueError(f"`post` has lost the labels of {few(bare)}. {HINT}")

    names = [name for name in PARAMETERS if name in post and name != "beta"]
    missing = {name: np.isnan(post.variables[name].values) for name in names}
    # All NaN is what the chains of one method get of another method's parameters.
    foreign = [k for k, mask in missing.items() if k not in POSTERIOR and mask.all()]
    if holed := [k for k, mask in missing.items() if k not in foreign and mask.any()]:
        raise ValueError(f"`post` has missing values in {few(holed)}. {MASKED}")
    return post.drop_vars(foreign)


def _without_masked_draws(post: xr.Dataset) -> xr.Dataset:
    present = ~np.isnan(post.intercept.values)
    if not present.any():
        raise ValueError("`post` has no draws. Select at least one chain and one draw.")
    if present.all():
        return post
    kept = dict(zip(DRAW_DIMS, (present.any(axis=1), present.any(axis=0)), strict=True))
    post = conformed(post.isel(kept), "post", POSTERIOR, HINT)
    if not present[np.ix_(*kept.values())].all():
        recorded_attrs(post)  # different models are the deeper cause
        raise ValueError(
            f"`post` has missing draws in some chains, which hold {few(present.sum(axis=1))}. {MASKED}"
        )
    return post


def require_unique(post: xr.Dataset, *dims: str) -> None:
    """Refuse repeated labels, where a label must name one thing."""
    for dim in dims:
        if (index := post.indexes[dim]).has_duplicates:
            raise ValueError(
                f"`post` has repeated {dim} labels, {few(index[index.duplicated()].unique())}, so "
                "they cannot be matched. Make them unique, or drop the duplicates."
            )


def with_all_effects(post: xr.Dataset) -> xr.Dataset:
    """Put the effects in the order of (1, E), and refuse a posterior that lacks some."""
    require_unique(post, "effect", "env", "covariate")
    wanted = [MAIN, *post.env.values]
    if set(wanted) != set(post.effect.values):
        odd = sorted(map(str, set(wanted) ^ set(post.effect.values)))
        raise ValueError(
            f"`post` lacks some effects or E columns, or has only one of the two renamed: {few(odd)}. "
            "Use it before selecting effects."
        )
    return post if list(post.effect.values) == wanted else post.sel(effect=wanted)


def with_spike(post: Any, what: str) -> xr.Dataset:
    """Do as `as_posterior` does, for something that rests on inclusion probabilities."""
    Method.named((post := as_posterior(post)).method).require_spike(what)
    return post
