"""How much of a trait's variance each part of the model explains."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import sparse

from ..arrays import Floats
from ..data.levels import one_sided_levels
from ..errors import InterpretationWarning, warn
from ..findings.bounds import summarised, tails
from ..findings.loci import find_loci
from ..model import Model
from ..model.adjustments import EVERY
from ..model.adjustments.interface import BACKGROUND, BACKGROUND_BY_E
from ..model.terms import Terms
from ..posterior.checking import with_spike
from ..posterior.draws import BetaDraws
from ..posterior.records import shared_model
from ..posterior.slices import require_whole
from ..system.encoding import digest
from ..system.memory import batches
from .noise import Noise
from .predictors import Predictors

MOST_DRAWS, RECORDED_DRAWS = 1000, 200
MOST_SAMPLES = 5000  # for the record, and for each locus
GENES, INTERACTIONS, TOTAL = "genes", "G×E", "fitted"
Parts = Iterator[tuple[str, Any]]  # terms, each over (draw, sample)


def _of_genes(
    predictors: Predictors, beta: sparse.csc_array, rows: Any, part: slice, genes: Any
) -> Parts:
    post, env, terms = predictors.post, predictors.new.env[part], predictors.new.terms
    basis, is_squared = terms.basis(env), terms.is_squared.tolist()
    coded = {k: predictors.coded(genes, part, is_squared=k) for k in set(is_squared)}

    def fitted(e: Any) -> Floats:
        return (beta[:, genes * len(terms.effects) + e] @ coded[is_squared[e]]) * basis[:, e]

    for i, term in enumerate(terms.rows):
        if term.effects:
            yield term.label, sum(map(fitted, np.flatnonzero(terms.row == i)))
    if "amplification" in post:
        yield (
            "amplification",
            fitted(terms.main) * (predictors.draws("amplification")[rows] @ env.T),
        )


def _of_the_rest(predictors: Predictors, rows: Any, part: slice) -> Parts:
    post, new = predictors.post, predictors.new
    for name, variable, values in [
        ("environment", "theta", new.env),
        ("covariates", "alpha", new.covariates),
    ]:
        if values.shape[1]:
            yield name, predictors.draws(variable)[rows] @ values[part].T
    for each in (each for whole in EVERY.values() for each in whole.parts):
        if each.columns and each.variable in post:
            draws, columns = predictors.draws(each.variable)[rows], each.columns(post, new, part)
            terms = (
                each.terms_of(post, new.terms)
                if each.terms_of
                else np.full(draws.shape[1], "environment")
            )
            for term in dict.fromkeys(terms.tolist()):
                yield term, (draws * (terms == term)) @ columns.T


def _kind(term: str, terms: Terms) -> str | None:
    if term in (BACKGROUND, *terms.labels[~terms.interacts]):
        return GENES
    return INTERACTIONS if term in ("amplification", BACKGROUND_BY_E, *terms.labels) else None


def _variances(
    predictors: Predictors, beta: sparse.csc_array, rows: Any, genes: Any = None
) -> dict[str, Floats]:
    """Return each term's variance over the samples, draw by draw. With `genes`, only those genes' terms."""
    n, is_whole = len(predictors.fixed), genes is None
    genes = (
        np.unique(np.flatnonzero(np.diff(beta.indptr)) // predictors.post.sizes["effect"])
        if is_whole
        else genes
    )
    sums: dict[str, Any] = defaultdict(float)
    for part in batches(n, max(len(genes), 4 * beta.shape[0])):
        values: dict[str, Any] = defaultdict(float)
        rest = _of_the_rest(predictors, rows, part) if is_whole else ()
        for term, fitted in (*_of_genes(predictors, beta, rows, part, genes), *rest):
            for name in filter(None, (term, _kind(term, predictors.new.terms), TOTAL)):
                values[name] = values[name] + fitted
        for name, fitted in values.items():
            sums[name] = sums[name] + np.array(
                [fitted.sum(axis=1), np.einsum("di,di->d", fitted, fitted)]
            )
    return {
        name: np.maximum(squares / n - (total / n) ** 2, 0)
        for name, (total, squares) in sums.items()
    }


def _of_the_trait(predictors: Predictors, rows: Any, fitted: Floats) -> Any:
    """Return the outcome's variance, or that of the fit and its noise if the outcome is not seen whole."""
    if not Model.of(predictors.post).trait.settled:
        return predictors.data.y.values.var()
    require_whole(predictors.post, "the variance of an outcome that is not seen whole")
    noise, levels = Noise.of(predictors, rows, slice(MOST_SAMPLES)), (np.arange(500) + 0.5) / 500
    return fitted + np.atleast_2d(noise.law.ppf(levels)).var(axis=1) * (noise.scale**2).mean(axis=1)


def _some(data: xr.Dataset) -> xr.Dataset:
    n = data.sizes["sample"]
    return (
        data
        if n <= MOST_SAMPLES
        else data.isel(sample=np.sort(np.random.default_rng(0).permutation(n)[:MOST_SAMPLES]))
    )


def _informative(data: xr.Dataset, post: xr.Dataset) -> xr.Dataset:
    """Leave out any level whose outcomes are all of one class. Its own effect has no finite size."""
    trait = Model.of(post).trait
    if not trait.settled:
        return data
    side, kept = trait.known_sides(trait.modelled(data))[1], np.ones(data.sizes["sample"], bool)
    for *_, rows in one_sided_levels(data, side):
        kept &= ~rows
    return data if kept.all() or not kept.any() else data.isel(sample=kept)


def _shares(
    predictors: Predictors, draws: BetaDraws, most: int
) -> tuple[dict[str, Floats], Any, slice]:
    """Return the terms' shares, the variance that they are shares of, and the draws that were used."""
    rows = slice(None, None, -(-draws.matrix.shape[0] // most))
    variances = _variances(predictors, draws.matrix[rows], rows)
    total = _of_the_trait(predictors, rows, variances.pop(TOTAL))
    return {term: variance / total for term, variance in variances.items()}, total, rows


def record_shares(predictors: Predictors, draws: BetaDraws) -> list[list[Any]]:
    """List each term and kind with its median and 95% interval, roughly, for a chain's record."""
    if (data := _some(_informative(predictors.data, predictors.post))) is not predictors.data:
        predictors = Predictors.matched(predictors.post, data)
    shares = _shares(predictors, draws, RECORDED_DRAWS)[0]
    return [
        [term, *np.quantile(each, [0.5, *tails(0.95)]).clip(max=1).round(4).tolist()]
        for term, each in shares.items()
    ]


def variance_explained(
    post: xr.Dataset,
    data: xr.Dataset,
    *,
    by: Literal["term", "kind", "locus"] = "term",
    prob: float = 0.95,
) -> xr.Dataset:
    """Return the shares of the trait's variance that main effects, interactions and the background explain.

    A share, from 0 to 1, is the variance of one part of the fitted values, over these samples, divided by
    the trait's. Parts that are correlated, as when genes go with E, overlap, and their shares then do not
    add up. For a binary or censored trait the variance is that of the model's own scale: log odds, or log
    time. A level with only cases, only controls or only censored outcomes is left out.

    Parameters
    ----------
    post
        A posterior.
    data
        The data that it was fitted to.
    by
        ``"term"`` gives ``main``, ``interaction[sex]`` and so on for the genes that the model finds, and
        ``amplification``. Effects too small to find are in ``background`` and ``background × E``, if the
        fit has kinship or repeated individuals. Then come ``groups``, ``environment`` and ``covariates``.
        ``"kind"`` gives two totals, ``genes`` and ``G×E``, each with its background. ``"locus"`` divides
        the genes' terms among the rows of `loci`, on up to 5,000 samples.
    prob
        The probability inside the interval.

    Returns
    -------
    xarray.Dataset
        ``median``, ``lower``, ``upper`` and ``mean``, over ``term``, and perhaps ``locus``.
    """
    if by not in ("term", "kind", "locus", None):
        raise ValueError(f"`by` must be 'term', 'kind' or 'locus', not {by!r}.")
    levels, predictors = tails(prob), Predictors.matched(post, data)
    if np.isnan(predictors.data.y.values).any() or predictors.data.sizes["sample"] < 2:
        raise ValueError(
            "`data` needs the outcome of several samples. Pass the data that `post` was fitted to."
        )
    fitted_to = (shared_model(predictors.post) or {}).get("data", {}).get("y")
    if fitted_to not in (None, digest(predictors.data.y.values.astype(float))):
        warn(
            "`data` has other outcomes than `post` was fitted to, or has them in another order. Shares of "
            "another trait, or within one environment, mean nothing, and can exceed 1.",
            InterpretationWarning,
        )
    if (kept := _informative(predictors.data, predictors.post)) is not predictors.data:
        predictors = Predictors.matched(post, kept)
    shares, total, rows = _shares(predictors, draws := BetaDraws.of(predictors.post), MOST_DRAWS)
    terms = [term for term in shares if (term in (GENES, INTERACTIONS)) == (by == "kind")]
    found = xr.DataArray(
        np.array([shares[term] for term in terms]), {"term": terms}, ("term", "draw")
    )
    if by == "locus":
        table = find_loci(with_spike(predictors.post, "A share by locus"), draws)
        some, beta = Predictors.matched(post, _some(predictors.data)), draws.matrix[rows]
        terms = [
            term
            for term in terms
            if _kind(term, some.new.terms) and not term.startswith(BACKGROUND)
        ]
        each = [
            [own[term] / total for term in terms]
            for own in (_variances(some, beta, rows, genes) for genes in table.places)
        ]
        coords = {"locus": table.index, "term": terms, "lead": ("locus", table.lead.to_numpy(str))}
        found = xr.DataArray(
            np.reshape(each, (len(table), len(terms), beta.shape[0])),
            coords,
            ("locus", "term", "draw"),
        )
    return summarised(found.expand_dims("chain"), levels, {}).assign_attrs(prob=prob)
