"""Each prior on beta, declared once. Its steps are the file that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Ints
from ..kernels.structs import ALONE, ETA, GROUP_ETA, LOGIT_PI0, LOGIT_PI1, S2


@dataclass(frozen=True)
class Prior:
    """What the layers above the kernels need to know of a prior. `Priors` has a user's settings for it."""

    kernel: str  # a module, or with a leading dot a file in kernels.priors
    # The posterior's variables, from draws of `State.hyper` and of its own values, by place.
    variables: Callable[[Floats, Floats], dict[str, Any]]
    # With a spike: a gene's prior probability of any effect, from those variables and L.
    any_effect: Callable[[Mapping[Any, Any], int], Any] | None = None
    # As in the kernels, from a number for each effect: 0 for the main one, and then its factor's.
    bundle: Callable[[Ints], Ints] = lambda factor: np.full(len(factor), ALONE)
    whole_gene_every: int = 0  # likewise
    selects_genes: bool = False  # without a spike, one effect selects all of its gene's
    start: Callable[[int], list[float]] = lambda _: []  # its own values, from L
    scales: bool = True  # with σ², under normal errors
    has_slab_eta: bool = False
    effect_inclusion: Callable[[int], float] = lambda _: (
        1.0
    )  # the default b of that Beta(1, b), from L
    # The `Priors` settings with which it expects few of p genes' L effects.
    sparse: Callable[[int, int], dict[str, Any]] = lambda p, _: {"gene_inclusion": (1, p)}

    @property
    def spike(self) -> bool:
        """Whether effects can be exactly zero."""
        return self.any_effect is not None


PRIORS = {
    "SG-SS": Prior(
        ".bilevel",
        lambda h, _: {"pi0": expit(h[LOGIT_PI0]), "pi1": expit(h[LOGIT_PI1]), "s2": h[S2]},
        lambda draws, n_effects: draws["pi0"] * (1 - (1 - draws["pi1"]) ** n_effects),
        whole_gene_every=4,  # when π1 is large, a gene can hardly enter one effect at a time
        scales=False,
        has_slab_eta=True,
        effect_inclusion=lambda n_effects: 2.0 * n_effects,
    ),
    "G-SS": Prior(
        ".group_lasso",
        lambda h, _: {"pi0": expit(h[LOGIT_PI0]), "eta": h[ETA]},
        lambda draws, _: draws["pi0"],
        bundle=np.zeros_like,
        whole_gene_every=1,
    ),
    "L-SS": Prior(
        ".lasso",
        lambda h, _: {"pi1": expit(h[LOGIT_PI1]), "eta": h[ETA]},
        lambda draws, n_effects: 1 - (1 - draws["pi1"]) ** n_effects,
        sparse=lambda p, n_effects: {"effect_inclusion": (1, p * n_effects)},
    ),
    "SG": Prior(".sparse_group_lasso", lambda h, _: {"eta1": h[GROUP_ETA], "eta2": h[ETA]}),
    "G": Prior(".group_lasso", lambda h, _: {"eta": h[ETA]}, selects_genes=True),
    "L": Prior(".lasso", lambda h, _: {"eta": h[ETA]}),
}
