"""Loci: regions of linked SNPs, and the probability that each holds an effect."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Floats
from ..data.indices import trial_name
from ..errors import probability, suggestion, whole_number
from ..model import Model
from ..posterior.checking import terms_of, with_spike
from ..posterior.draws import BetaDraws
from ..posterior.records import distinct, findings, fitted_labels
from ..readers.marker_maps import UNPLACED
from .across_traits import pooled
from .linkage import recorded_linkage, records_genotypes
from .locus_draws import effect_columns

Places = NDArray[np.intp]

LEAST_PROBABILITY = 0.05
TIGHT = 0.9  # SNPs as correlated as this are hard to tell apart, and stay together
EVIDENCE = 3.0  # a ratio of odds
STANDARD_ERRORS = 3.0
MOST_NOTES = 2
LEAST_SHOWN = 0.1  # for a rare term to get a column on a page
NEGLIGIBLE = 0.02  # the share of a region's probability that its fringe may lose
# How far from the lead a weakly correlated SNP may be. Maps do not name their unit.
BASE_PAIRS, CENTIMORGANS, LONGEST_GENETIC_MAP = 1e6, 20.0, 1e4


class Map(NamedTuple):
    """Each gene's chromosome and position: `UNPLACED` and NaN where they are not known."""

    chromosome: NDArray[np.str_]
    position: Floats

    @classmethod
    def of(cls, post: xr.Dataset) -> "Map":
        """Read a checked posterior."""
        size = post.sizes["gene"]
        return cls(
            post.chromosome.values.astype(str) if "chromosome" in post else np.full(size, UNPLACED),
            post.position.values.astype(float) if "position" in post else np.full(size, np.nan),
        )

    @property
    def is_physical(self) -> bool:
        """Whether the positions are in base pairs."""
        return bool((self.position > LONGEST_GENETIC_MAP).any())

    @property
    def reach(self) -> float:
        """The distance that counts as near."""
        return BASE_PAIRS if self.is_physical else CENTIMORGANS


def _prior_inclusion(post: xr.Dataset, draws: BetaDraws) -> float:
    """Return the probability that a gene has an effect, before its own data are seen."""
    any_effect = Model.of(post).prior.any_effect
    assert any_effect is not None
    try:
        return float(np.mean(any_effect(post, post.sizes["effect"])))
    except KeyError:  # the rates were dropped, and the share of included genes estimates the same
        return float(draws.gene_inclusion().mean())


def _totals(beta: sparse.csc_array, groups: list[Places]) -> sparse.csc_array:
    """Sum each group's absolute values as (draw, group), which is zero where it has no effect."""
    columns = np.concatenate([np.zeros(0, np.intp), *groups])
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    places = (np.arange(len(columns)), owners)
    members = sparse.csc_array((np.ones(len(columns)), places), shape=(len(columns), len(groups)))
    return sparse.csc_array(abs(beta[:, columns]) @ members)


def _shares(held: sparse.csc_array) -> Floats:
    return np.diff(held.indptr) / held.shape[0]


def joint_inclusion(draws: BetaDraws, groups: list[Places], effects: NDArray[np.bool_]) -> Floats:
    """Return the share of draws in which any gene of each group has any of these effects."""
    cells = [(genes[:, None] * len(effects) + np.flatnonzero(effects)).ravel() for genes in groups]
    return _shares(_totals(draws.matrix, cells))


def _blocks(tight: NDArray[np.bool_], inclusion: Floats) -> list[Places]:
    """Give each SNP, best first, those in tight linkage with it that are still free."""
    free, order, blocks = np.ones(len(tight), bool), np.argsort(-inclusion, kind="stable"), []
    for lead in order:
        if free[lead]:
            blocks.append(order[(free & tight[lead])[order]])
            free[blocks[-1]] = False
    return blocks


def _stand_in(held: sparse.csc_array, covered: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell which columns are held much more often in the draws that are not covered."""
    n, rest, each = len(covered), np.mean(~covered), _shares(held)
    alone = (~covered).astype(float) @ held / n
    error = np.sqrt(each * (1 - each) * rest * (1 - rest) / n)
    is_clear = alone - each * rest > STANDARD_ERRORS * error + 1e-12
    return is_clear & (alone * (1 - rest) >= EVIDENCE * (each - alone) * rest)


def find_regions(post: xr.Dataset, draws: BetaDraws) -> list[Places]:
    """Return the positions of each region's genes, most probable first, for a checked posterior."""
    inclusion, effects, where = draws.gene_inclusion(), draws.shape[3], Map.of(post)
    genes, correlation = recorded_linkage(post, inclusion)
    inclusion, reach = inclusion[genes], where.reach
    chromosome, position = where.chromosome[genes], where.position[genes]
    if "chromosome" in post:
        placed = chromosome != UNPLACED
        position[~placed] = np.nan
        for lost in np.flatnonzero(~placed & (correlation @ placed > 0)):
            chromosome[lost] = chromosome[np.argmax(correlation[lost] * placed)]
        correlation[chromosome[:, None] != chromosome] = 0

    blocks = _blocks(correlation >= TIGHT, inclusion)
    cells = [(genes[block, None] * effects + np.arange(effects)).ravel() for block in blocks]
    held = _totals(draws.matrix, cells).astype(bool)
    chance, heads = _shares(held), np.array([block[0] for block in blocks], np.intp)
    by_prior = 1 - (1 - _prior_inclusion(post, draws)) ** np.array([len(block) for block in blocks])
    supported = chance * (1 - by_prior) >= EVIDENCE * by_prior * (1 - chance)
    linked = (correlation[np.ix_(heads, heads)] > 0) | np.eye(len(heads), dtype=bool)
    chromosome, position = chromosome[heads], position[heads]

    # What joins must have evidence of its own, or replace the region in the draws. Noise does
    # neither, and the probabilities of replacements sum to at most 1, so regions cannot chain.
    free, numbers, regions = np.ones(len(blocks), bool), np.arange(len(blocks)), []
    for first in np.lexsort((-chance, ~supported)):
        if not free[first]:
            continue
        near = (chromosome == chromosome[first]) & (np.abs(position - position[first]) <= reach)
        joining = np.flatnonzero(free & linked[first] & (supported | (numbers == first)))
        members, covered = [], np.zeros(held.shape[0], bool)
        while len(joining):
            members += joining.tolist()
            free[joining] = False
            for block in joining:
                covered[held.indices[held.indptr[block] : held.indptr[block + 1]]] = True
            near |= linked[joining].any(axis=0)
            others = np.flatnonzero(free & near)
            # Most are too rare to be clear of chance, even if they never meet the region.
            share, each = covered.mean(), chance[others]
            others = others[
                each * share * len(covered) > (STANDARD_ERRORS**2 - 1) * (1 - each) * (1 - share)
            ]
            joining = others[_stand_in(held[:, others], covered)] if len(others) else others
        weakest = np.array(members)[np.argsort(chance[members], kind="stable")]
        kept = weakest[np.cumsum(chance[weakest]) > NEGLIGIBLE * covered.mean()]
        snps = np.sort(np.concatenate([blocks[block] for block in kept]))
        regions.append(genes[snps[np.argsort(-inclusion[snps], kind="stable")]])
    return regions


def _strength(draws: BetaDraws, regions: list[Places]) -> Floats:
    """Sum each region's squared z over effects, with its SNPs pooled so that linkage costs nothing."""
    effects = draws.shape[3]
    totals = _totals(draws.matrix, [g * effects + e for g in regions for e in range(effects)])
    mean, square = (power.sum(axis=0) / totals.shape[0] for power in (totals, totals.power(2)))
    variance = np.maximum(square - mean**2, 1e-9 * square + 1e-300)
    return (mean**2 / variance).reshape(len(regions), effects).sum(axis=1)


def _spans(post: xr.Dataset, regions: list[Places]) -> dict[str, Any]:
    where, columns = Map.of(post), {}
    # An unplaced SNP can be in a region, but says nothing of where it is.
    placed = [genes[where.chromosome[genes] != UNPLACED] for genes in regions]
    placed = [some if len(some) else every for some, every in zip(placed, regions, strict=True)]
    if "chromosome" in post:
        columns["chromosome"] = post.chromosome.values[[genes[0] for genes in placed]]
    if "position" in post:
        position = post.position.values
        for name, extreme in [("start", np.fmin), ("end", np.fmax)]:
            columns[name] = np.array([extreme.reduce(position[g]) for g in placed], position.dtype)
    return columns


def find_loci(post: xr.Dataset, draws: BetaDraws, least: float = LEAST_PROBABILITY) -> pd.DataFrame:
    """Return `loci` of a checked posterior. `places` has the positions of the genes."""
    regions = find_regions(post, draws)

    every = joint_inclusion(draws, regions, np.ones(draws.shape[3], bool))
    order = np.lexsort((-_strength(draws, regions), -every))
    order = order[every[order] >= least]
    regions = [regions[i] for i in order]

    leads, labels = [genes[0] for genes in regions], post.gene.values
    columns = _spans(post, regions)
    columns |= {"snps": np.array([len(genes) for genes in regions], int), "lead": labels[leads]}
    if "counted_allele" in post.coords and any(alleles := post.counted_allele.values.astype(str)):
        columns["counted_allele"] = alleles[leads]
    columns["probability"] = every[order]
    for name, effects in terms_of(post).columns.items():
        columns[name] = joint_inclusion(draws, regions, effects)
    columns["genes"] = pd.Series([tuple(labels[genes].tolist()) for genes in regions], dtype=object)
    columns["places"] = pd.Series(regions, dtype=object)
    return pd.DataFrame(columns).rename_axis("locus")


def chosen_locus(post: xr.Dataset, draws: BetaDraws, locus: int | str) -> pd.Series:
    """Return a row of `find_loci`, by its number or by one of its genes."""
    if not isinstance(locus, str):
        table = find_loci(post, draws)
        if whole_number("locus", locus, 0) >= len(table):
            raise ValueError(
                f"`locus` is {locus}, but `post` has {len(table)} loci with a probability of at least "
                f"{LEAST_PROBABILITY}, numbered from 0. See loci(post)."
            )
        return table.iloc[locus]
    table = find_loci(post, draws, 0.0)
    holding = table[np.array([locus in genes for genes in table.genes], bool)]
    if holding.empty:
        is_gene = locus in post.indexes["gene"]
        hint = "It has an effect in hardly any draw." if is_gene else suggestion(locus, table.lead)
        raise ValueError(f"`locus` {locus!r} is in no locus. {hint}")
    return holding.iloc[0]


def is_read_by_locus(post: xr.Dataset) -> bool:
    """Tell whether a posterior is of genotypes or has an index, and has what `loci` needs."""
    mapped = {"position", "counted_allele"} & set(post.coords)
    is_apt = mapped or records_genotypes(post) or trial_name(post)
    return bool(distinct(post, "linkage") and is_apt)


def loci_for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """Make `loci` narrow enough for a page or a terminal."""
    table = table.iloc[:, : table.columns.get_loc("genes")]
    rare = table.filter(regex=r"^(dominance$|curved\[)")
    table = table.drop(columns=rare.columns[~(rare >= LEAST_SHOWN).any()])
    if "start" in table:
        ends = zip(table.pop("start"), table.pop("end"), strict=True)
        spans = ["-".join(f"{end:,.10g}" for end in dict.fromkeys(pair)) for pair in ends]
        table.insert(int("chromosome" in table), "span", [s.replace("nan-nan", "") for s in spans])
    short = {"chromosome": "chr", "counted_allele": "allele", "probability": "any"}
    return table.round(2).reset_index().rename(columns=lambda c: short.get(c, short_kind(c)))


def short_kind(column: str) -> str:
    """Write ``interaction[sex]`` as ``× sex``."""
    return re.sub(r"(?s)^interaction\[(.*)\]$", r"× \1", column)


def notes_on_calls(post: xr.Dataset, regions: list[Places]) -> list[str]:
    """Say of each region which of its genes have calls that differ with E, unlike the other genes'."""
    notes, labels = findings(post, "calls"), fitted_labels(post, "gene")
    return [
        "; ".join(
            list({n["words"]: 0 for k in labels[own] for n in notes if n["gene"] == k})[:MOST_NOTES]
        )
        for own in regions
    ]


def _loci_of(post: Any, least: float) -> pd.DataFrame:
    post = with_spike(post, "A table of loci")
    table = find_loci(post, draws := BetaDraws.of(post), least)
    regions = list(table.pop("places"))
    sizes = pd.DataFrame(effect_columns(post, draws, regions), table.index)
    return pd.concat([table, sizes], axis=1).assign(note=notes_on_calls(post, regions))


def loci(
    post: xr.Dataset | Mapping[Any, xr.Dataset], *, min_probability: float = LEAST_PROBABILITY
) -> pd.DataFrame:
    """Give the evidence by region and by factor, where linkage and dummy coding would divide it.

    A region starts from a probable SNP and its proxies, with ``|r| ≥ 0.9``. It takes in the SNPs with
    ``|r| ≥ 0.5`` to that one whose odds of an effect the data have at least tripled. It then takes the
    linked or nearby SNPs that stand in for it, in the draws in which it has no effect. Nearby is within
    1 Mb, or 20 cM if no position exceeds 10,000. Other SNPs in the span are left out, so noise does not
    add up over a wide one, and two independent signals are two rows even if their spans overlap. A
    region stays on one chromosome. With no map, the correlations alone decide.

    Parameters
    ----------
    post
        The posterior of a spike-and-slab method, or the result of `sample_traits` or `sample_many`.
    min_probability
        Leave out the regions that are less likely than this to have any effect.

    Returns
    -------
    pandas.DataFrame
        A row per region, most probable first: ``chromosome``, ``start`` and ``end`` if there is a map;
        the number of ``snps``; the most probable of them as ``lead``, with its ``counted_allele`` if that
        is known; the share of draws in which any of them has any effect (``probability``), a ``main``
        effect, or an interaction with any column of a factor (such as ``interaction[sex]``); and all
        the ``genes``. An index's trial has a column too, even if it is a covariate or a grouping. The
        default model adds ``dominance``, and ``curved[age]`` for each number. An interaction through
        either also counts in its factor's column.

        Then comes the size of the locus's whole effect, per copy of the lead's counted allele, as a
        posterior median: ``effect`` on average over E, ``effect[sex=F]`` in each level, and
        ``effect[age=low]`` and ``effect[age=high]`` at the 5th and 95th percentiles. ``sign_change`` is
        the probability that it has both signs among the observed environments. `locus_effect` gives
        intervals. ``note`` names SNPs whose missing share, frequency or heterozygosity differs with E,
        unlike the other SNPs'.

        Many traits give one table, indexed by ``trait`` and ``locus``. It adds q-values, such as
        ``q[main]`` and ``q[sex]``: keeping the rows with one of 0.05 or less holds the expected share of
        false findings of that kind at 5%, over all the traits.
    """
    least = probability("min_probability", min_probability, closed=True)
    if isinstance(post, xr.Dataset) or not isinstance(post, Mapping):
        return _loci_of(post, least)
    if not post:
        raise ValueError("`post` has no traits.")
    lowest = min(least, LEAST_PROBABILITY)  # so that the q-values do not depend on what is shown
    notes = getattr(post, "notes", {}) if lowest == LEAST_PROBABILITY else {}  # a folder has them
    by_trait = {trait: notes.get(trait, {}).get("loci") for trait in post}
    rows = {
        k: _loci_of(post[k], lowest).to_dict("records") if v is None else v
        for k, v in by_trait.items()
    }
    table = pooled(rows, [] if any(rows.values()) else list(_loci_of(next(iter(post.values())), 1)))
    return table[table.probability >= least]
