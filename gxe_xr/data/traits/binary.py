"""A binary trait: only the sign of a latent logistic outcome is seen."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit

from ...arrays import Floats
from ...errors import few, warn
from ...schema import labelled
from ..codes import level_name
from ..inputs import numeric_values
from .coding import EVENTS, NO_EVENTS, logger, matched, spelt
from .continuous import Trait, paired
from .latent import LEAST_WEIGHT, NullModel, null_model

CASES = re.compile(r"true|yes|y|t|cases?|affected|diseased?|sick|positive|pos|present")
CONTROLS = re.compile(r"false|no|n|f|controls?|ctrl|unaffected|healthy|normal|negative|neg|absent")
PLINK_MISSING = ("0", "-9")


def _default_case(found: list[str]) -> str:
    """Return the word that means the case. A single letter means nothing but beside its opposite."""
    is_pair = {name.casefold() for name in found} in ({"y", "n"}, {"t", "f"})

    def rank(name: str) -> int:
        meanings = (CASES, EVENTS, CONTROLS, NO_EVENTS)
        case, event, control, no_event = (bool(m.fullmatch(name.casefold())) for m in meanings)
        return ((case or event) - (control or no_event)) * (is_pair or len(name) > 1)

    if len(found) == 2 and rank(found[0]) == rank(found[1]):
        raise ValueError(
            f"`y` has the two values {few(found)}, and either could be the case. Name it with `case`."
        )
    return max(found, key=rank)


def read_outcome(column: pd.Series, case: Any) -> tuple[pd.Series, dict[str, str]]:
    """Return y as numbers. Two classes become 0 and 1, and their names are returned as attributes."""
    present = pd.Series(column.dropna().unique()).astype(object)
    is_flag = present.map(lambda value: isinstance(value, bool | np.bool_)).astype(bool)
    numeric = pd.to_numeric(present.mask(is_flag), errors="coerce").notna()
    is_few = len(present) < 20  # more are not classes, and would be slow to spell
    names = spelt(column if is_few else column.iloc[:0])
    found = sorted(names.dropna().unique())
    plink = {"1", "2"} <= set(found) <= {"1", "2", *PLINK_MISSING} and (
        "-9" in found or case is not None
    )
    words = bool(found) and not numeric.any()
    if found == ["-9", "0", "1"]:
        warn(f"`y` has 0 and 1, so its {(names == '-9').sum():,} values of -9 are missing.")
        return read_outcome(column.mask(names == "-9"), case)
    if words and len(found) > 2 and case is None:
        raise ValueError(
            f"`y` must be numeric or have two classes, but it has the words {few(found)}. Merge "
            "them, or make missing any that is no class."
        )
    if not (plink or words or case is not None):
        return pd.Series(numeric_values(column.to_frame(), "y")[:, 0], column.index, float), {}

    if plink:
        if (coded := names.isin(PLINK_MISSING)).any():
            warn(
                f"`y` has PLINK's coding of 1 and 2, so its {coded.sum():,} values of 0 or -9 "
                "are missing. If it is a score, add 1 to it."
            )
        names, found, case = names.mask(coded), ["1", "2"], 2 if case is None else case
    if not is_few or len(found) > 2:
        raise ValueError(
            f"`case` is for an outcome with two values, and `y` has {few(present)}. Make the others "
            "missing, or merge them."
        )
    case = _default_case(found) if case is None else matched(case, found, "case")[0]
    control = next((name for name in found if name != case), "")
    logger.info("The case is %r, and the control %r.", case, control)
    return (names == case).astype(float).mask(names.isna()), {"case": case, "control": control}


def plink_case(outcome: pd.Series) -> int | None:
    """Return 2 if an outcome of 0, 1 and 2 is plainly in PLINK's coding."""
    if set((tally := outcome.value_counts()).index) != {0, 1, 2}:
        return None
    if tally.idxmin() == 0:
        return 2
    warn(
        f"{outcome.name!r} has 0, 1 and 2, and was read as a score. In PLINK's coding, 1 is a control, 2 a "
        f"case and 0 missing. To read it so, and drop the {tally[0]:,} zeros, give `case` as 2."
    )
    return None


def is_two_valued(data: xr.Dataset) -> bool:
    """Tell whether an outcome that is neither a time nor limited has two values."""
    return not {"event", "censored"} & set(data.variables) and len(np.unique(data.y.values)) == 2


def class_names(y: xr.DataArray) -> NDArray[np.str_]:
    """Return each sample's class, as the user named it."""
    if "case" in y.attrs and np.isin(y.values, (0, 1)).all():
        return np.where(y.values == 1, y.attrs["case"], y.attrs.get("control", ""))
    return np.array([level_name(value) for value in y.values.tolist()], str)


def warn_of_two_values(data: xr.Dataset, prefix: str = "") -> None:
    """Warn that a binary outcome is being fitted as a continuous one."""
    warn(
        f"{prefix}`y` has only two values, {few(np.unique(class_names(data.y)))}, and this model is for a "
        'continuous outcome. Leave `adjust` at its default, or fit with likelihood="logistic".'
    )


def is_case(y: xr.DataArray, trait: Mapping[Any, Any]) -> NDArray[np.bool_]:
    """Tell which samples are cases, by the names that a model was fitted with."""
    names, known = np.char.lower(class_names(y)), [trait["control"].lower(), trait["case"].lower()]
    if not np.isin(names, known).all():
        raise ValueError(
            f"`y` has the values {few(np.unique(class_names(y)))}, and the model was fitted to "
            f"{trait['control']!r} and {trait['case']!r}. Code them alike."
        )
    return names == known[1]


def _cases(y: Any, predicted: Any, metric: str) -> tuple[NDArray[np.bool_], Floats]:
    if "case" in getattr(predicted, "attrs", ()):
        # Bare 0 and 1 mean control and case, unless they are the model's own names.
        own = {predicted.case, predicted.control} == {"0", "1"}
        y = xr.DataArray(y)
        if own or "case" in y.attrs or not np.isin(y.values, (0, 1)).all():
            y = y.copy(data=is_case(y, predicted.attrs))
    y, predicted = paired(y, predicted, metric, "binary")
    if not np.isin(y, (0, 1)).all():
        raise ValueError(
            f"{metric} is for a binary trait: `y` must be 0 or 1, not {few(np.unique(y))}."
        )
    return y == 1, predicted


def log_loss(y: Any, predicted: Any) -> float:
    """Return the mean of minus the log probability of a binary outcome.

    Parameters
    ----------
    y, predicted
        Each sample's outcome, and its probability of being a case. They are matched as in `pmad`.

    Returns
    -------
    float
        Smaller is better.
    """
    case, probability = _cases(y, predicted, "log_loss")
    if probability.min() < 0 or probability.max() > 1:
        raise ValueError("`predicted` must be probabilities, as from a logistic fit.")
    return float(-np.log(np.maximum(np.where(case, probability, 1 - probability), 1e-16)).mean())


def auc(y: Any, predicted: Any) -> float:
    """Return the area under the ROC curve: how often a case is ranked above a control.

    Parameters
    ----------
    y, predicted
        As in `log_loss`. Ties count half.

    Returns
    -------
    float
        0.5 for chance, and NaN if the samples are all of one class.
    """
    case, score = _cases(y, predicted, "auc")
    if case.all() or not case.any():
        return np.nan
    ranks = pd.Series(score).rank().to_numpy()
    return float((ranks[case].mean() - (case.sum() + 1) / 2) / (~case).sum())


def _logistic_terms(side: Floats, predictor: Floats) -> tuple[float, Floats, Floats]:
    odds = np.exp(np.minimum(-side * predictor, 500))  # against what was seen
    seen = 1 / (1 + odds)
    other = odds * seen
    return np.log(seen).sum(), side * other, np.maximum(seen * other, LEAST_WEIGHT)


class Binary(Trait):
    """Cases and controls. Predictions are probabilities."""

    kind, ratio, metrics, has_scale = "binary", "odds ratio", (log_loss, auc), False
    one_scale = "interactions are in the odds ratio"
    words = (
        "Binary: the case is {case}, and the control {control}. Effects are odds ratios, and an "
        "interaction is one on the odds scale."
    )

    @classmethod
    def of(cls, data: xr.Dataset) -> Trait:
        """Name the classes. Of two numbers, the larger is the case."""
        if not is_two_valued(data):
            values = np.unique(data.y.values)
            plink = " If that is PLINK's coding, give `case` 2 when building the data, and 0 is missing."
            raise ValueError(
                "`likelihood` 'logistic' needs an uncensored outcome with two values, and `y` "
                f"has {few(values)}." + plink * (values.tolist() == [0, 1, 2])
            )
        control, case = class_names(data.y)[
            [data.y.values.argmin(), data.y.values.argmax()]
        ].tolist()
        return cls({"kind": cls.kind, "case": case, "control": control})

    @staticmethod
    def simulated(rng: Any, y: Floats, censoring: float) -> tuple[Floats, dict[str, Any]]:
        return (y > 0).astype(float), {}

    @property
    def attrs(self) -> dict[str, Any]:
        return {name: self.settled[name] for name in ("case", "control")}

    def modelled(self, data: xr.Dataset) -> xr.Dataset:
        return (
            super().modelled(data).assign(labelled(y=is_case(data.y, self.settled).astype(float)))
        )

    def known_sides(self, modelled: xr.Dataset) -> tuple[Floats, Floats]:
        return np.zeros(modelled.sizes["sample"]), 2.0 * modelled.y.values - 1

    def null_model(self, modelled: xr.Dataset, basis: Floats) -> NullModel:
        side = 2.0 * self.strata(modelled) - 1
        return null_model(_logistic_terms, side, basis * np.sqrt(len(side)), ridge=0.01)

    def inverse_link(self, latent: Floats) -> Floats:
        return expit(latent)

    def strata(self, data: xr.Dataset) -> Any:
        return data.y.values == data.y.values.max()

    def profile(self, modelled: xr.Dataset) -> int:
        return int(modelled.y.values.sum())
