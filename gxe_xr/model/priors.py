"""Each prior on beta, declared once. Its steps are the file that it names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Ints
from ..kernels import structs
from ..kernels.structs import (
    ALONE,
    ETA,
    GROUP_ETA,
    LOGIT_PI0,
    LOGIT_PI1,
    RAISED,
    RATE,
    RATE_AT_MAIN,
    RATE_AT_TRIAL,
    RESPONSIVE,
    S2,
    SLAB,
)

ODDS_AGAINST_AN_INDEX = 5  # if it is the only one, for a gene that differs between trials


@dataclass(frozen=True)
class PriorFamily:
    """What the layers above the kernels need to know of a prior. `Priors` has a user's settings for it."""

    kernel: str  # a module, or with a leading dot a file in kernels.priors
    # The posterior's variables, from draws of `State.hyper` and of its own values, by place, and from
    # the kernels' first effect of the factor of each of the user's, and whether each of theirs is an index.
    variables: Callable[[Floats, Floats, Ints, Any], dict[str, Any]]
    # With a spike: a gene's prior probability of any effect, from those variables and L.
    any_effect: Callable[[Mapping[Any, Any], int], Any] | None = None
    # As in the kernels, from a number for each effect: 0 for the main one, and then its factor's.
    bundle: Callable[[Ints], Ints] = lambda factor: np.full(len(factor), ALONE)
    whole_gene_every: int = 0  # likewise
    selects_genes: bool = False  # without a spike, one effect selects all of its gene's
    by_level: bool = False  # the kernels have an effect for every level of a factor
    rates_by_kind: bool = False  # main effects and interactions have a false discovery rate each
    least_scale: float = 0.0  # of a slab, in standard errors of an effect
    start: Callable[[structs.Prior], Any] = lambda _: []  # its own values
    has_hierarchy: bool = False  # `Priors.hierarchical` can take its place
    scales: bool = True  # with σ², under normal errors
    has_slab_eta: bool = False
    pools: bool = False  # many main effects move together
    # The default b of that Beta(1, b), from L.
    effect_inclusion: Callable[[int], float] = lambda _: 1.0
    # The `Priors` settings with which it expects few of p genes' L effects.
    sparse: Callable[[int, int], dict[str, Any]] = lambda p, _: {"gene_inclusion": (1, p)}

    @property
    def spike(self) -> bool:
        """Whether effects can be exactly zero."""
        return self.any_effect is not None


PRIORS = {
    "SG-SS": PriorFamily(
        ".bilevel",
        lambda h, *_: {"pi0": expit(h[LOGIT_PI0]), "pi1": expit(h[LOGIT_PI1]), "s2": h[S2]},
        lambda draws, n_effects: draws["pi0"] * (1 - (1 - draws["pi1"]) ** n_effects),
        whole_gene_every=4,  # when π1 is large, a gene can hardly enter one effect at a time
        scales=False,
        has_hierarchy=True,
        has_slab_eta=True,
        effect_inclusion=lambda n_effects: 2.0 * n_effects,
    ),
    "G-SS": PriorFamily(
        ".group_lasso",
        lambda h, *_: {"pi0": expit(h[LOGIT_PI0]), "eta": h[ETA]},
        lambda draws, _: draws["pi0"],
        bundle=np.zeros_like,
        whole_gene_every=1,
    ),
    "L-SS": PriorFamily(
        ".lasso",
        lambda h, *_: {"pi1": expit(h[LOGIT_PI1]), "eta": h[ETA]},
        lambda draws, n_effects: 1 - (1 - draws["pi1"]) ** n_effects,
        sparse=lambda p, n_effects: {"effect_inclusion": (1, p * n_effects)},
    ),
    "SG": PriorFamily(".sparse_group_lasso", lambda h, *_: {"eta1": h[GROUP_ETA], "eta2": h[ETA]}),
    "G": PriorFamily(".group_lasso", lambda h, *_: {"eta": h[ETA]}, selects_genes=True),
    "L": PriorFamily(".lasso", lambda h, *_: {"eta": h[ETA]}),
}


def _hierarchical_start(prior: structs.Prior) -> Floats:
    own, least = np.full((RAISED + 1, len(prior.bundle)), 0.001), 4 * prior.least_scale**2
    own[RAISED], own[SLAB] = 0.3, np.maximum(least, 2 * prior.index_floor * least[prior.trial])
    bundles = prior.bundle[is_index := prior.index_floor > 0]
    indices = (bundles == ALONE).sum() + len(set(bundles) - {ALONE})
    own[RATE_AT_TRIAL, is_index] = 1 / (1 + ODDS_AGAINST_AN_INDEX * indices)
    return own.ravel()


def _hierarchical_variables(
    _hyper: Floats, own: Floats, first: Ints, is_index: Any
) -> dict[str, Any]:
    """Return its rates, and what they imply for a gene as a whole."""
    own = own.reshape(RAISED + 1, -1, *own.shape[1:])
    (share, raised), main, factors = (
        own[[RESPONSIVE, RAISED], 0],
        own[RATE, 0],
        np.unique(first[1:]),
    )
    # The shares of the genes that are ordinary and responsive, without a main effect and with one.
    ordinary = (1 - share) * (1 - main), (1 - share) * main
    responsive = share * (1 - raised), share * raised
    rates = [
        (ordinary[m] * own[row, first[1:]] + responsive[m] * raised) / (ordinary[m] + responsive[m])
        for m, row in enumerate([RATE, RATE_AT_MAIN])
    ]
    for rate, row in zip(rates, [RATE, RATE_AT_MAIN], strict=True):
        rate[is_index[first[1:]]] = own[row, first[is_index[first]]]
    main, indices = ordinary[1] + responsive[1], factors[is_index[factors]]
    any_effect = main - ordinary[0] * np.expm1(np.log1p(-own[RATE, factors]).sum(axis=0))
    neither = (1 - raised) ** (len(factors) - len(indices)) * (1 - own[RATE, indices]).prod(axis=0)
    any_effect += responsive[0] * (1 - neither)
    effects = main + ((1 - main) * rates[0] + main * rates[1]).sum(axis=0)
    return {
        "gene_rate": any_effect,
        "effect_share": np.minimum(effects / (len(first) * any_effect), 1),
        "main_s2": own[SLAB, 0],
        "main_rate": main,
        "interaction_rate": np.moveaxis(rates[0], 0, -1),
        "interaction_rate_at_main": np.moveaxis(rates[1], 0, -1),
        "interaction_s2": np.moveaxis(own[SLAB, first[1:]], 0, -1),
    }


HIERARCHICAL = PriorFamily(
    ".hierarchical",
    _hierarchical_variables,
    lambda draws, _: draws["gene_rate"],
    bundle=lambda factor: np.where(np.bincount(factor)[factor] > 1, factor, ALONE),
    by_level=True,
    pools=True,
    rates_by_kind=True,
    least_scale=2.5,
    start=_hierarchical_start,
    scales=False,
)
