"""Each likelihood, declared once. Its steps are the file that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri


def _nothing(_n: int, _quantile: float) -> list[float]:
    return []


@dataclass(frozen=True)
class Likelihood:
    """What the layers above the kernels need to know of a likelihood."""

    kernel: str  # a module, or with a leading dot a file in kernels.likelihoods
    words: str  # for a person; {} is the quantile
    power: int  # the kernels' precision is the errors' scale to minus this power
    monitored: tuple[str, ...]
    # The posterior's variables, from the precision in the user's units and the kernel's own values.
    variables: Callable[[Any, Any], dict[str, Any]]
    # The errors' law in scipy.stats, from that module, those variables and the quantile.
    law: Callable[[Any, Mapping[str, Any], float], Any]
    start: Callable[[int, float], list[float]] = _nothing  # its own values, from n and the quantile
    own_powers: tuple[int, ...] = ()  # of the outcome's unit, in each of them
    normal: bool = False  # equal weights, and slabs that scale with σ²
    any_quantile: bool = False
    binary: bool = False  # only the sign of a latent outcome is seen, and its scale is fixed


def _laplace_law(stats: Any, draws: Mapping[str, Any], tau: float) -> Any:
    scale = 1 / (draws["nu"] * np.sqrt(tau * (1 - tau)))
    return stats.laplace_asymmetric(np.sqrt(tau / (1 - tau)), scale=scale)


def density_window(n: int, quantile: float) -> float:
    """Return the share of the errors from which to estimate their density: Bofinger's rule."""
    z = ndtri(quantile)
    half = (4.5 * np.exp(-2 * z * z) / (2 * np.pi) ** 2 / (2 * z * z + 1) ** 2 / n) ** 0.2
    return float(2 * min(half, quantile, 1 - quantile))


LIKELIHOODS = {
    "gaussian": Likelihood(
        ".gaussian",
        "Gaussian errors",
        power=2,
        monitored=("sigma2",),
        variables=lambda precision, _: {"sigma2": 1 / precision},
        law=lambda stats, draws, _: stats.norm(scale=np.sqrt(draws["sigma2"])),
        normal=True,
    ),
    "laplace": Likelihood(
        ".laplace",
        "asymmetric Laplace errors at quantile {}",
        power=1,
        monitored=("nu",),
        variables=lambda precision, _: {"nu": precision},
        law=_laplace_law,
        any_quantile=True,
    ),
    "student": Likelihood(
        ".student",
        "Student errors",
        power=2,
        monitored=("sigma2", "df"),
        variables=lambda precision, own: {"sigma2": 1 / precision, "df": own[..., 0]},
        law=lambda stats, draws, _: stats.t(draws["df"], scale=np.sqrt(draws["sigma2"])),
        start=lambda _n, _quantile: [5.0],
        own_powers=(0,),
    ),
    "logistic": Likelihood(
        ".logistic",
        "a logistic model",
        power=1,
        monitored=(),
        variables=lambda _precision, _own: {},
        law=lambda stats, _draws, _: stats.logistic(),
        binary=True,
    ),
}
CALIBRATED = Likelihood(
    ".calibrated",
    "calibrated Laplace errors at quantile {}",
    power=1,
    monitored=("nu",),
    variables=lambda precision, own: {"nu": own[..., 0], "calibrated_nu": precision},
    law=_laplace_law,
    start=lambda n, quantile: [1.0, density_window(n, quantile), 1.0, 0.0],
    own_powers=(-1, 0, 1, -1),
    any_quantile=True,
)
