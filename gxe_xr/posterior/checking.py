"""The one door to every analysis: a posterior, checked after whatever xarray has done to it."""

from typing import Any

import numpy as np
import xarray as xr

from ..errors import few, repeated
from ..model import Method, Model
from ..model.terms import LINEAR, Term, Terms, usual_terms
from ..schema import DRAW_DIMS, PARAMETERS, POSTERIOR, conformed
from ..system.lazy import computed
from ..version import FORMAT_VERSION
from .records import fitted_labels, recorded_attrs

HINT = "Pass a result of sample, refit or load."
MASKED = (
    "`where`, `reindex` and a `concat` of unequal runs fill in NaN, which is not a draw. Cut with "
    "`sel` or `isel`, or join with xr.concat(..., join='inner')."
)


def as_posterior(post: Any) -> xr.Dataset:
    """Return the draws that are there, of one model, with the declared dimensions in their order.

    Only `beta` can still be lazy, and `BetaDraws` checks its values.
    """
    if isinstance(post, xr.Dataset):
        small = post.drop_vars("beta", errors="ignore")
        if any(variable.chunks for variable in small.variables.values()):
            small = computed(small)[0]
            post = small.assign({name: post[name].variable for name in {"beta"} & set(post)})
        if post.attrs.get("format_version", FORMAT_VERSION) < FORMAT_VERSION:
            raise ValueError("`post` is in an earlier format. Open its file with gxe_xr.load.")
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
                f"`post` has repeated {dim} labels, {repeated(index)}, so "
                "they cannot be matched. Make them unique, or drop the duplicates."
            )


def terms_of(post: xr.Dataset) -> Terms:
    """Return the table of terms over a checked posterior's effects, whatever their order."""
    model = Model.of(post)
    rows = [*usual_terms(post), *model.terms]
    known = {effect for term in rows for effect in term.effects}
    slopes = {k for term in rows for k in term.effects if term.label == f"interaction[{k}]"}
    # A renamed effect stays in its term, unless that is named after it.
    pairs = zip(post.effect.values.astype(str).tolist(), fitted_labels(post, "effect"), strict=True)
    effects = [
        str(was) if now not in known and was in known - slopes else now for now, was in pairs
    ]
    rows += [Term(f"interaction[{k}]", [k], LINEAR, [k]) for k in effects if k not in known]
    return Terms(rows, effects, post.env.values.astype(str).tolist()).with_slabs(model.slabs)


def with_spike(post: Any, what: str) -> xr.Dataset:
    """Do as `as_posterior` does, for something that rests on inclusion probabilities."""
    Method.named((post := as_posterior(post)).method).require_spike(what)
    return post
