"""Point estimates and credible intervals."""

import numpy as np
import pandas as pd
import xarray as xr

from .errors import suggestion
from .findings.bounds import BOUNDS, tails
from .findings.locus_draws import summed
from .model import Method
from .model.terms import CURVE, is_further_part
from .posterior.checking import as_posterior, terms_of
from .posterior.draws import BetaDraws
from .schema import DRAW_DIMS, cells_of
from .selection import lead_cells, select, selected_cells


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
        linked genes has their effects too, as in `locus_effect`, which also gives any curve.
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
    return table.loc[chosen.any(axis=1), ~terms_of(post).has_basis(CURVE)]


def ranked_effects(
    post: xr.Dataset, draws: BetaDraws, prob: float, top: int | None = None
) -> pd.DataFrame:
    """Return the effects with their medians and intervals, most probable first and indexed by cell.

    A curve is one row, with no size. A rare term has rows only at the genes that have had it.
    """
    (mean, sd), inclusion = draws.moments(), draws.inclusion()
    median, lower, upper = draws.quantiles([0.5, *tails(prob)])
    selected = selected_cells(draws, Method.named(post.method))
    strength = np.abs(mean) / np.where(sd > 0, sd, 1)
    terms, cells = terms_of(post), np.lexsort((-strength, -inclusion))
    is_rare = np.array([term.odds is not None for term in terms.rows])[terms.row]
    is_hidden = is_further_part(terms.effects) | is_rare & (inclusion.reshape(draws.shape[2:]) == 0)
    genes, effects = np.divmod(cells := cells[~is_hidden.ravel()[cells]][:top], draws.shape[3])
    is_curve = terms.has_basis(CURVE)[effects]
    names = post.indexes["effect"][effects].where(~is_curve, terms.labels[effects])
    columns = {"gene": post.indexes["gene"][genes], "effect": names}
    columns |= {"inclusion": inclusion[cells], "selected": selected[cells]}
    sizes = {"median": median, "mean": mean, "sd": sd, "lower": lower, "upper": upper}
    return pd.DataFrame(
        columns | {k: np.where(is_curve, np.nan, v[cells]) for k, v in sizes.items()}, cells
    )
