"""A SNP that was typed differently in two levels of E, as in merged cohorts, seems to interact with it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..data.factors import columns_of
from ..data.genotypes.matrix import observed_genes
from ..errors import listed
from ..model import Model
from ..model.adjustments.interface import Check, Residuals
from ..model.cohort import Cohort
from ..posterior.draws import BetaDraws
from ..system.memory import evenly

MISSING, FREQUENCY, HETEROZYGOSITY = "a missing share", "a frequency", "a heterozygosity"
LEAST_GAP = {MISSING: 0.1, FREQUENCY: 0.15, HETEROZYGOSITY: 0.15}
LEAST_Z, LEAST_INDIVIDUALS, MOST_CODES = 5.0, 20, 10
LEAST_INCLUSION, MOST_GENES, COMPARED_GENES, MOST_INDIVIDUALS = 0.05, 300, 100, 10_000


def _parts(cohort: Cohort, rows: Ints) -> Iterator[tuple[str, Any]]:
    """Yield the levels of each factor that individuals keep. Of a number with many, take the upper half."""
    env, columns = cohort.data.E.values, columns_of(cohort.data, "env")
    for factor, own in cohort.factors.items():
        if not cohort.is_kept[own].all():
            continue
        first, values = columns[own[0]], env[np.ix_(rows, np.array(own))]
        if first.level:
            yield f"{factor} {first.reference}", ~values.any(axis=1)
            yield from ((f"{factor} {columns[e].level}", env[rows, e] == 1) for e in own)
        elif len(distinct := np.unique(values)) <= MOST_CODES:
            yield from ((f"{factor} {value:g}", values[:, 0] == value) for value in distinct)
        else:
            yield f"high {factor}", values[:, 0] > np.median(values)


def _measures(g: Floats) -> dict[str, Floats]:
    """Return what is averaged in a level, as (individual, gene), with NaN where it is not known."""
    found, (low, high) = {MISSING: 1.0 * np.isnan(g)}, (np.nanmin(g), np.nanmax(g))
    if (low, high) == (-1, 1) or 0 <= low < high <= 2:
        counts = g - min(low, 0)
        found[FREQUENCY] = counts / 2
        found[HETEROZYGOSITY] = np.where(np.isnan(g), np.nan, np.abs(counts - 1) < 0.5)
    return found


def _contrasts(values: Floats, inside: Any) -> tuple[Floats, Floats, Floats]:
    """Return the means in each of (level, individual) and outside it, and the z of their difference."""
    known, sides = ~np.isnan(values), np.array([inside, ~inside], float)
    sizes = sides @ known
    own, rest = sides @ np.nan_to_num(values) / np.maximum(sizes, 1)
    error = np.nanstd(values, axis=0) * np.sqrt((1 / np.maximum(sizes, 1)).sum(axis=0))
    return (
        own,
        rest,
        np.abs(own - rest) / (error + 1e-300) * (sizes >= LEAST_INDIVIDUALS).all(axis=0),
    )


def unlike_the_others(cohort: Cohort, genes: Ints) -> list[dict[str, str]]:
    """List the genes whose calls differ with E as those of the other genes do not, and say how."""
    rows = evenly(cohort.first_rows, MOST_INDIVIDUALS)
    if not len(genes) or not (parts := dict(_parts(cohort, rows))):
        return []
    compared = evenly(np.arange(cohort.data.sizes["gene"]), COMPARED_GENES)
    g = observed_genes(cohort.data, np.append(genes, compared), rows)
    g[:, np.isnan(g).all(axis=0)] = 0
    found, inside = dict[tuple[int, bool], dict[str, str]](), np.array(list(parts.values()))
    for measure, values in _measures(g).items():
        own, rest, z = _contrasts(values, inside)
        usual = np.maximum(1.48 * np.median(z[:, len(genes) :], axis=1, keepdims=True), 1)
        z = (z * (z > LEAST_Z * usual) * (np.abs(own - rest) > LEAST_GAP[measure]))[:, : len(genes)]
        for j in np.flatnonzero(z.any(axis=0)):
            level = z[:, j].argmax()
            a, b = own[level, j], rest[level, j]
            name, place = str(cohort.data.gene.values[genes[j]]), list(parts)[level]
            words = f"{name} has {measure} of {a:.2f} at {place} and {b:.2f} elsewhere"
            is_mirrored = measure == FREQUENCY and abs(a + b - 1) < abs(a - b) / 3
            note = {
                "gene": name,
                "measure": measure,
                "words": words + ", which is mirrored" * bool(is_mirrored),
            }
            # One note serves for frequency and heterozygosity, which follows it.
            found.setdefault((int(j), measure == MISSING), note)
    return list(found.values())


def record_calls(cohort: Cohort, draws: BetaDraws) -> list[dict[str, str]]:
    """Do so for the genes that can be in a finding, for a chain's record."""
    inclusion = draws.gene_inclusion()
    genes = np.argsort(-inclusion, kind="stable")[:MOST_GENES]
    return unlike_the_others(cohort, np.sort(genes[inclusion[genes] >= LEAST_INCLUSION]))


def frequencies(seen: Residuals, model: Model) -> Check | None:
    """Look among the genes that interact. Missing calls are no trap once they are filled."""
    names = [name.rpartition(" × ")[0] for name in np.array(seen.names)[seen.is_interaction]]
    if not len(genes := np.flatnonzero(seen.cohort.data.indexes["gene"].astype(str).isin(names))):
        return None
    found = [
        note["words"]
        for note in unlike_the_others(seen.cohort, genes)
        if note["measure"] != MISSING or note["gene"] not in (model.filled or ())
    ]
    if not found:
        return Check("frequencies", False, "no SNP that interacts has calls that follow E")
    remedy = (
        "A flip of strand or allele between cohorts does that, and so do failed calls. Check them."
    )
    return Check("frequencies", True, f"unlike the other SNPs, {listed(found, 3)}", remedy=remedy)
