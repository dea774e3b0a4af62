"""Credible sets: correlated genes that together hold an effect."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.genotypes.alleles import looks_like_calls
from ..errors import probability
from ..model.cohort import Cohort
from ..posterior.checking import terms_of, with_spike
from ..posterior.draws import BetaDraws
from ..posterior.records import distinct, fitted_labels
from ..system.encoding import from_text, pack, to_text, unpack
from ..system.memory import evenly

# A posterior keeps the correlations among its most often included genes, where they are this strong.
MOST_GENES = 2000
LEAST_INCLUSION = 0.001
ALL_GENES = 500  # up to this many, all are kept
LEAST_CORRELATION = 0.5
OFTEN, NEARBY, WEAKEST = 0.01, 200, 0.1  # an inclusion probability, columns, and |r|
STORED_DIGITS = 4
COUNTED_INDIVIDUALS = 500
COLUMNS = ["effect", "probability", "min_correlation", "size", "lead", "genes"]


def _weak_pairs(
    signed: NDArray[np.int16], genes: NDArray[np.intp], inclusion: Floats
) -> NDArray[np.int16]:
    """List the weaker correlations among nearby genes that are often included, which a locus can join."""
    some = np.flatnonzero(inclusion[genes] >= OFTEN)
    size = np.abs(signed[np.ix_(some, some)]) / 10**STORED_DIGITS
    is_near = np.abs(np.subtract.outer(genes[some], genes[some])) <= NEARBY
    first, second = (
        some[i] for i in np.nonzero(is_near & (size >= WEAKEST) & (size < LEAST_CORRELATION))
    )
    return np.array([first, second, signed[first, second]], np.int16)


def record_linkage(draws: BetaDraws, cohort: Cohort) -> str:
    """Return what `credible_sets` and `loci` need to know of the genes, for a chain's record."""
    inclusion = draws.gene_inclusion()
    leaders = np.argsort(-inclusion, kind="stable")[:MOST_GENES]
    genes = np.sort(leaders[inclusion[leaders] >= LEAST_INCLUSION])
    genes = np.arange(len(inclusion)) if len(inclusion) <= ALL_GENES else genes
    genes = genes[cohort.genotypes.sd[genes] > 0]
    own = cohort.genotypes.take(genes)
    products = own.gram(np.sqrt(np.bincount(cohort.individual)))
    products *= 10**STORED_DIGITS / (cohort.n - 1)
    signed = np.tril(products.round(out=products).astype(np.int16), -1)
    del products
    first, second = np.nonzero(np.abs(signed) >= LEAST_CORRELATION * 10**STORED_DIGITS)
    pairs = np.array([first, second, np.abs(signed[first, second])], np.uint16)
    some = evenly(np.arange(len(cohort.first_rows)), COUNTED_INDIVIDUALS)
    record = pack(
        genes=np.array(cohort.data.gene.values[genes].tolist(), str),
        pairs=pairs,
        counts=len(genes) > 0 and looks_like_calls(cohort.calls(genes, some)),
        signs=np.packbits(signed[first, second] < 0),
        weak=_weak_pairs(signed, genes, inclusion),
        spread=(own.sd / own.sd.max(initial=1e-300)).astype(np.float32),
    )
    return to_text(record)


def records_genotypes(post: xr.Dataset) -> bool:
    """Tell whether the recorded genes looked like allele counts."""
    return any(unpack(from_text(text)).get("counts") for text in distinct(post, "linkage"))


def recorded_linkage(post: xr.Dataset, inclusion: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return the positions of the genes that can be in a set, and their absolute correlations."""
    records = [unpack(from_text(text)) for text in distinct(post, "linkage")]
    if not records:
        raise ValueError(
            "`post` has no record of its genes' linkage. It has lost its `chain_record` coordinate, "
            "or its genes were renamed without one."
        )
    labels = fitted_labels(post, "gene")
    recorded = np.isin(labels, np.concatenate([record["genes"] for record in records]))
    genes = np.flatnonzero((recorded & (inclusion > 0)) | (inclusion >= 0.5))
    matrix = np.eye(len(genes))
    for record in records:
        first, second, strength = record["pairs"]
        known = np.eye(len(record["genes"]) + 1)  # the last is for genes that this run left out
        known[first, second] = known[second, first] = strength / 10**STORED_DIGITS
        known[-1, -1] = 0
        places = pd.Index(record["genes"]).get_indexer(labels[genes])
        matrix = np.maximum(matrix, known[np.ix_(places, places)])
    return genes, matrix


def is_diluted(post: xr.Dataset, gene: str) -> bool:
    """Tell whether a gene's close proxies have an effect in most of the draws, by its record."""
    if not distinct(post, "linkage"):
        return False
    genes, correlation = recorded_linkage(post, inclusion := BetaDraws.of(post).gene_inclusion())
    own = post.gene.values[genes] == gene
    return bool(((correlation[own] >= 0.9) @ inclusion[genes] > 0.9).any())


def slopes_on_leads(post: xr.Dataset, regions: list[NDArray[np.intp]]) -> list[Floats]:
    """Return the regression of each of a region's genes on its first. It is 0 where none was recorded."""
    labels = fitted_labels(post, "gene")
    found = [np.eye(len(genes))[0] for genes in regions]
    for record in (unpack(from_text(text)) for text in distinct(post, "linkage")):
        size, (first, second, strength) = len(record["genes"]), record["pairs"]
        r = np.zeros((size + 1, size + 1), np.int16)  # the last is for genes that this run left out
        is_negative = np.unpackbits(record["signs"], count=len(first))
        r[first, second] = np.where(is_negative, -1, 1) * strength
        weak, spread = record["weak"], np.append(record["spread"], 1)
        r[weak[0], weak[1]] = weak[2]
        places = pd.Index(record["genes"]).get_indexer(labels)
        for genes, slopes in zip(regions, found, strict=True):
            own, lead = places[genes], places[genes[0]]
            new = (r[own, lead] + r[lead, own]) / 10**STORED_DIGITS * spread[own] / spread[lead]
            slopes += (slopes == 0) * new
    return found


def _grow(held: NDArray[np.bool_], linked: NDArray[np.bool_], prob: float) -> list[int]:
    """Grow a set from row 0 of (gene, draw) until it holds the effect often enough, or give up."""
    members, covered, allowed = [0], held[0].copy(), linked[0].copy()
    while covered.mean() < prob:
        gain = allowed * np.count_nonzero(held[:, ~covered], axis=1)
        if not gain.any():
            return []
        members.append(best := int(gain.argmax()))
        covered |= held[best]
        allowed &= linked[best]
    for member in members[::-1]:  # later genes can make an earlier one needless
        rest = [other for other in members if other != member]
        if held[rest].any(axis=0).mean() >= prob:
            members = rest
    return members


def find_sets(
    post: xr.Dataset, draws: BetaDraws, prob: float, min_correlation: float
) -> pd.DataFrame:
    """Find the credible sets of a checked posterior. `cells` has their places in `draws`."""
    genes, correlation = recorded_linkage(post, draws.gene_inclusion())
    linked, inclusion = correlation >= min_correlation, draws.inclusion()
    rows = []
    for e, effect in terms_of(post).shown(post.effect).items():
        cells = genes * draws.shape[3] + e
        unused, matrix = inclusion[cells].copy(), draws.matrix[:, cells].astype(bool)
        for lead in np.argsort(-unused, kind="stable"):
            if unused[lead] == 0 or unused[linked[lead]].sum() < prob:
                continue
            near = np.flatnonzero(linked[lead] & (unused > 0))
            near = np.concatenate([[lead], near[near != lead]])
            held = matrix[:, near].T.toarray()
            if found := _grow(held, linked[np.ix_(near, near)], prob):
                members = near[found][np.argsort(-unused[near[found]], kind="stable")]
                names: Any = tuple(post.gene.values[genes[members]].tolist())
                weakest = correlation[np.ix_(members, members)].min()
                chance = held[found].any(axis=0).mean()
                rows.append(
                    (str(effect), chance, weakest, len(names), names[0], names, cells[members])
                )
                unused[members] = 0
    table = pd.DataFrame(rows, columns=[*COLUMNS, "cells"])
    table = table.sort_values(["probability", "size"], ascending=[False, True], ignore_index=True)
    return table.rename_axis("set")


def credible_sets(
    post: xr.Dataset, prob: float = 0.95, *, min_correlation: float = LEAST_CORRELATION
) -> pd.DataFrame:
    """Find small sets of correlated genes of which at least one has an effect, with high probability.

    Ten SNPs in tight linkage can share a certain effect at a probability of 0.1 each, so that none is
    selected. Sets are grown greedily from the most probable gene, and do not overlap.

    Parameters
    ----------
    post
        The posterior of a spike-and-slab method.
    prob
        The least share of draws in which a gene of the set has the effect.
    min_correlation
        The least absolute correlation between any two genes of a set, from 0.5 to 1.

    Returns
    -------
    pandas.DataFrame
        A row per set, with ``effect``, ``probability``, ``min_correlation``, ``size``, the most
        probable gene as ``lead``, and all ``genes``. A gene that reaches `prob` alone is a set of one.
    """
    post = with_spike(post, "A credible set")
    if probability("min_correlation", min_correlation, closed=True) < LEAST_CORRELATION:
        raise ValueError(
            f"`min_correlation` must be at least {LEAST_CORRELATION}, not {min_correlation}: a "
            "posterior does not record weaker correlations."
        )
    return find_sets(post, BetaDraws.of(post), probability("prob", prob), min_correlation)[COLUMNS]
