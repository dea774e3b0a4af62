"""A locus's whole effect, draw by draw. Its SNPs share that, so each alone can have a median of zero."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Floats
from ..posterior.draws import BetaDraws
from ..posterior.records import findings, fitted_labels
from ..posterior.slices import OF_EFFECTS, cut_dims
from ..schema import MAIN
from .environments import observed_offsets, offsets_at, usual_values
from .linkage import slopes_on_leads

MOST_DRAWS = 2000  # for a table
MOST_SHARED = 0.9  # of what the data say of an average effect, that its interactions may take


def has_every_effect(post: xr.Dataset) -> bool:
    """Tell whether a posterior has the main effect and all of E, in their order."""
    is_in_order = post.effect.values.tolist() == [MAIN, *post.env.values.tolist()]
    return "env_mean" in post.coords and is_in_order and not set(cut_dims(post)) & set(OF_EFFECTS)


def _summed(draws: BetaDraws, genes: NDArray[np.intp], slopes: Floats) -> Any:
    effects = np.arange(draws.shape[3])
    own = draws.matrix[:, (genes[:, None] * len(effects) + effects).ravel()]
    return own @ sparse.kron(
        sparse.csc_array(slopes[:, None]), sparse.eye_array(len(effects)), "csc"
    )


def summed(post: xr.Dataset, draws: BetaDraws, regions: list[NDArray[np.intp]]) -> list[Any]:
    """Return each region's sparse (draw, effect): what its SNPs' effects come to, per unit of the first."""
    return list(map(partial(_summed, draws), regions, slopes_on_leads(post, draws, regions)))


def recorded_averages(post: xr.Dataset) -> dict[str, tuple[float, Floats]]:
    """Return `sampling.averages`' slope and curvatures by fitted gene, over the effects that are there."""
    effects = fitted_labels(post, "effect").tolist()
    return {
        each["gene"]: (each["slope"], np.array([each["curvature"].get(e, 0) for e in effects]))
        for each in findings(post, "averages")
    }


def with_average(beta: Floats, slope: float, curvature: Floats) -> Floats:
    """Give the draws of (draw, effect) that interact and have no main effect one, under a flat prior.

    The interactions give way to it, by as much as their own spread in those draws allows.
    """
    order = np.abs(beta).max(axis=1).argsort()  # so that no order of draws or effects matters
    rows = order[((beta[:, 0] == 0) & beta.any(axis=1))[order]]
    if not len(rows):
        return beta
    bare, beta = beta[rows], beta.copy()
    slope -= (bare.mean(axis=0) - beta[order].mean(axis=0)) @ curvature
    spread = bare - bare.mean(axis=0)
    shift = spread @ curvature @ spread / len(bare)
    shift /= max(shift @ curvature / (MOST_SHARED * curvature[0]), 1)
    precision = curvature[0] - shift @ curvature
    main = slope / precision + np.random.default_rng(0).normal(size=len(bare)) / np.sqrt(precision)
    beta[rows] -= np.outer(main, shift) * (bare != 0)
    beta[rows, 0] = main
    return beta


def sizes(post: xr.Dataset, draws: BetaDraws, regions: list[NDArray[np.intp]]) -> Iterator[Floats]:
    """Yield each region's dense (draw, effect), with an average effect wherever it interacts."""
    averages, labels = recorded_averages(post), fitted_labels(post, "gene")
    for genes, slopes in zip(regions, slopes_on_leads(post, draws, regions), strict=True):
        beta = _summed(draws, genes, slopes).toarray()
        for gene, per_lead in zip(labels[genes], slopes, strict=True):
            if per_lead and gene in averages:
                slope, curvature = averages[gene]
                beta = with_average(beta, slope / per_lead, curvature / per_lead**2)
                break
        yield beta


def slopes_in_env(post: xr.Dataset, beta: Floats, rows: Any = slice(None)) -> Floats:
    """Return (draw, column of E) from some draws of (draw, effect), with what amplification adds."""
    if "amplification" not in post:
        return beta[:, 1:]
    return (
        beta[:, 1:] + beta[:, :1] * post.amplification.values.reshape(-1, beta.shape[1] - 1)[rows]
    )


def sign_change(beta: Floats, slopes: Floats, parts: list[Floats]) -> float:
    """Return the share of draws in which the effect has both signs, over `observed_offsets`.

    A factor counts only where the locus interacts with it. Amplification alone scales an effect, and
    would turn one that is nil in some level into both signs.
    """
    main, shifts = beta[:, 0], [slopes * (beta[:, 1:] != 0) @ part.T for part in parts]
    least, most = (
        main + sum(extreme(each, axis=1) for each in shifts) for extreme in (np.min, np.max)
    )
    return float(np.mean((least < 0) & (most > 0)))


def effect_columns(
    post: xr.Dataset, draws: BetaDraws, regions: list[NDArray[np.intp]]
) -> dict[str, Floats]:
    """Return the columns of `loci` that give the effects' sizes, as posterior medians."""
    if not has_every_effect(post):
        return {}
    values, parts = usual_values(post), observed_offsets(post)
    names = [
        "effect",
        *(f"effect[{factor}={name}]" for factor, own in values.items() for name in own),
    ]
    offsets = [offsets_at(post, factor, list(own.values())) for factor, own in values.items()]
    points = np.vstack([np.zeros(post.sizes["env"]), *offsets])
    rows, table = slice(None, None, -(-draws.matrix.shape[0] // MOST_DRAWS)), []
    for each in sizes(post, draws, regions):
        slopes = slopes_in_env(post, beta := each[rows], rows)
        medians = np.median(beta[:, :1] + slopes @ points.T, axis=0)
        table.append([*medians, sign_change(beta, slopes, parts)])
    return dict(
        zip([*names, "sign_change"], np.reshape(table, (-1, len(names) + 1)).T, strict=True)
    )
