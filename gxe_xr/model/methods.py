"""The twelve methods and their priors."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..errors import is_positive
from .priors import PRIORS, PriorFamily

METHODS = (
    "RBSG-SS", "RBG-SS", "RBL-SS", "BSG-SS", "BG-SS", "BL-SS",
    "RBSG", "RBG", "RBL", "BSG", "BG", "BL",
)  # fmt: skip
"""R: robust. SG, G, L: sparse group, group, lasso. SS: spike and slab."""

Pair = tuple[float, float]
FIXED_VARIANCE = 1000.0  # the least, by default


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
        """Whether its own likelihood is asymmetric Laplace, not Gaussian."""
        return self.name.startswith("R")

    @property
    def prior(self) -> PriorFamily:
        """Its prior on beta."""
        return PRIORS[self.name.partition("B")[2]]

    @property
    def spike(self) -> bool:
        """Whether effects can be exactly zero."""
        return self.prior.spike

    def require_spike(self, what: str) -> None:
        """Refuse something that rests on inclusion probabilities, if this method has none."""
        if not self.spike:
            raise ValueError(
                f"{what} needs a spike-and-slab method, and {self.name} never excludes an effect. "
                f"Use select(post), or fit {self.name}-SS."
            )


@dataclass(frozen=True, kw_only=True)
class Priors:
    """PriorFamily settings. With ``standardize=True`` they apply to the rescaled data.

    Parameters
    ----------
    fixed_variance
        Variance of the normal priors on the intercept, θ and α. ``None`` is 1000, or the square of the
        largest of them if that is more. For a binary trait it is weakly informative: log odds have an sd
        of 2.5 for a level, or for an sd of a number, and of 10 for the intercept.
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
    hierarchy
        Whether this is `Priors.hierarchical`.
    """

    fixed_variance: float | None = None
    noise: Pair = (0.01, 0.01)
    shrinkage: Pair | None = None
    gene_inclusion: Pair = (1.0, 1.0)
    effect_inclusion: Pair | None = None
    slab_eta: float | Literal["em"] = 1.0
    hierarchy: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.hierarchy, bool):
            raise ValueError(f"`hierarchy` must be True or False, not {self.hierarchy!r}.")
        for field in dataclasses.fields(self)[:-1]:
            name, value = field.name, getattr(self, field.name)
            by_em = name == "slab_eta" and isinstance(value, str) and value == "em"
            if by_em or (value is None and field.default is None):
                continue
            if name in ("fixed_variance", "slab_eta"):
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

    @classmethod
    def hierarchical(
        cls,
        *,
        fixed_variance: float | None = None,
        noise: Pair = (0.01, 0.01),
        gene_inclusion: Pair = (1.0, 1.0),
        effect_inclusion: Pair | None = None,
    ) -> "Priors":
        """Return the prior for real traits, which is the default of RBSG-SS and BSG-SS.

        Main effects and each factor's interactions have their own learnt rates and slabs, and the data
        decide how much a main effect raises the odds of an interaction. A factor enters whole, and its
        levels are treated alike.

        Parameters
        ----------
        fixed_variance, noise
            As in `Priors`.
        gene_inclusion
            The Beta prior on the probability that a gene has a main effect. The number of genes is added to
            the second.
        effect_inclusion
            The Beta prior on the probability that such a gene interacts with a factor. ``None`` is
            (0.25, 10). For the other genes, a tenth of the number of genes is added to the second.
        """
        return cls(
            fixed_variance=fixed_variance,
            noise=noise,
            gene_inclusion=gene_inclusion,
            effect_inclusion=effect_inclusion,
            hierarchy=True,
        )

    def described(self) -> dict[str, Any]:
        """Return the settings as runs record them. The paper's priors read as they always have."""
        return {k: v for k, v in dataclasses.asdict(self).items() if k != "hierarchy" or v}

    def resolved(self, method: Method, n_effects: int, *, normal: bool = True) -> "Priors":
        """Return these priors with the method's defaults in place of ``None``."""
        rate = 1.0 if normal and method.name.endswith("BL-SS") else 0.05 if method.spike else 0.01
        usual = (0.25, 10.0) if self.hierarchy else (1.0, method.prior.effect_inclusion(n_effects))
        inclusion = self.effect_inclusion or usual
        shrinkage = self.shrinkage or (1.0, rate)
        return dataclasses.replace(self, shrinkage=shrinkage, effect_inclusion=inclusion)
