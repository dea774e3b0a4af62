"""The ranked table of effects."""

import numpy as np
import pandas as pd
import xarray as xr

from ..checks.fragile import LEAST_INCLUSION, fragile_cells
from ..data.factors import columns_of
from ..errors import whole_number
from ..findings.amplification import amplification_ratios
from ..findings.linkage import LEAST_CORRELATION, credible_sets, find_sets
from ..findings.loci import notes_on_calls
from ..intervals import ranked_effects
from ..model import Method, Model
from ..posterior.checking import as_posterior
from ..posterior.draws import BetaDraws
from ..posterior.records import distinct, findings, fitted_labels
from ..schema import MAIN
from ..selection import lead_cells


def summary(post: xr.Dataset, *, top: int | None = None, prob: float = 0.95) -> pd.DataFrame:
    """Rank the effects, most probable first, whether or not any is selected.

    Parameters
    ----------
    post
        A posterior.
    top
        Keep only this many rows.
    prob
        The probability inside the credible interval.

    Returns
    -------
    pandas.DataFrame
        ``gene``, ``effect``, ``inclusion``, ``selected``, and the ``median``, ``mean``, ``sd``,
        ``lower`` and ``upper`` of all draws, zeros included. Ties, and so all effects of a method
        without a spike, are ranked by ``|mean| / sd``. ``note`` marks interactions that rest on few
        samples, factors that entered whole, effects that share a credible set, the leads that `select`
        takes, SNPs whose calls differ with E, and interactions that leave out an amplification.
        An effect such as ``site[B]`` is the difference from the reference level; for the effect in each
        level, see `locus_effect` and `gene_effect`. A binary trait's effects are log odds ratios, and
        it also gets ``odds_ratio`` with its bounds;
        a survival trait likewise gets ``time_ratio``. Genotypes add ``counted_allele``, for each copy of
        which the effect holds.
    """
    post = as_posterior(post)
    top = None if top is None else whole_number("top", top, 1)
    method, draws = Method.named(post.method), BetaDraws.of(post)
    table = ranked_effects(post, draws, prob, top)
    notes = {cell: [f"rests on about {n:.0f} samples"] for cell, n in fragile_cells(post).items()}
    if Model.of(post).prior.by_level:
        factors = pd.Series({column.label: column.factor for column in columns_of(post, "env")})
        whole = table.effect.isin(factors.index[factors.duplicated(keep=False)]) & table.selected
        for cell in table.index[whole]:
            notes.setdefault(cell, []).append("selected with its whole factor")
    if method.spike and distinct(post, "linkage"):
        sets = find_sets(post, draws, 0.95, LEAST_CORRELATION)
        for number, shared in sets[sets["size"] > 1].iterrows():
            for cell in shared.cells:
                notes.setdefault(cell, []).append(f"in credible set {number}")
        for cell, genes in (leads := lead_cells(post, draws)).items():
            notes.setdefault(cell, []).append(f"selected as the lead of {len(genes)} linked genes")
        table.loc[table.index.isin(leads), "selected"] = True
    noted = np.isin(fitted_labels(post, "gene"), [note["gene"] for note in findings(post, "calls")])
    for cell in table.index[noted[table.index // post.sizes["effect"]] & table.selected]:
        notes.setdefault(cell, []).extend(
            notes_on_calls(post, [np.array([cell // post.sizes["effect"]])])
        )
    for cell in table.index[table["median"].isna()]:
        notes.setdefault(cell, []).append("a curve, which locus_effect gives")
    for cell, words in _amplified_cells(post, draws).items():
        notes.setdefault(cell, []).append(words)
    if ratio := Model.of(post).trait.ratio.replace(" ", "_"):
        names = {"median": ratio, "lower": f"{ratio}_lower", "upper": f"{ratio}_upper"}
        with np.errstate(over="ignore"):
            table = table.assign(**{new: np.exp(table[old]) for old, new in names.items()})
    if "counted_allele" in post.coords and any(alleles := post.counted_allele.values.astype(str)):
        table = table.assign(counted_allele=alleles[table.index // post.sizes["effect"]])
    table = table.assign(note=["; ".join(notes.get(cell, ())) for cell in table.index])
    return table.reset_index(drop=True)


def against_reference(post: xr.Dataset, labels: pd.Series) -> pd.Series:
    """Write ``site[B]`` as ``site[B] vs A``, since it is a difference from that level."""
    columns = columns_of(post, "env") + columns_of(post, "covariate")
    named = {
        column.label: f"{column.label} vs {column.reference}"
        for column in columns
        if column.reference
    }
    return labels.map(lambda label: named.get(label, label))


def sets_for_reading(post: xr.Dataset) -> pd.DataFrame:
    """Return the credible sets, with one row for a factor whose levels enter together."""
    sets = credible_sets(post)
    if not Model.of(post).prior.by_level:
        return sets
    factors = {column.label: column.factor for column in columns_of(post, "env")}
    sets = sets.replace({"effect": factors}).reset_index()
    numbers = sets.set.astype(str).groupby([sets.effect, sets.genes]).transform(", ".join)
    return sets.assign(set=numbers).drop_duplicates("set").set_index("set")


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """Leave the logarithms out of a summary that has ratios."""
    if not any(column.endswith("_ratio") for column in table):
        return table
    table = table.drop(columns=["median", "mean", "sd", "lower", "upper"])
    return table.rename(columns=lambda name: name.rpartition("_ratio_")[2])


def _amplified_cells(post: xr.Dataset, draws: BetaDraws) -> dict[int, str]:
    """Say, at each interaction of a gene with a main effect, what amplification adds to it."""
    ratios, effects = amplification_ratios(post), fitted_labels(post, "effect").tolist()
    if not ratios or MAIN not in effects:
        return {}
    has_main = draws.inclusion()[effects.index(MAIN) :: len(effects)] >= LEAST_INCLUSION
    return {
        int(j) * len(effects)
        + e: f"beyond amplification, which multiplies the effect by {ratios[effect]}"
        for j in np.flatnonzero(has_main)
        for e, effect in enumerate(effects)
        if effect in ratios
    }
