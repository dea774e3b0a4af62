"""Point estimates and credible intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .data.factors import Column, columns_of, level_name, match_levels
from .data.indices import is_index, is_trial, trial_name
from .errors import few, probability, suggestion
from .posterior.checking import as_posterior, require_unique
from .posterior.draws import BetaDraws, require_finite
from .posterior.records import findings
from .posterior.trials import trials_joined
from .schema import DRAW_DIMS, MAIN, cells_of
from .selection import select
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


def _effect_weights(column: Column, values: Any, fitted: list[Column]) -> Any:
    """Return the values that a column of E takes at the given values of its factor."""
    if column.level:
        levels = [level_name(value) for value in values.tolist()]
        return match_levels(levels, fitted, "at") == column.level
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"`at` must give numbers for {column.factor!r}, not {few(values)}.")
    return values


def _in_trials(post: xr.Dataset, at: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Return the trial's columns and its indices, averaged over the trials that `at` names."""
    name = trial_name(post) if is_trial(post, "env").any() else ""
    parts = [name] if name in at else name.split(" × ")
    if not name or not at.keys() & set(parts):
        return {}
    labels, matches = post.trial.values.tolist(), xr.ones_like(post.trial, bool)
    for i, part in enumerate(parts):
        if part in at:
            own = [label.split(" × ")[i] if len(parts) > 1 else label for label in labels]
            known = [Column(part, part, level, own[0]) for level in sorted({*own} - {own[0]})]
            wanted = match_levels(list(map(level_name, at[part].values.tolist())), known, "at")
            matches = matches & (at[part].copy(data=wanted) == post.trial.copy(data=own))
    if not matches.any("trial").all():
        raise ValueError(f"`at` names a {name} that the fit has not seen. It has {few(labels)}.")
    means = (matches * post.env_by_trial).sum("trial") / matches.sum("trial")
    columns = zip(columns_of(post, "env"), is_index(post) | is_trial(post, "env"), strict=True)
    return {
        column.label: means.sel(env=column.label).reset_coords(drop=True)
        for column, is_set in columns
        if is_set and (column.factor in parts or column.factor not in at)
    }


def _env_at(post: xr.Dataset, at: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Return the values of the columns of E that `at` sets."""
    fitted, found = columns_of(post, "env"), _in_trials(post, at)
    for factor, values in at.items():
        own = [column for column in fitted if column.factor == factor]
        if not own and not (found and factor in trial_name(post).split(" × ")):
            hint = suggestion(factor, [column.factor for column in fitted])
            raise ValueError(f"`at` names {factor!r}, which is not an E factor. {hint}")
        for column in (column for column in own if column.label not in found):
            found[column.label] = values.copy(data=_effect_weights(column, values.values, own))
    return found


def gene_effect(
    post: xr.Dataset, gene: str, at: Mapping[str, Any] | None = None, *, prob: float = 0.95
) -> xr.Dataset:
    """Return a gene's effect, per unit of the gene, at chosen values of E.

    It is β_main + Σ β_l (E_l − mean of E_l), computed draw by draw. With amplification a, each β_l
    has a_l β_main added.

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
    post = post.isel(gene=post.indexes["gene"] == gene)
    if lost := [k for k in findings(post, "variables") if k in NEEDED and k not in post]:
        raise ValueError(f"`post` has lost {few(lost)}, which a gene's effect needs.")
    post = trials_joined(post)
    require_unique(post, "gene", "effect", "env")
    (beta,), at = computed(post.beta[:, :, 0].reset_coords(drop=True)), at or {}
    require_finite(beta.values)
    dims = {f"at{i}": factor for i, factor in enumerate(at)}
    lists = {dim: np.atleast_1d(np.asarray(at[factor])) for dim, factor in dims.items()}
    env = _env_at(post, {dims[dim]: xr.DataArray(v, {dim: v}, dim) for dim, v in lists.items()})
    if absent := [label for label in (MAIN, *env) if label not in post.indexes["effect"]]:
        raise ValueError(f"`post` lacks the effects {few(absent)}. Keep them, under those labels.")
    effect = main = beta.sel(effect=MAIN, drop=True)
    for label, values in env.items():
        slope = beta.sel(effect=label, drop=True)
        if "amplification" in post:
            slope = slope + main * post.amplification.sel(env=label, drop=True)
        effect = effect + slope * (values - post.env_mean.sel(env=label).item())
    single = [dim for dim, factor in dims.items() if np.ndim(at[factor]) == 0]
    effect = effect.transpose(..., *dims).squeeze(single)
    draws = ("chain", "draw")
    bounds = effect.quantile(levels, draws).assign_coords(quantile=BOUNDS).to_dataset("quantile")
    result = xr.Dataset({"median": effect.median(draws), **bounds, "mean": effect.mean(draws)})
    dims = {dim: f"{factor}_value" if factor in result else factor for dim, factor in dims.items()}
    return result.rename(dims).drop_attrs().assign_attrs(gene=gene, prob=prob)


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
        A row for each gene with a selected effect, and NaN for its other effects.
    """
    post = as_posterior(post)
    chosen = cells_of(
        select(post) if selected is None else selected, post.gene.values, post.effect.values
    )
    medians = BetaDraws.of(post).quantiles([0.5]).reshape(chosen.shape)
    table = pd.DataFrame(
        np.where(chosen, medians, np.nan), post.indexes["gene"], post.indexes["effect"]
    )
    return table[chosen.any(axis=1)]
