"""Which effects a posterior selects."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .errors import probability
from .findings.false_discovery import q_values
from .findings.linkage import LEAST_CORRELATION, find_sets, recorded_linkage
from .findings.loci import Places, find_loci
from .model import Method, Model
from .model.terms import is_further_part
from .posterior.checking import as_posterior, terms_of
from .posterior.draws import BetaDraws
from .posterior.records import distinct
from .schema import MAIN, as_selection

CERTAIN = 0.9  # of a locus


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
    draws = BetaDraws.of(as_posterior(post))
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
    return select(post, leads=False)


def select(
    post: xr.Dataset, *, fdr: float | None = None, leads: bool | None = None
) -> xr.DataArray:
    """Select effects by the method's own rule, or at a Bayesian false discovery rate.

    Spike-and-slab methods take the median probability model, and the leads of the loci that it misses. The
    others take the effects whose 95% interval excludes 0, and RBG and BG then take those genes whole.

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
        Linked genes can share a certain effect, so that none is probable. Take the most probable gene of
        each of the `credible_sets`, and of the `loci` with a probability of 0.9, in which nothing is
        selected. It may not be the causal gene, so by default this is done unless there is an `fdr`.

    Returns
    -------
    xarray.DataArray
        Boolean, over ``(gene, effect)``. Its attributes name the model, for `refit`.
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
            chosen[:, own] = (q_values(inclusion[:, own], weight) <= fdr + 1e-12) & (
                inclusion[:, own] > 0
            )
        chosen = chosen.ravel()
    if leads:
        method.require_spike("`leads`")
        recorded_linkage(post, draws.gene_inclusion())  # refuses one that has no record
    if leads or (leads is None and fdr is None):
        chosen[list(lead_cells(post, draws, chosen))] = True
    return draws.label(chosen, "selected").assign_attrs(_model_of(post))


def _model_of(post: xr.Dataset) -> dict[str, str]:
    """Return the attributes from which `refit` takes its model."""
    model = Model.of(post)
    terms = {"implied": json.dumps({"terms": model.implied["terms"]})} if model.terms else {}
    return {"method": post.method, "settings": json.dumps(model.options), **terms}


def lead_cells(
    post: xr.Dataset, draws: BetaDraws, chosen: NDArray[np.bool_] | None = None
) -> dict[int, Places]:
    """Return the cells that stand for certain effects which a selection misses, each with its linked genes.

    The selection is by default the median probability model.
    """
    if not distinct(post, "linkage"):
        return {}
    inclusion, terms, width = (
        draws.inclusion().reshape(draws.shape[2:]),
        terms_of(post),
        draws.shape[3],
    )
    chosen = inclusion >= 0.5 if chosen is None else chosen.reshape(inclusion.shape).copy()
    leads: dict[int, Places] = {}

    def take(genes: Places, effects: NDArray[np.bool_]) -> None:
        """Take the most probable of these cells. A factor's levels that enter together stay so."""
        own = inclusion[genes] * effects
        if not (chosen[genes] & effects).any():
            # A locus stays on one gene, so that a refit gives that gene its whole effect.
            best = (own.max(axis=1) + chosen[genes].any(axis=1)).argmax()
            for e in np.flatnonzero(own.max(axis=0) == own.max()):
                chosen[genes[best], e], leads[genes[best] * width + e] = True, genes

    for cells in find_sets(post, draws, 0.95, LEAST_CORRELATION).cells:
        take(cells // width, np.arange(width) == cells[0] % width)
    for locus in find_loci(post, draws, CERTAIN).to_dict("records"):
        for name, effects in terms.columns.items():
            if locus[name] >= CERTAIN:
                take(locus["places"], effects)
        take(locus["places"], np.ones(width, bool))
    return leads


def _families(post: xr.Dataset) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the effects that share a false discovery rate, and what each of them counts for."""
    terms = terms_of(post)
    if not Model.of(post).prior.rates_by_kind:
        return [(np.ones(len(terms.row), bool), np.ones(len(terms.row)))]
    weight = 1 / np.bincount(terms.row)[terms.row]  # a factor is one finding
    return [(own, weight[own]) for own in (~terms.interacts, terms.interacts)]


def selected_cells(draws: BetaDraws, method: Method) -> np.ndarray:
    """Apply a method's own rule, cell by cell."""
    if method.spike:
        return draws.inclusion() >= 0.5
    lower, upper = draws.quantiles([0.025, 0.975])
    chosen = ((lower > 0) | (upper < 0)).reshape(draws.shape[2:])
    return (chosen | method.prior.selects_genes & chosen.any(axis=1, keepdims=True)).ravel()


def count_selected(selected: xr.DataArray) -> int:
    """Count a selection's effects, of which a curve is one."""
    return int(selected.isel(effect=~is_further_part(selected.effect)).sum())


def overlap(selections: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """Count the main effects and the interactions that each pair of methods shares.

    Parameters
    ----------
    selections
        Results of `select`, by name. They are matched by label, and may cover different genes.

    Returns
    -------
    xarray.DataArray
        Over ``(kind, model, other)``, where ``kind`` is ``"main"`` or ``"interaction"``. The
        diagonal holds each method's own count.
    """
    if not isinstance(selections, Mapping) or not selections:
        raise ValueError("`selections` must map at least one name to a result of select(post).")
    checked = [as_selection(s, f"selections[{name!r}]") for name, s in selections.items()]
    if any(index.has_duplicates for s in checked for index in s.indexes.values()):
        raise ValueError("`selections` have repeated labels, and cannot be matched. Rename them.")
    aligned = xr.align(
        *(s.reset_coords(drop=True) for s in checked), join="outer", fill_value=False
    )
    chosen = np.array([selected.values for selected in aligned], int) * ~is_further_part(
        aligned[0].effect
    )
    is_main = np.isin(aligned[0].effect, [MAIN, f"dominance[{MAIN}]"])
    counts = [np.einsum("age,bge->ab", *[chosen[..., kind]] * 2) for kind in (is_main, ~is_main)]
    coords = {"kind": [MAIN, "interaction"], "model": list(selections), "other": list(selections)}
    return xr.DataArray(np.array(counts), coords, tuple(coords), name="shared")
