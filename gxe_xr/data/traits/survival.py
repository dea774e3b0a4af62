"""A time to an event. Its logarithm is modelled, and is censored where the event was not seen."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...arrays import Floats
from ...errors import few, warn
from ...schema import labelled
from ...system.memory import batches
from .coding import EVENTS, NO_EVENTS, logger, matched, spelt
from .continuous import paired
from .limited import Limited

STEPS = 25  # of a recorded curve, roughly
# In a column with such a name, 1 may mean either.
REVERSED_NAME = re.compile(
    r"^cen|cens|cnsr|^(no|not|non)[ _.-]|alive|living|surviv(ed|or)|free", re.IGNORECASE
)


def _is_event(name: str, plain: bool) -> bool | None:
    """Tell what a code means, if it says so. `plain` lets 1, true and yes be the event."""
    word = name.casefold().rpartition(":")[2]
    if EVENTS.fullmatch(word) or NO_EVENTS.fullmatch(word):
        return bool(EVENTS.fullmatch(word))
    flags = dict.fromkeys(("1", "true", "yes", "y"), True)
    flags |= dict.fromkeys(("0", "false", "no", "n"), False)
    return flags.get(name.casefold()) if plain else None


def read_event(column: pd.Series, event_value: Any) -> pd.Series:
    """Return 1 where the event was seen and 0 where the time is censored. Nothing is guessed."""
    names = spelt(column)
    names = names.mask(names == "-9")
    found = sorted(names.dropna().unique())
    if event_value is not None:
        chosen = matched(event_value, found, "event_value")
        if len(others := [name for name in found if name not in chosen]) > 1:
            warn(
                f"In `event`, {few(others)} were all taken as censored. Make any unknown code missing."
            )
    else:
        meaning = {
            name: _is_event(name, not REVERSED_NAME.search(str(column.name))) for name in found
        }
        if None in meaning.values():
            raise ValueError(
                f"`event` column {column.name!r} holds {few(found)}, and it is not certain which of "
                "them mean that the event was seen. Name them in `event_value`."
            )
        chosen = [name for name in found if meaning[name]]
    logger.info("The event is %s; the other times are censored.", few(chosen) or "never seen")
    return names.isin(chosen).astype(float).mask(names.isna())


def positive_times(times: pd.Series) -> pd.Series:
    """Apply the rule for times that have no logarithm."""
    zero, negative, shortest = times == 0, times < 0, times[times > 0].min()
    if not (zero | negative).any():
        return times
    if np.isnan(shortest):
        raise ValueError(
            "With `event`, `y` is a time, but none is above 0. Give times, not their logarithms."
        )
    warn(
        f"`y` has {zero.sum():,} times of 0, which were set to half the shortest positive time, "
        f"{shortest / 2:g}, and {negative.sum():,} negative ones, which count as missing."
    )
    return times.mask(zero, shortest / 2).mask(negative)


def concordance(y: Any, predicted: Any, event: Any = None) -> float:
    """Return Harrell's C: how often the first of two samples to have the event was predicted to.

    Parameters
    ----------
    y, predicted
        Each sample's time, and its predicted time. They are matched as in `pmad`. Tied predictions
        count half.
    event
        True where the event was seen, in the order of `y`. The default is the coordinate of ``data.y``.

    Returns
    -------
    float
        0.5 for chance, and NaN if no two samples can be compared.
    """
    if event is None and not (isinstance(y, xr.DataArray) and "event" in y.coords):
        raise ValueError("concordance is for a survival trait, and needs its `event`.")
    seen = paired(y, y.event if event is None else event, "concordance", "survival")[1]
    if not np.isin(seen, (0, 1)).all():
        raise ValueError(f"`event` must be true or false, not {few(np.unique(seen))}.")
    time, predicted = paired(y, predicted, "concordance", "survival")
    events, agreement, pairs = np.flatnonzero(seen), 0.0, 0
    for part in batches(len(events), len(time)):
        first = events[part, None]
        comparable = (time[first] < time) | ((time[first] == time) & (seen == 0))
        agreement += np.sign(predicted - predicted[first])[comparable].sum()
        pairs += comparable.sum()
    return float(0.5 + agreement / (2 * pairs)) if pairs else np.nan


def kaplan_meier(times: Floats, seen: NDArray[np.bool_]) -> list[list[float]]:
    """Return (time, share surviving) at round, evenly spaced times, which are nobody's own."""
    from scipy.stats import CensoredData, ecdf

    last = np.quantile(times, 0.95)
    at = np.arange(0, last, float(f"{last / STEPS:.1g}"))
    shares = ecdf(CensoredData.right_censored(times, ~seen)).sf.evaluate(at)
    return [[float(f"{value:.7g}") for value in point] for point in zip(at, shares, strict=True)]


class Survival(Limited):
    """An accelerated failure time model. Predictions are times."""

    kind, ratio, metrics = "survival", "time ratio", (concordance,)
    one_scale = "interactions are in the time ratio"
    words = "A time to an event. Effects are time ratios: above 1, the event comes later."

    @staticmethod
    def simulated(rng: Any, y: Floats, censoring: float) -> tuple[Floats, dict[str, Any]]:
        end = rng.normal(0, np.subtract(*np.quantile(y, [0.84, 0.16])) / 2, len(y))
        end += np.quantile(y - end, 1 - censoring)
        return np.exp(np.clip(np.minimum(y, end), -130, 130)), {"event": y <= end}

    def modelled(self, data: xr.Dataset) -> xr.Dataset:
        if "event" not in data:
            raise ValueError(
                "`data` has no `event`, and the model is for survival times. Build it with one."
            )
        (y, side), seen = self.known_sides(data), data.event.values
        if not (y > 0).all() or not np.isin(seen, (0, 1)).all():
            raise ValueError(
                "With `event`, `y` must be times above 0, and `event` true or false. Use make_data."
            )
        data = data.drop_vars("event").assign(labelled(y=np.log(y)))
        return data.assign_coords(labelled(censored=np.where(seen, side, 1).astype(np.int8)))

    def inverse_link(self, latent: Floats) -> Floats:
        return np.exp(latent)

    def log_jacobian(self, y: Floats) -> Floats:
        return -y

    def scored(self, data: xr.Dataset) -> xr.DataArray:
        return data.y

    def strata(self, data: xr.Dataset) -> Any:
        return data.event.values

    def profile(self, modelled: xr.Dataset) -> list[list[float]]:
        return kaplan_meier(np.exp(modelled.y.values), modelled.censored.values < 1)
