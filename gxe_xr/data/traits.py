"""The kinds of trait, and an outcome on the scale on which it is modelled.

A trait is described by a dict that JSON can hold. It is empty for a plain continuous one.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import few, warn
from ..schema import labelled
from .factors import level_name

Floats = NDArray[np.float64]
Trait = dict[str, Any]
RATIOS = {"binary": "odds ratio", "survival": "time ratio"}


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
        'continuous outcome. Fit with likelihood="logistic", or adjust="auto".'
    )


def describe_trait(data: xr.Dataset, *, binary: bool) -> Trait:
    """Return the trait that data hold. Of two numbers, the larger is the case."""
    if not binary:
        kinds = [
            kind for kind, name in [("survival", "event"), ("limited", "censored")] if name in data
        ]
        return {"kind": kinds[0]} if kinds else {}
    if not is_two_valued(data):
        values = np.unique(data.y.values)
        plink = (
            " If that is PLINK's coding, give `case` 2 when building the data, and 0 is missing."
        )
        raise ValueError(
            "`likelihood` 'logistic' needs an uncensored outcome with two values, and `y` "
            f"has {few(values)}." + plink * (values.tolist() == [0, 1, 2])
        )
    names = class_names(data.y)
    return {
        "kind": "binary",
        "case": str(names[data.y.values.argmax()]),
        "control": str(names[data.y.values.argmin()]),
    }


def is_case(y: xr.DataArray, trait: Trait) -> NDArray[np.bool_]:
    """Tell which samples are cases, by the names that a model was fitted with."""
    names, known = np.char.lower(class_names(y)), [trait["control"].lower(), trait["case"].lower()]
    if not np.isin(names, known).all():
        raise ValueError(
            f"`y` has the values {few(np.unique(class_names(y)))}, and the model was fitted to "
            f"{trait['control']!r} and {trait['case']!r}. Code them alike."
        )
    return names == known[1]


def modelled(data: xr.Dataset, trait: Trait) -> xr.Dataset:
    """Return data whose y is 0 or 1, or the log of a time, with all censoring in `censored`."""
    kind, y = trait.get("kind"), data.y.values.astype(float)
    if ("event" in data) != (kind == "survival"):
        raise ValueError(
            "`data` has no `event`, and the model is for survival times. Build it with one."
            if kind == "survival"
            else "`data` has an `event`, and the model is not for survival times."
        )
    if kind == "binary":
        return data.assign(labelled(y=is_case(data.y, trait).astype(float)))
    side = data.censored.values.astype(np.int8) if "censored" in data else np.zeros(len(y), np.int8)
    for name, sign in [("floor", -1), ("ceiling", 1)]:
        if name in trait:
            beyond = sign * (y - trait[name]) >= 0
            y, side = np.where(beyond, trait[name], y), np.where(beyond, np.int8(sign), side)
    if kind == "survival":
        if not (y > 0).all() or not np.isin(data.event.values, (0, 1)).all():
            raise ValueError(
                "With `event`, `y` must be times above 0, and `event` true or false. Use make_data."
            )
        y, side = np.log(y), np.where(data.event.values.astype(bool), side, np.int8(1))
    if not trait and not side.any():
        return data
    return (
        data.drop_vars("event", errors="ignore")
        .assign(labelled(y=y))
        .assign_coords(labelled(censored=side))
    )


def piled_ends(y: Floats) -> dict[str, float]:
    """Find a floor or a ceiling: an end at which many more outcomes lie than just inside it."""
    values, counts = np.unique(y, return_counts=True)
    ends = [("floor", 0, slice(1, 4)), ("ceiling", -1, slice(-4, -1))] if len(values) > 2 else []
    least = max(0.05 * len(y), 5)
    return {
        name: float(values[end])
        for name, end, inner in ends
        if counts[end] >= max(least, 3 * counts[inner].max())
    }


def _logistic_scores(y: Floats, basis: Floats) -> tuple[Floats, Floats]:
    from scipy.special import expit

    coefficients, ridge = np.zeros(basis.shape[1]), 0.01 / len(y)  # keeps separation finite
    for _ in range(30):
        p = expit(basis @ coefficients)
        weight = np.maximum(p * (1 - p), 1e-9)
        curvature = (basis.T * weight) @ basis + ridge * np.eye(len(coefficients))
        coefficients += np.linalg.solve(curvature, (y - p) @ basis - ridge * coefficients)
    return y - p, weight


def _censored_scores(y: Floats, side: Any, basis: Floats) -> tuple[Floats, Floats]:
    """Fit normal errors by EM. A censored sample's score is its expected residual."""
    from scipy.special import erfcx

    y = y - np.median(y)
    fitted, sd = basis @ (basis.T @ y), y.std()
    for _ in range(200):
        bound = side * (y - fitted) / sd
        hazard = np.sqrt(2 / np.pi) / erfcx(np.maximum(bound, -25) / np.sqrt(2))
        score = np.where(side == 0, y - fitted, side * sd * hazard)
        weight = np.where(side == 0, 1, np.clip(hazard * (hazard - bound), 1e-9, 1))
        fitted = fitted + basis @ (basis.T @ score)
        sd = np.sqrt(np.mean(score**2 + sd**2 * (1 - weight)))
    return score, weight


def null_scores(data: xr.Dataset, basis: Floats) -> tuple[Floats, Floats] | None:
    """Fit the fixed effects to a `modelled` binary or censored trait: each sample's score and weight."""
    if is_two_valued(data):
        return _logistic_scores(1.0 * (data.y.values == data.y.values.max()), basis)
    if "censored" in data and data.censored.values.any():
        return _censored_scores(data.y.values, data.censored.values, basis)
    return None


def known_sides(data: xr.Dataset, *, binary: bool) -> tuple[Floats, Floats]:
    """Return each `modelled` outcome, and 1 or -1 where it only bounds a latent one from that side."""
    y = data.y.values.astype(float)
    if binary:
        return 0 * y, 2 * y - 1
    return y, data.censored.values.astype(float) if "censored" in data else np.zeros(len(y))
