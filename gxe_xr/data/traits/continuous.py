"""A continuous trait. The other kinds override what differs from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ...arrays import Floats
from ...errors import few
from .latent import NullModel

KINDS: dict[Any, type["Trait"]] = {}


def paired(y: Any, predicted: Any, metric: str, kind: str | None) -> tuple[Floats, Floats]:
    """Return both, matched by sample label where both have labels, if the metric suits the trait."""
    found = predicted.attrs.get("trait") if isinstance(predicted, xr.DataArray) else None
    if isinstance(y, xr.DataArray) and "event" in y.coords:
        found = found or "survival"
    if found not in (None, kind):
        names = " or ".join(function.__name__ for function in KINDS[found].metrics)
        raise ValueError(f"{metric} does not suit a {found} trait. Use {names}.")
    pair = {"y": y, "predicted": predicted}
    for name, value in pair.items():
        if np.ndim(value) > 1:
            raise ValueError(
                f"`{name}` must be one number per sample, but has shape {np.shape(value)}."
            )
    labelled = [
        value.to_series() if isinstance(value, xr.DataArray) and value.indexes else value
        for value in pair.values()
    ]
    if all(isinstance(value, pd.Series) for value in labelled):
        ids, other = (value.index for value in labelled)
        if len(unshared := ids.symmetric_difference(other, sort=False)):
            raise ValueError(
                f"`y` and `predicted` are for different samples: only one has {few(unshared)}. "
                "Select the same samples from both."
            )
        predicted = labelled[1] if ids.equals(other) else labelled[1].loc[ids]
    y, predicted = (np.atleast_1d(np.asarray(value, float)) for value in (y, predicted))
    if len(y) != len(predicted) or len(y) == 0:
        raise ValueError(
            f"`y` has {len(y)} values and `predicted` {len(predicted)}. Give one per sample."
        )
    if not np.isfinite(y - predicted).all():
        raise ValueError("`y` or `predicted` has missing or infinite values. Drop those samples.")
    return y, predicted


def _errors(y: Any, predicted: Any, metric: str) -> Floats:
    """Return y − predicted. A prediction that is past a limit with its outcome has no error."""
    side = y.censored.values if isinstance(y, xr.DataArray) and "censored" in y.coords else 0
    errors = np.subtract(*paired(y, predicted, metric, None))
    return np.where(side * errors < 0, 0, errors)


def pmad(y: Any, predicted: Any) -> float:
    """Return the prediction mean absolute deviation.

    Parameters
    ----------
    y, predicted
        One value per sample. They are matched by label if both have labels.

    Returns
    -------
    float
        The mean of ``|y - predicted|``.
    """
    return float(np.abs(_errors(y, predicted, "pmad")).mean())


def pmse(y: Any, predicted: Any) -> float:
    """Return the prediction mean squared error.

    Parameters
    ----------
    y, predicted
        One value per sample. They are matched by label if both have labels.

    Returns
    -------
    float
        The mean of ``(y - predicted)²``.
    """
    return float((_errors(y, predicted, "pmse") ** 2).mean())


@dataclass(frozen=True)
class Trait:
    """A kind of trait, with what a fit settled of it. The model is for a latent continuous outcome."""

    settled: Mapping[str, Any] = field(default_factory=dict)  # as JSON holds it in a run's settings

    kind: ClassVar[str | None] = None
    words: ClassVar[str] = ""  # for a report, formatted with what was settled
    ratio: ClassVar[str] = ""  # what exp(beta) is, if that is how effects are read
    metrics: ClassVar[tuple[Callable[..., float], ...]] = (pmad, pmse)
    has_scale: ClassVar[bool] = True  # the outcome shows how large each error is
    one_scale: ClassVar[str] = ""  # why interactions cannot be retested on another scale

    def __init_subclass__(cls) -> None:
        KINDS[cls.kind] = cls

    @classmethod
    def of(cls, data: xr.Dataset) -> "Trait":
        """Settle what data of this kind leave open."""
        return cls({"kind": cls.kind} if cls.kind else {})

    @staticmethod
    def simulated(rng: Any, y: Floats, censoring: float) -> tuple[Floats, dict[str, Any]]:
        """Return what is seen of a latent outcome, and the coordinates that tell where it is censored."""
        return y, {}

    @property
    def attrs(self) -> dict[str, Any]:
        """What a posterior and its predictions say of the trait."""
        return {}

    def modelled(self, data: xr.Dataset) -> xr.Dataset:
        """Return data with y on the model's scale, and all censoring in `censored`."""
        if "event" in data:
            raise ValueError("`data` has an `event`, and the model is not for survival times.")
        return data

    def known_sides(self, modelled: xr.Dataset) -> tuple[Floats, Floats]:
        """Return each outcome, and 1 or -1 where it only bounds the latent one from that side."""
        y = modelled.y.values.astype(float)
        side = modelled.censored.values if "censored" in modelled else np.zeros(len(y))
        return y, side.astype(float)

    def null_model(self, modelled: xr.Dataset, basis: Floats) -> NullModel | None:
        """Fit the fixed effects' orthonormal `basis` by maximum likelihood; None for least squares."""
        return None

    def null_scores(self, modelled: xr.Dataset, basis: Floats) -> tuple[Floats, Floats] | None:
        """Return each sample's score and weight in the `null_model`, if there is one."""
        null = self.null_model(modelled, basis)
        return None if null is None else (null.unit * null.fit.score, null.fit.weight)

    def inverse_link(self, latent: Floats) -> Floats:
        """Return what is predicted at a value of the latent outcome."""
        return latent

    def log_jacobian(self, y: Floats) -> Any:
        """Return what takes a log density of the modelled y to one in the user's units."""
        return 0.0

    def scored(self, data: xr.Dataset) -> xr.DataArray:
        """Return the outcome as `metrics` take it."""
        return self.modelled(data).y

    def strata(self, data: xr.Dataset) -> Any:
        """Mark the samples of which each fold should have its share, or return None."""
        return None

    def profile(self, modelled: xr.Dataset) -> Any:
        """Summarise outcomes for `plot_outcome`, as a count or a curve. Kinds with a `ratio` have it."""
        raise NotImplementedError
