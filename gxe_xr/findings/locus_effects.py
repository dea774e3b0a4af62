"""How large a locus's effect is, and where."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import few
from ..intervals import effect_draws, summarised, tails, with_amplification
from ..posterior.checking import with_spike
from ..posterior.draws import BetaDraws
from ..posterior.trials import trials_joined
from ..schema import DRAW_DIMS
from .environments import observed_offsets, offsets_at, usual_values
from .loci import chosen_locus
from .locus_draws import has_every_effect, sign_change, sizes, slopes_in_env

SURE = 0.9


def locus_effect(
    post: xr.Dataset,
    locus: int | str,
    at: Mapping[str, Any] | str | None = None,
    *,
    prob: float = 0.95,
) -> xr.Dataset:
    """Return a locus's whole effect at chosen values of E, and the probability that it changes sign.

    Linked SNPs share an effect, so that each alone can have a median of zero. This adds up those of the
    locus's SNPs, draw by draw, each times its regression on the lead SNP. The result is what one more
    copy of the lead's counted allele goes with, or one unit of the lead if G is coded otherwise.

    Whether a locus has a main effect and how large that is are two questions. In the draws in which it
    interacts and has none, its average effect is drawn from what the data say of it, with no spike. The
    paper's model is left as it is.

    Parameters
    ----------
    post
        The posterior of a spike-and-slab method.
    locus
        A row of `loci`, or the name of one of a locus's genes.
    at
        A value or a list for any E factor, as in `gene_effect`. Other factors are at their means. A
        factor's name alone gives all its levels, or its 5th and 95th percentiles.
    prob
        The probability inside the interval.

    Returns
    -------
    xarray.Dataset
        ``median``, ``lower``, ``upper`` and ``mean``, as from `gene_effect`. ``sign_change`` is the
        probability that the effect is positive in one of the observed environments and negative in
        another. ``sign_change_at`` is the same among the values of `at`. An effect that is nil in several
        environments often has both signs by chance, so read these beside the intervals.
    """
    post, levels = with_amplification(with_spike(post, "A locus's effect")), tails(prob)
    if not has_every_effect(post := trials_joined(post)):
        raise ValueError(
            f"`post` has the effects {few(post.effect.values)}, but a locus's needs them all, "
            "in their order, and every trial. Use the whole posterior, and select from the result."
        )
    if isinstance(at, str):
        at = {at: list(usual_values(post).get(at, {}).values())}
    row = chosen_locus(post, draws := BetaDraws.of(post), locus)
    flat = next(sizes(post, draws, [row.places]))
    beta = xr.DataArray(
        flat.reshape(*draws.shape[:2], -1), {"effect": post.effect.values}, (*DRAW_DIMS, "effect")
    )
    effect, names = effect_draws(post, beta, at or {})
    points = effect.values.reshape(len(flat), -1)
    result = summarised(effect, levels, names).assign(
        sign_change=sign_change(flat, slopes_in_env(post, flat), observed_offsets(post)),
        sign_change_at=np.mean((points.min(axis=1) < 0) & (points.max(axis=1) > 0)),
    )
    allele = {"counted_allele": row.counted_allele} if "counted_allele" in row else {}
    return result.assign_attrs(locus=int(row.name), gene=row.lead, prob=prob, **allele)


def effects_by_level(post: xr.Dataset, draws: BetaDraws, loci: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each of `find_loci`'s loci and each level of each factor, or its low and high value.

    `positive` is the probability of that sign, and `negative` of the other.
    """
    rows, usual = [], usual_values(post) if has_every_effect(post) else {}
    offsets = {
        factor: offsets_at(post, factor, list(named.values())) for factor, named in usual.items()
    }
    for locus, beta in zip(loci.index, sizes(post, draws, list(loci.places)), strict=True):
        for factor, named in usual.items():
            effect = beta[:, :1] + slopes_in_env(post, beta) @ offsets[factor].T
            figures = [
                *np.quantile(effect, [0.5, *tails(0.95)], axis=0),
                (effect > 0).mean(0),
                (effect < 0).mean(0),
            ]
            labels = [k if k == v else f"{k} ({v:.4g})" for k, v in named.items()]
            rows += [(locus, factor, *values) for values in zip(labels, *figures, strict=True)]
    return pd.DataFrame(
        rows,
        columns=["locus", "factor", "level", "median", "lower", "upper", "positive", "negative"],
    )


def pattern(levels: pd.DataFrame) -> str:
    """Say how a locus's effect goes over one factor's rows of `effects_by_level`."""
    up, down = levels.level[levels.lower > 0].tolist(), levels.level[levels.upper < 0].tolist()
    if up and down:  # with many levels, one can have the other sign by chance
        doubt = 1 - min(levels.positive.max(), levels.negative.max())
        return "reverses" if doubt * len(levels) <= 1 - SURE else "may reverse"
    if len(clear := up + down) == len(levels):
        return "keeps its sign"
    if len(clear) == 1:
        return f"clear only in {clear[0]}"
    return f"clear in {len(clear)} of {len(levels)}, with one sign" if clear else "not clear in any"
