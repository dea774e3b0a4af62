"""What a slice has taken out of the model. Chains and draws are no part of that."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from ..data.factors import columns_of
from ..errors import few
from ..schema import DRAW_DIMS, RECORD
from .records import first_finding

OF_EFFECTS = ("effect", "env", "trial")


def record_sizes(post: xr.Dataset) -> dict[str, int]:
    """Return the length of each of the model's dimensions."""
    return {str(k): size for k, size in post.sizes.items() if k not in (*DRAW_DIMS, RECORD)}


def cut_dims(post: xr.Dataset) -> list[str]:
    """Name the dimensions that are not as long as they were fitted. One label leaves a scalar."""
    fitted, present = first_finding(post, "sizes"), {*post.dims, *post.coords}
    return [
        dim for dim, size in fitted.items() if dim in present and post.sizes.get(dim, 1) != size
    ]


def require_whole(
    post: xr.Dataset, what: str, *, along: Collection[str] = (), but: Collection[str] = ()
) -> None:
    """Refuse a posterior that was sliced `along` some dimensions, or along any `but` some."""
    if cut := [dim for dim in cut_dims(post) if dim not in but and (dim in along or not along)]:
        raise ValueError(
            f"`post` was sliced along {few(cut)}, and {what} needs all of that. Use the whole posterior, "
            "and select from the result."
        )


def require_levels(post: xr.Dataset, factor: str) -> None:
    """Refuse a factor that has lost some levels. Each level's effect rests on those of all."""
    own = [column for column in columns_of(post, "env") if column.factor == factor]
    fitted = [
        label for label in first_finding(post, "environments") if label.startswith(f"{factor}[")
    ]
    if own and own[0].level and len(np.unique([column.level for column in own])) < len(fitted):
        raise ValueError(
            f"`post` was sliced to some levels of {factor!r}, and the effect in one needs them all. Use "
            "the whole posterior, and select from the result."
        )
