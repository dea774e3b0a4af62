"""How large a gene's or a locus's effect is, and at which E."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats
from ..errors import InterpretationWarning, few, suggestion, warn
from ..model.adjustments.dominance import dominance
from ..posterior.checking import as_posterior, require_unique, terms_of, with_spike
from ..posterior.draws import BetaDraws, require_finite
from ..posterior.records import findings, fitted_labels
from ..posterior.slices import OF_EFFECTS, require_whole
from ..schema import DRAW_DIMS
from ..system.lazy import computed
from .bounds import summarised, tails
from .environments import env_at, observed_offsets, offsets_at, usual_values
from .linkage import is_diluted, records_genotypes
from .loci import chosen_locus
from .locus_draws import Reaction, has_every_effect, recorded_averages, sizes, with_average

SURE = 0.9


def _with_amplification(post: xr.Dataset) -> xr.Dataset:
    if "amplification" in findings(post, "variables") and "amplification" not in post:
        raise ValueError("`post` has lost 'amplification', which a gene's effect needs.")
    return post


def _effect_draws(
    post: xr.Dataset, beta: Floats, at: Mapping[str, Any], *, dominance: bool = False
) -> tuple[xr.DataArray, dict[str, str]]:
    """Return the effect of (draw, effect) at values of E, and the factor of each new dimension."""
    if not isinstance(at, Mapping):
        raise TypeError(
            f"`at` must map factors to values, such as {{'age': [40, 60]}}, not {at!r}."
        )
    dims = {f"at{i}": factor for i, factor in enumerate(at)}
    lists = {dim: np.atleast_1d(np.asarray(at[factor])) for dim, factor in dims.items()}
    env = env_at(post, {dims[dim]: xr.DataArray(v, {dim: v}, dim) for dim, v in lists.items()})
    if absent := (reaction := Reaction.of(post)).terms.lacking(env):
        raise ValueError(f"`post` lacks the effects {few(absent)}. Keep them, under those labels.")
    sizes = {dim: len(values) for dim, values in lists.items()}
    offsets = np.full((math.prod(sizes.values()), post.sizes["env"]), np.nan)
    for label, values in env.items():
        place = post.indexes["env"].get_loc(label)
        offsets[:, place] = (
            values.variable.set_dims(sizes).values.ravel() - post.env_mean.values[place]
        )
    effect = (reaction.dominance_at if dominance else reaction.at)(beta, offsets)
    effect = effect.reshape(*post.intercept.shape, *sizes.values())
    single = [dim for dim, factor in dims.items() if np.ndim(at[factor]) == 0]
    return xr.DataArray(effect, lists, (*DRAW_DIMS, *dims)).squeeze(single), dims


def genotype_steps(post: xr.Dataset, gene: int) -> xr.Dataset | None:
    """Return how a gene and its dominance differ between each genotype and the first, if it has three."""
    ends = findings(post, "ranges")[-1:]
    if ends != [["", -1, 1]] and not records_genotypes(post):
        return None
    counts = np.arange(3) - (ends == [["", -1, 1]])
    centred = counts - post.gene_mean.values[gene]
    # Where the line was not fitted, Hardy-Weinberg proportions give it.
    slope = np.ravel(post.coords.get("dominance_slope", np.zeros(gene + 1)))[gene] or centred[1]
    coded = dominance(centred, 0.0, slope)
    steps = {
        "additive": ("genotype", counts - counts[0]),
        "dominance": ("genotype", coded - coded[0]),
    }
    return xr.Dataset(steps, {"genotype": counts})


def _by_genotype(
    post: xr.Dataset, beta: Floats, at: Mapping[str, Any], gene: int, by: str | None
) -> tuple[xr.DataArray, dict[str, str]]:
    """Do as `_effect_draws` does, for each genotype against the first if `by` says so."""
    effect, names = _effect_draws(post, beta, at)
    if by is None:
        return effect, names
    if by != "genotype":
        raise ValueError(f"`by` must be 'genotype' or None, not {by!r}.")
    if (steps := genotype_steps(post, gene)) is None:
        raise ValueError("`by` is 'genotype', but the genes are not calls of three genotypes.")
    dominant = _effect_draws(post, beta, at, dominance=True)[0]
    return effect * steps.additive + dominant * steps.dominance, names


def gene_effect(
    post: xr.Dataset,
    gene: str,
    at: Mapping[str, Any] | None = None,
    *,
    by: str | None = None,
    prob: float = 0.95,
) -> xr.Dataset:
    """Return a gene's effect, per unit of the gene, at chosen values of E.

    It is β_main + Σ β_l (E_l − mean of E_l) plus any curve, computed draw by draw. With amplification a,
    each β_l has a_l β_main added. A draw that interacts and has no β_main gets one, as in `locus_effect`.

    Parameters
    ----------
    post
        A posterior.
    gene
        The gene's label.
    at
        A value or a list for any E factor, in the user's units and categories, such as
        ``{"age": [40, 60], "sex": "Male"}``. It is averaged over the other factors, which for a
        straight line is its value at their training means. But a trial has its own indices.
    by
        As in `locus_effect`.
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
    post = _with_amplification(post)
    require_unique(post, "gene", "effect", "env")
    (beta,) = computed(post.beta[:, :, 0].reset_coords(drop=True))
    require_finite(beta.values)
    if 0 < (beta != 0).any("effect").mean() < 0.6 and is_diluted(whole, gene):
        warn(
            f"{gene!r} shares its effect with the genes that are linked to it, so its own is too small, "
            "and often has a median of zero. locus_effect gives the whole.",
            InterpretationWarning,
        )
    flat = beta.values.reshape(-1, post.sizes["effect"])
    if known := recorded_averages(post).get(fitted_labels(post, "gene")[0]):
        require_whole(post, "the average of an effect that interacts", along=OF_EFFECTS)
        flat = with_average(flat, terms_of(post).main, *known)
    effect, factors = _by_genotype(post, flat, at or {}, 0, by)
    return summarised(effect, levels, factors).assign_attrs(gene=gene, prob=prob)


def locus_effect(
    post: xr.Dataset,
    locus: int | str,
    at: Mapping[str, Any] | str | None = None,
    *,
    by: str | None = None,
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
        A value or a list for any E factor, as in `gene_effect`. It is averaged over the others. A
        factor's name alone gives all its levels, or its 5th and 95th percentiles.
    by
        ``"genotype"`` gives each of the lead's genotypes against the first, with any dominance. Otherwise
        the effect is the average slope, per copy.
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
    post, levels = _with_amplification(with_spike(post, "A locus's effect")), tails(prob)
    if not has_every_effect(post):
        raise ValueError(
            f"`post` has the effects {few(post.effect.values)}, but a locus's needs them all, "
            "and every trial. Use the whole posterior, and select from the result."
        )
    if isinstance(at, str):
        at = {at: list(usual_values(post).get(at, {}).values())}
    row = chosen_locus(post, draws := BetaDraws.of(post), locus)
    flat = next(sizes(post, draws, [row.places]))
    effect, names = _effect_draws(post, flat, at or {})
    points = effect.values.reshape(len(flat), -1)
    effect = _by_genotype(post, flat, at or {}, row.places[0], by)[0] if by else effect
    result = summarised(effect, levels, names).assign(
        sign_change=Reaction.of(post).sign_change(flat, observed_offsets(post)),
        sign_change_at=np.mean((points.min(axis=1) < 0) & (points.max(axis=1) > 0)),
    )
    allele = {"counted_allele": row.counted_allele} if "counted_allele" in row else {}
    return result.assign_attrs(locus=int(row.name), gene=row.lead, prob=prob, **allele)


def effects_by_level(
    post: xr.Dataset, draws: BetaDraws, loci: pd.DataFrame, copies: int = 0
) -> pd.DataFrame:
    """Return a row for each of `find_loci`'s loci and each level of each factor, or its low and high value.

    The effect is the slope, or that of so many `copies` against none. `positive` is the probability of that
    sign, and `negative` of the other.
    """
    rows, usual = [], usual_values(post) if has_every_effect(post) else {}
    offsets = {
        factor: offsets_at(post, factor, list(named.values())) for factor, named in usual.items()
    }
    reaction = Reaction.of(post)
    for (locus, genes), beta in zip(
        loci.places.items(), sizes(post, draws, list(loci.places)), strict=True
    ):
        steps = genotype_steps(post, genes[0]) if copies else None
        for factor, named in usual.items():
            effect = reaction.at(beta, offsets[factor])
            if steps is not None:
                dominant = reaction.dominance_at(beta, offsets[factor])
                effect = effect * copies + dominant * steps.dominance.values[copies]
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
