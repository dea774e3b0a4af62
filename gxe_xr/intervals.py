"""Point estimates and credible intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .errors import InterpretationWarning, few, probability, suggestion, warn
from .findings.environments import env_at
from .findings.linkage import is_diluted
from .findings.locus_draws import recorded_averages, summed, with_average
from .posterior.checking import as_posterior, require_unique
from .posterior.draws import BetaDraws, require_finite
from .posterior.records import findings, fitted_labels
from .posterior.slices import OF_EFFECTS, require_whole
from .posterior.trials import trials_joined
from .schema import DRAW_DIMS, MAIN, cells_of
from .selection import lead_cells, select
from .system.lazy import computed

BOUNDS = ["lower", "upper"]
NEEDED = ("amplification", "trial_amplification")


def tails(prob: float) -> list[float]:
    """Return the quantile levels of an equal-tailed interval."""
    prob = probability("prob", prob)
    return [(1 - prob) / 2, (1 + prob) / 2]


def credible_interval(
    post: xr.Dataset, prob: float = 0.95, *, variable: str = "beta"
) -> xr.DataArray:
    """Return equal-tailed credible intervals, over all chains and draws.

    Parameters
    ----------
    post
        A posterior. Draws in which an effect is excluded count, as zeros.
    prob
        The probability inside the interval.
    variable
        The parameter, such as ``"beta"``, ``"theta"`` or ``"nu"``.

    Returns
    -------
    xarray.DataArray
        Over the parameter's own dimensions and ``bound``, which is ``"lower"`` or ``"upper"``.
    """
    post, levels = as_posterior(post), tails(prob)
    if variable not in post.data_vars:
        raise ValueError(f"`variable` {variable!r} is not in `post`. {suggestion(variable, post)}")
    if variable == "beta":
        draws = BetaDraws.of(post)
        bounds = [draws.label(values, "beta") for values in draws.quantiles(levels)]
    else:
        if not set(DRAW_DIMS) <= set(post[variable].dims) or post[variable].isnull().any():
            raise ValueError(
                f"`post.{variable}` must have a value, not NaN, for each chain and draw."
            )
        values = post[variable].transpose(*DRAW_DIMS, ...)
        template = values.isel(chain=0, draw=0, drop=True)
        bounds = [template.copy(data=q) for q in np.quantile(values, levels, axis=(0, 1))]
    interval = xr.concat(bounds, "bound").assign_coords(bound=BOUNDS).transpose(..., "bound")
    return interval.assign_attrs(prob=prob)


def with_amplification(post: xr.Dataset) -> xr.Dataset:
    """Refuse a posterior that had amplification and has lost it."""
    if lost := [k for k in findings(post, "variables") if k in NEEDED and k not in post]:
        raise ValueError(f"`post` has lost {few(lost)}, which a gene's effect needs.")
    return post


def effect_draws(
    post: xr.Dataset, beta: xr.DataArray, at: Mapping[str, Any]
) -> tuple[xr.DataArray, dict[str, str]]:
    """Return the effect of (chain, draw, effect) at values of E, and the factor of each new dimension."""
    if not isinstance(at, Mapping):
        raise TypeError(
            f"`at` must map factors to values, such as {{'age': [40, 60]}}, not {at!r}."
        )
    dims = {f"at{i}": factor for i, factor in enumerate(at)}
    lists = {dim: np.atleast_1d(np.asarray(at[factor])) for dim, factor in dims.items()}
    env = env_at(post, {dims[dim]: xr.DataArray(v, {dim: v}, dim) for dim, v in lists.items()})
    if absent := [label for label in (MAIN, *env) if label not in post.indexes["effect"]]:
        raise ValueError(f"`post` lacks the effects {few(absent)}. Keep them, under those labels.")
    effect = main = beta.sel(effect=MAIN, drop=True)
    for label, values in env.items():
        slope = beta.sel(effect=label, drop=True)
        if "amplification" in post:
            slope = slope + main * post.amplification.sel(env=label, drop=True)
        effect = effect + slope * (values - post.env_mean.sel(env=label).item())
    single = [dim for dim, factor in dims.items() if np.ndim(at[factor]) == 0]
    return effect.transpose(..., *dims).squeeze(single), dims


def summarised(draws: xr.DataArray, levels: list[float], factors: Mapping[str, str]) -> xr.Dataset:
    """Return the median, the bounds and the mean, with dimensions renamed after their factors."""
    bounds = draws.quantile(levels, DRAW_DIMS).assign_coords(quantile=BOUNDS).to_dataset("quantile")
    result = xr.Dataset(
        {"median": draws.median(DRAW_DIMS), **bounds, "mean": draws.mean(DRAW_DIMS)}
    )
    names = {
        dim: f"{factor}_value" if factor in result else factor for dim, factor in factors.items()
    }
    return result.rename(names).drop_attrs()


def gene_effect(
    post: xr.Dataset, gene: str, at: Mapping[str, Any] | None = None, *, prob: float = 0.95
) -> xr.Dataset:
    """Return a gene's effect, per unit of the gene, at chosen values of E.

    It is β_main + Σ β_l (E_l − mean of E_l), computed draw by draw. With amplification a, each β_l
    has a_l β_main added. A draw that interacts and has no β_main gets one, as in `locus_effect`.

    Parameters
    ----------
    post
        A posterior.
    gene
        The gene's label.
    at
        A value or a list for any E factor, in the user's units and categories, such as
        ``{"age": [40, 60], "sex": "Male"}``. Other factors are held at their training means,
        but a trial has its own indices.
    prob
        The probability inside the interval.

    Returns
    -------
    xarray.Dataset
        ``median``, ``lower``, ``upper`` and ``mean``, with a dimension for each list in `at`. It is
        named after the factor, with ``_value`` added if that is one of these four names.
    """
    post, levels = as_posterior(post), tails(prob)
    if gene not in post.indexes["gene"]:
        raise ValueError(f"`gene` {gene!r} is not in `post`. {suggestion(gene, post.gene.values)}")
    whole, post = post, post.isel(gene=post.indexes["gene"] == gene)
    post = trials_joined(with_amplification(post))
    require_unique(post, "gene", "effect", "env")
    (beta,) = computed(post.beta[:, :, 0].reset_coords(drop=True))
    require_finite(beta.values)
    if 0 < (beta != 0).any("effect").mean() < 0.6 and is_diluted(whole, gene):
        warn(
            f"{gene!r} shares its effect with the genes that are linked to it, so its own is too small, "
            "and often has a median of zero. locus_effect gives the whole.",
            InterpretationWarning,
        )
    if known := recorded_averages(post).get(fitted_labels(post, "gene")[0]):
        require_whole(post, "the average of an effect that interacts", along=OF_EFFECTS)
        order = np.argsort(fitted_labels(post, "effect") != MAIN, kind="stable")
        beta = beta.isel(effect=order)
        flat = with_average(beta.values.reshape(-1, len(order)), known[0], known[1][order])
        beta = beta.copy(data=flat.reshape(beta.shape))
    effect, factors = effect_draws(post, beta, at or {})
    return summarised(effect, levels, factors).assign_attrs(gene=gene, prob=prob)


def estimate_table(post: xr.Dataset, selected: xr.DataArray | None = None) -> pd.DataFrame:
    """Return the paper's gene × effect table of posterior medians.

    Parameters
    ----------
    post
        A posterior.
    selected
        The effects to show. The default is ``select(post)``.

    Returns
    -------
    pandas.DataFrame
        A row for each gene with a selected effect, and NaN for its other effects. A lead that stands for
        linked genes has their effects too, as in `locus_effect`.
    """
    post = as_posterior(post)
    chosen = cells_of(
        select(post) if selected is None else selected, post.gene.values, post.effect.values
    )
    medians = (draws := BetaDraws.of(post)).quantiles([0.5]).reshape(chosen.shape)
    leads = {
        divmod(cell, chosen.shape[1]): genes for cell, genes in lead_cells(post, draws).items()
    }
    shared = [
        np.append(j, genes[~chosen[genes, e] & (genes != j)]) for (j, e), genes in leads.items()
    ]
    for (j, e), each in zip(leads, summed(post, draws, shared) if leads else (), strict=True):
        medians[j, e] = np.median(each[:, [e]].toarray())
    table = pd.DataFrame(
        np.where(chosen, medians, np.nan), post.indexes["gene"], post.indexes["effect"]
    )
    return table[chosen.any(axis=1)]
