"""The twelve methods, their priors and the settings of a run."""

import dataclasses
import json
import secrets
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .errors import is_positive, probability, whole_number

METHODS = (
    "RBSG-SS", "RBG-SS", "RBL-SS", "BSG-SS", "BG-SS", "BL-SS",
    "RBSG", "RBG", "RBL", "BSG", "BG", "BL",
)  # fmt: skip
"""R: robust. SG, G, L: sparse group, group, lasso. SS: spike and slab."""

Pair = tuple[float, float]


@dataclass(frozen=True)
class Method:
    """What a method's name says about it."""

    name: str

    @classmethod
    def named(cls, name: Any) -> "Method":
        """Look a method up, in any letter case."""
        if not isinstance(name, str) or name.strip().upper() not in METHODS:
            raise ValueError(f"`method` {name!r} is unknown. Choose from {', '.join(METHODS)}.")
        return cls(name.strip().upper())

    @property
    def robust(self) -> bool:
        """Whether the likelihood is asymmetric Laplace, not Gaussian."""
        return self.name.startswith("R")

    @property
    def spike(self) -> bool:
        """Whether effects can be exactly zero."""
        return self.name.endswith("-SS")

    @property
    def structure(self) -> str:
        """``"SG"``, ``"G"`` or ``"L"``."""
        return self.name.removesuffix("-SS").split("B")[1]

    @property
    def noise(self) -> str:
        """The name of the likelihood's scale parameter."""
        return "nu" if self.robust else "sigma2"

    def require_spike(self, what: str) -> None:
        """Refuse something that rests on inclusion probabilities, if this method has none."""
        if not self.spike:
            raise ValueError(
                f"{what} needs a spike-and-slab method, and {self.name} never excludes an effect. "
                f"Use select(post), or fit {self.name}-SS."
            )

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        """The names of the prior's parameters in a posterior."""
        if self.structure == "SG":
            return ("pi0", "pi1", "s2") if self.spike else ("eta1", "eta2")
        rate = "pi0" if self.structure == "G" else "pi1"
        return (rate, "eta") if self.spike else ("eta",)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Prior settings. With ``standardize=True`` they apply to the rescaled data.

    Parameters
    ----------
    fixed_variance
        Variance of the normal priors on the intercept, θ and α.
    noise
        Shape and rate of the gamma prior on ν or 1/σ².
    shrinkage
        Shape and rate of the gamma prior on η. ``None`` is (1, 0.01) without a spike, (1, 0.05)
        with one, and (1, 1) for BL-SS.
    gene_inclusion
        The Beta prior on π0, the probability that a gene is included.
    effect_inclusion
        The Beta prior on π1, the probability that an effect is included. ``None`` is (1, 2L) for
        RBSG-SS and BSG-SS, with L effects a gene, and (1, 1) otherwise.
    slab_eta
        Scale of the inverse gamma prior on s² in RBSG-SS and BSG-SS. ``"em"`` estimates it by Monte
        Carlo EM during warm-up.
    """

    fixed_variance: float = 1000.0
    noise: Pair = (0.01, 0.01)
    shrinkage: Pair | None = None
    gene_inclusion: Pair = (1.0, 1.0)
    effect_inclusion: Pair | None = None
    slab_eta: float | Literal["em"] = 1.0

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            by_em = name == "slab_eta" and isinstance(value, str) and value == "em"
            if by_em or (value is None and field.default is None):
                continue
            if isinstance(field.default, float):
                if not is_positive(value):
                    other = ' or "em"' if name == "slab_eta" else ""
                    raise ValueError(f"`{name}` must be a positive number{other}, not {value!r}.")
                object.__setattr__(self, name, float(value))
            elif np.shape(value) == (2,) and all(map(is_positive, value)):
                object.__setattr__(self, name, tuple(map(float, value)))
            else:
                raise ValueError(f"`{name}` must be a pair of positive numbers, not {value!r}.")

    @classmethod
    def as_printed(cls) -> "Priors":
        """Return the prior that the paper prints: π1 ~ Beta(1, 1), and η by Monte Carlo EM.

        It selects nearly every effect of a selected gene, and does not give the paper's tables.
        """
        return cls(effect_inclusion=(1.0, 1.0), slab_eta="em")

    def resolved(self, method: Method, n_effects: int) -> "Priors":
        """Return these priors with the method's defaults in place of ``None``."""
        rate = 1.0 if method.name == "BL-SS" else 0.05 if method.spike else 0.01
        bilevel = method.spike and method.structure == "SG"
        return dataclasses.replace(
            self,
            shrinkage=self.shrinkage or (1.0, rate),
            effect_inclusion=self.effect_inclusion or (1.0, 2.0 * n_effects if bilevel else 1.0),
        )


@dataclass(frozen=True)
class Settings:
    """Everything besides the data that decides a run's draws. Build it with `checked`."""

    method: Method
    chains: int
    draws: int
    warmup: int
    thin: int
    seed: int
    quantile: float
    priors: Priors
    standardize: bool

    @classmethod
    def checked(
        cls,
        method: str,
        *,
        chains: int = 4,
        draws: int = 1500,
        warmup: int = 7500,
        thin: int = 5,
        seed: int | None = None,
        quantile: float = 0.5,
        priors: Priors | None = None,
        standardize: bool = True,
    ) -> "Settings":
        """Validate a user's arguments."""
        chosen = Method.named(method)
        if probability("quantile", quantile) != 0.5 and not chosen.robust:
            raise ValueError(
                f"`quantile`={quantile} needs a robust method: {chosen.name} models the mean. "
                f"Use R{chosen.name}, or leave `quantile` out."
            )
        if not isinstance(priors, Priors | None):
            raise TypeError(f"`priors` must be a gxe_xr.Priors, not a {type(priors).__name__}.")
        if not isinstance(standardize, bool | np.bool_):
            raise ValueError(f"`standardize` must be True or False, not {standardize!r}.")
        return cls(
            chosen,
            chains=whole_number("chains", chains, 1),
            draws=whole_number("draws", draws, 1),
            warmup=whole_number("warmup", warmup, 0),
            thin=whole_number("thin", thin, 1),
            seed=resolve_seed(seed),
            quantile=float(quantile),
            priors=priors or Priors(),
            standardize=bool(standardize),
        )

    @property
    def iterations(self) -> int:
        """The length of each chain."""
        return self.warmup + self.draws * self.thin

    def to_attrs(self) -> dict[str, Any]:
        """Return attributes that NetCDF can hold."""
        plain = ("chains", "draws", "warmup", "thin", "quantile", "standardize")
        return {
            "method": self.method.name,
            "seed": str(self.seed),
            "priors": json.dumps(dataclasses.asdict(self.priors)),
            "settings": json.dumps({name: getattr(self, name) for name in plain}),
        }

    @classmethod
    def from_attrs(cls, attrs: dict[Any, Any]) -> "Settings":
        """Read the settings back from a posterior's attributes."""
        priors = Priors(**json.loads(attrs["priors"]))
        plain = json.loads(attrs["settings"])
        return cls.checked(attrs["method"], seed=int(attrs["seed"]), priors=priors, **plain)


def resolve_seed(seed: Any) -> int:
    """Return the seed as an int: fresh entropy for ``None``, or the digits that a posterior holds."""
    if seed is None:
        return secrets.randbits(128)
    return (
        int(seed) if isinstance(seed, str) and seed.isdecimal() else whole_number("seed", seed, 0)
    )


def derived_seed(seed: int, *key: int) -> int:
    """Return an independent seed for the part of a study that the key names."""
    words = np.random.SeedSequence(seed, spawn_key=key).generate_state(4)
    return int.from_bytes(words.astype("<u4").tobytes(), "little")
