"""The report's first sections: the answer, the loci and what they explain."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ...data.traits import trait_of
from ...findings.amplification import amplification_in_words, amplification_table, has_amplification
from ...findings.loci import loci_for_reading
from .. import plots
from ..answer import LIKELY, Answer, recorded_shares, shares_in_words
from ..plots.reaction import draw_effects
from .elements import figure, table_of, tag

MOST_REGIONAL_PLOTS, MOST_DRAWN, LEVELS_ACROSS = 3, 12, 7
MEANINGS = {
    "main": "the average effects of the genes that the model finds",
    "amplification": "E scaling all of those alike",
    "background": "average differences between lines or relatives that no found locus explains",
    "background × E": "differences in how they respond to E, in patterns that many share, likewise",
    "groups": "the named groups, such as blocks or families",
    "environment": "the E factors themselves",
    "covariates": "the covariates",
    "genes": "main effects and background together",
    "G×E": "all the parts by which genes or lines differ with E, together",
}


def opening(post: xr.Dataset, answer: Answer | None, selected: pd.DataFrame) -> Iterator[str]:
    """Give the answer in a few sentences."""
    if answer is None:
        count = int((selected.effect != "main").sum())
        yield tag(
            "p", f"{len(selected) - count:,} main effects and {count:,} interactions are selected."
        )
    else:
        first, *loci = answer.sentences()
        yield tag("p", first) + f"<ul>{''.join(tag('li', each) for each in loci)}</ul>" * bool(loci)
    if words := f"{shares_in_words(post)} {amplification_in_words(post)}".strip():
        yield tag("p", words)


def loci(answer: Answer) -> Iterator[str]:
    """List the likely loci, and then their effects in each level."""
    if answer.loci.empty:
        yield tag("p", f"No region has an effect with a probability of {LIKELY} or more.")
        return
    table = loci_for_reading(answer.loci).rename(columns={"any": "any effect", "snps": "SNPs"})
    if "effect" in answer.loci:
        table["average effect"] = list(map(answer.size, answer.loci.effect))
        table["sign change"] = answer.loci.sign_change.round(2).to_numpy()
    if answer.post.sizes["chain"] > 1:
        table["chains agree"] = ["yes" if each else "no" for each in answer.loci.agree]
    yield tag(
        "p",
        "A locus is a group of correlated SNPs or genes. The lead is its most probable one, and need not "
        "be the cause. The table has the probability of any effect, of a main (average) effect, of an "
        "interaction with each factor (×), and that the effect has both signs among the observed "
        f"environments. An effect is {answer.unit}."
        + f" These are {len(table)} of the {answer.likely:,} likely loci."
        * (len(table) < answer.likely),
    )
    yield table_of(table, ".2f")


def effects(answer: Answer) -> Iterator[str]:
    """Show how large each interacting locus's effect is, in each level."""
    for factor in answer.factors:
        yield tag("h3", f"By {factor}")
        caption = f"Each locus's whole effect at each {factor}, with other factors at their means"
        caption += f": {answer.unit}."
        yield figure(draw_effects(answer, factor, MOST_DRAWN), caption)
        yield tag(
            "p",
            "The loci that are likely to interact, with 95% intervals. These are the effects in each "
            "level, and not differences from a reference level. “May reverse” means that intervals lie on "
            "both sides of zero, but so narrowly that chance could do it among so many levels.",
        )
        table = answer.by_level(factor, "\n")
        levels = np.arange(3, table.shape[1])
        for part in np.array_split(levels, -(-len(levels) // LEVELS_ACROSS)):
            yield table_of(table.iloc[:, [0, 1, *[2] * int(part[0] == 3), *part]])


def variance(post: xr.Dataset) -> Iterator[str]:
    """Divide the trait's variance."""
    if len(shares := recorded_shares(post)):
        rows = [
            (
                term,
                f"{row['median']:.1%}",
                f"{row.lower:.1%} to {row.upper:.1%}",
                MEANINGS.get(term, "the found genes' changes with that factor"),
            )
            for term, row in shares.iterrows()
        ]
        scale = " on the scale of the model" * bool(trait_of(post).settled)
        yield tag(
            "p",
            f"Shares of the trait's variance{scale}. The rest is noise.",
        )
        table = pd.DataFrame(rows, columns=["part", "share", "95% interval", "what it is"])
        is_total = table.part.isin(["genes", "G×E"])
        yield table_of(table[~is_total]) + tag(
            "p", "Correlated parts overlap, so these totals need not be sums."
        )
        yield table_of(table[is_total].rename(columns={"part": "total"}))
    if has_amplification(post):
        yield tag("h3", "Amplification")
        words = amplification_in_words(post) or "No E clearly scales all the main effects."
        yield tag("p", f"{words} A locus's interaction is what it does beyond that.")
        yield table_of(amplification_table(post).reset_index())


def places(answer: Answer) -> Iterator[str]:
    """Show the loci along the genome, and the first few closely."""
    if {"chromosome", "position"} <= set(answer.post.coords):
        yield figure(
            plots.plot_genome(answer.post),
            "Each SNP's own probabilities. Linked SNPs share a locus's.",
        )
    for locus in answer.loci.index[:MOST_REGIONAL_PLOTS]:
        yield figure(
            plots.plot_locus(answer.post, int(locus)),
            f"Locus {locus}, around {answer.loci.lead[locus]}. Its SNPs are filled, and the legend has "
            "their joint probabilities. Darker ticks mark stronger correlation with the lead.",
        )
