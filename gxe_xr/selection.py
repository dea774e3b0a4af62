"""Which effects a posterior selects."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from .data.factors import columns_of
from .errors import probability
from .linkage import LEAST_CORRELATION, find_sets
from .linkage import credible_sets as credible_sets
from .model import Method, prior_of
from .posterior.checking import as_posterior
from .posterior.draws import BetaDraws
from .posterior.records import fitted_labels
from .posterior.trials import trials_joined
from .schema import MAIN, as_selection, with_model


def inclusion_probability(post: xr.Dataset) -> xr.DataArray:
    """Return the share of draws in which each effect is not zero.

    Parameters
    ----------
    post
        A posterior. Without a spike, every fitted effect has probability 1.

    Returns
    -------
    xarray.DataArray
        Over ``(gene, effect)``.
    """
    draws = BetaDraws.of(as_posterior(post))
    return draws.label(draws.inclusion(), "inclusion")


def gene_inclusion_probability(post: xr.Dataset) -> xr.DataArray:
    """Return the share of draws in which a gene has any effect.

    Parameters
    ----------
    post
        A posterior.

    Returns
    -------
    xarray.DataArray
        Over ``gene``.
    """
    draws = BetaDraws.of(trials_joined(as_posterior(post)))
    coords = {name: coord for name, coord in draws.coords.items() if coord.dims == ("gene",)}
    return xr.DataArray(draws.gene_inclusion(), coords, "gene", name="inclusion")


def median_probability_model(post: xr.Dataset) -> xr.DataArray:
    """Select the effects whose inclusion probability is at least 0.5.

    Parameters
    ----------
    post
        The posterior of a spike-and-slab method.

    Returns
    -------
    xarray.DataArray
        Boolean, over ``(gene, effect)``.
    """
    post = as_posterior(post)
    Method.named(post.method).require_spike("The median probability model")
    return select(post)


def select(post: xr.Dataset, *, fdr: float | None = None, leads: bool = False) -> xr.DataArray:
    """Select effects by the method's own rule, or at a Bayesian false discovery rate.

    Spike-and-slab methods take the median probability model. The others take the effects whose 95%
    interval excludes 0, and RBG and BG then take those genes whole.

    Parameters
    ----------
    post
        A posterior.
    fdr
        Take instead the most probable effects whose mean probability of being zero is at most this.
        Effects of equal probability go together. Under `Priors.hierarchical`, it holds among the
        interactions and among the main effects, each on their own, and a factor counts once. For
        spike-and-slab methods only.
    leads
        Also take the lead of each of the `credible_sets` in which nothing is selected, so that `refit`
        keeps the effects that linkage has diluted. A lead stands for its set, and may not be the causal
        gene: `fdr` does not cover it. For spike-and-slab methods only.

    Returns
    -------
    xarray.DataArray
        Boolean, over ``(gene, effect)``.
    """
    post = as_posterior(post)
    method, draws = Method.named(post.method), BetaDraws.of(post)
    if fdr is None:
        chosen = selected_cells(draws, method)
    else:
        fdr = probability("fdr", fdr)
        method.require_spike("`fdr`")
        chosen = np.zeros(draws.shape[2:], bool)
        inclusion = draws.inclusion().reshape(chosen.shape)
        for own, weight in _families(post):
            chosen[:, own] = _at_rate(inclusion[:, own], weight, fdr)
        chosen = chosen.ravel()
    if leads:
        method.require_spike("`leads`")
        for cells in find_sets(post, draws, 0.95, LEAST_CORRELATION).cells:
            chosen[cells[0]] |= not chosen[cells].any()
    return draws.label(chosen, "selected")


def _families(post: xr.Dataset) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the effects that share a false discovery rate, and what each of them counts for."""
    effects = fitted_labels(post, "effect")
    if not prior_of(post.attrs).rates_by_kind:
        return [(np.ones(len(effects), bool), np.ones(len(effects)))]
    factor_of = {column.label: column.factor for column in columns_of(post, "env")}
    factors = [factor_of.get(effect, effect) for effect in effects[effects != MAIN]]
    whole = np.array([1 / factors.count(factor) for factor in factors])  # a factor is one finding
    return [(effects == MAIN, np.ones(1)), (effects != MAIN, whole)]


def _at_rate(inclusion: np.ndarray, weight: np.ndarray, fdr: float) -> np.ndarray:
    null, rank = np.unique(1 - inclusion.ravel(), return_inverse=True)
    counts = np.bincount(rank, np.broadcast_to(weight, inclusion.shape).ravel())
    passes = (np.cumsum(null * counts) <= (fdr + 1e-12) * np.cumsum(counts)) & (null < 1)
    return passes[rank].reshape(inclusion.shape)


def selected_cells(draws: BetaDraws, method: Method) -> np.ndarray:
    """Apply a method's own rule, cell by cell."""
    if method.spike:
        return draws.inclusion() >= 0.5
    lower, upper = draws.quantiles([0.025, 0.975])
    chosen = ((lower > 0) | (upper < 0)).reshape(draws.shape[2:])
    return (chosen | method.prior.selects_genes & chosen.any(axis=1, keepdims=True)).ravel()


def overlap(selections: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """Count the main effects and the interactions that each pair of methods shares.

    Parameters
    ----------
    selections
        Results of `select`, by name. They are matched by label, and may cover different genes.

    Returns
    -------
    xarray.DataArray
        Over ``(kind, method, other)``, where ``kind`` is ``"main"`` or ``"interaction"``. The
        diagonal holds each method's own count. Choose a method with ``sel(model=...)``, as in
        `cross_validate`.
    """
    if not isinstance(selections, Mapping) or not selections:
        raise ValueError("`selections` must map at least one name to a result of select(post).")
    checked = [as_selection(s, f"selections[{name!r}]") for name, s in selections.items()]
    if any(index.has_duplicates for s in checked for index in s.indexes.values()):
        raise ValueError("`selections` have repeated labels, and cannot be matched. Rename them.")
    aligned = xr.align(
        *(s.reset_coords(drop=True) for s in checked), join="outer", fill_value=False
    )
    chosen = np.array([selected.values for selected in aligned], int)
    is_main = aligned[0].effect.values == MAIN
    counts = [np.einsum("age,bge->ab", *[chosen[..., kind]] * 2) for kind in (is_main, ~is_main)]
    coords = {"kind": [MAIN, "interaction"], "method": list(selections), "other": list(selections)}
    return with_model(xr.DataArray(np.array(counts), coords, tuple(coords), name="shared"))
