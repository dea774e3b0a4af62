"""What a posterior keeps of its chains' states, for `extend`. None of it is by sample.

A restart is in the chain's record, but for the effects of groups and individuals. Those are in the
variable `group_state`, where a user can see them and drop them.
"""

from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..schema import labelled
from ..system.encoding import pack, unpack
from .chain.state import iteration_of, last_draw, restart_of, restarted
from .fit import Fit
from .labelling import beta_matrix, fixed_effects

GROUP_STATE = "group_state"


def _visible(fit: Fit) -> slice:
    """Return the part of the extras that goes in the variable."""
    return fit.problem.places()["effects"] if "group_effect" in fit.adjusted.places else slice(0, 0)


def _last_values(fit: Fit, state: bytes) -> Floats:
    """Return the nonzero effects of a state and its intercept, as a posterior has them."""
    saved = last_draw(state)
    return np.append(beta_matrix(fit, saved).data, fixed_effects(fit, saved.scalars[0])[1])


def restarts_of(fit: Fit, states: list[bytes]) -> tuple[list[bytes], dict[str, xr.Variable]]:
    """Return what each chain's record keeps of its last state, and any variable with the rest."""
    kept, apart, part = [], [], _visible(fit)
    for state in states:
        restart = unpack(restart_of(fit.problem, state))
        apart.append(restart["extra"][part])
        restart["extra"] = np.delete(restart["extra"], part)
        kept.append(pack(**restart, stop=iteration_of(state), last=_last_values(fit, state)))
    return kept, labelled(group_state=np.array(apart)) if part.stop else {}


def resumed(fit: Fit, kept: bytes, chain: xr.Dataset) -> tuple[bytes, int, Floats]:
    """Undo that for one chain. Return its state, and the iteration and the values of its last draw."""
    restart: dict[str, Any] = unpack(kept)
    if len(restart["residual"]):  # a whole state, which needs nothing more
        return kept, iteration_of(kept), _last_values(fit, kept)
    stop, last, part = int(restart.pop("stop")), restart.pop("last"), _visible(fit)
    if part.stop:
        values = np.ravel(chain.get(GROUP_STATE, [])).astype(float)
        if len(values) != part.stop - part.start or not np.isfinite(values).all():
            raise ValueError(
                f"`post` has lost its `{GROUP_STATE}`, or part of it, and cannot go on without. Extend "
                "the whole posterior, or fit again."
            )
        restart["extra"] = np.insert(restart["extra"], part.start, values)
    return restarted(fit.problem, restart), stop, last
