"""Choosing the genes and loci for which the fixed and background effects make way, and the directions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...data.genotypes.passes import Genotypes
from ...kernels.structs import ALONE, LOCUS_GENES, Compensated, Design, Neighbours, Prior
from ...model.adjusted import Adjusted
from ...model.adjustments.groups import CELL
from ...model.algebra import distinct_columns
from ...model.slabs import information, products
from ...model.working import WorkingModel
from ...system.memory import batches
from ..moments import Moments
from .links import find_links, rarest_term

# A gene is entangled if some mix of its effects has less than this share of its usual information.
ENTANGLED = 0.3
LEAST_CHI_SQUARE = 4.0
MOST_GENES = 96
MOST_ENTANGLED = 16
MOST_NUMBERS = 2**22
SAME = 0.9  # |r| at which swaps reach a gene from a chosen one
COPY = 0.97
MOST_LOCI = 8
# A locus needs a third of the best χ², within these limits. Weaker ones mix without help.
STRONG_CHI_SQUARE = (16.0, 50.0)
NEARBY = 48  # columns on either side of a peak, among which a locus's genes are sought
COST_OF_A_GENE = 14.0  # in χ²
STEPS = 10


def _entangled(moments: Moments, design: Design) -> NDArray[np.intp]:
    """Find the genes that are nearly constant in a part of E, such as a level with few carriers."""
    squares = (design.z * design.pilot_weight) @ design.z.T
    length = np.sqrt(np.diag(squares))
    values, vectors = np.linalg.eigh(squares / np.outer(length, length))
    # The columns of all of a factor's levels sum to zero.
    whiten = (vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12])).T / length
    found = [np.zeros(0, np.intp)]
    for part in batches(len(moments.first), 16 * whiten.size):
        first, second = (whiten @ g @ whiten.T for g in moments.of_genes(part))
        least = np.linalg.eigvalsh(second - first @ first)[:, 0]
        usual = np.einsum("gee->g", second) / len(whiten)
        found.append(part.start + np.flatnonzero(least < ENTANGLED * usual))
    return np.concatenate(found)


def _scores(adjusted: Adjusted, genes: Genotypes, z: Floats, residual: Floats) -> Floats:
    slopes = adjusted.cohort.by_individual(z * adjusted.working.weight * residual)
    return genes.scores(slopes, "Ranking genes") / genes.spread[:, None]


def _evidence(adjusted: Adjusted, genes: Genotypes, z: Floats) -> Floats:
    """Return each effect's z in the working model, with the information of typical genes."""
    working = adjusted.working
    variance = information(adjusted, genes, z) * working.noise + 1e-300
    return _scores(adjusted, genes, z, working.left_of(working.y)) / np.sqrt(variance)


def _stepwise(
    adjusted: Adjusted, genes: Genotypes, z: Floats, factor: Any, p_values: Floats
) -> Floats:
    """Return each gene's smallest p-value as the best genes are fitted in turn, since they hide others."""
    working, every = adjusted.working, np.arange(len(p_values))
    left, taken, smallest = working.left_of(working.y), np.zeros((len(z), 0)), p_values
    fitted = taken
    for _ in range(STEPS if len(every) > 10 * STEPS else 0):
        if p_values.min() > 1 / len(every):
            break
        new = products(adjusted.cohort, genes.take([p_values.argmin()]).values(), z)
        fitted, taken = np.hstack([fitted, new]), np.hstack([taken, working.left_of(new)])
        weighted = (working.weight * fitted).T
        slopes = np.linalg.lstsq(weighted @ taken, weighted @ left, 1e-6)[0]
        scores = _scores(adjusted, genes, z, left - taken @ slopes)
        scores /= np.sqrt(np.median(scores**2, axis=0) / 0.455) + 1e-300  # genomic control
        smallest = np.minimum(smallest, p_values := rarest_term(scores, factor))
    return smallest


def _compensated(adjusted: Adjusted, design: Design, own: Floats, gene: Any) -> Compensated:
    """Return the sets of (sample, set × column) products. `gene` has each set's genes."""
    working, n, n_fixed = adjusted.working, design.n, len(design.fixed)
    compensation = working.solve(own, 0.02)
    left = own - working.fitted(compensation, float)
    fixed = working.basis @ compensation[:n_fixed]
    compensation[:n_fixed] = np.linalg.solve(
        working.basis.T @ design.fixed[:, :n].T, working.basis.T @ fixed
    )
    left, compensation = (
        np.ascontiguousarray(a.T).reshape(len(gene), -1, len(a)) for a in (left, compensation)
    )
    parts = [left * np.sqrt(design.pilot_weight[:n]), compensation[..., :n_fixed]]
    parts += [compensation[..., place] for place in working.places]
    grams = np.stack([part @ part.swapaxes(1, 2) for part in parts], axis=1)
    columns = np.pad(left, [(0, 0), (0, 0), (0, len(design.y) - n)])
    gene = np.array(gene, np.int64)
    return Compensated(gene, columns=columns, compensation=compensation, grams=grams)


def _room(adjusted: Adjusted, columns: int) -> int:
    return MOST_NUMBERS // (columns * (adjusted.cohort.n + len(adjusted.working.diagonal)))


def _genes(
    adjusted: Adjusted, genes: Genotypes, design: Design, places: Any, evidence: Floats
) -> Compensated:
    z = design.z[:, : design.n].T
    most = min(
        MOST_GENES if adjusted.stands_in else MOST_ENTANGLED, max(_room(adjusted, len(z.T)), 8)
    )
    order = np.argsort(-evidence, kind="stable")[: 8 * most]
    places = places[order if len(places) <= most else order[evidence[order] > LEAST_CHI_SQUARE]]
    places = places[distinct_columns(genes.take(places).values(), most, SAME)]
    if len(places) == 0:
        return Compensated()
    own = products(adjusted.cohort, genes.take(places).values(), z)
    return _compensated(adjusted, design, own, places[:, None])


def _merit(working: WorkingModel, columns: Floats) -> Floats:
    """Score each column by the best set of up to three that needs it."""
    left = working.weight * working.left_of(columns) / working.noise
    gram = (columns.T @ left + left.T @ columns) / 2
    length = np.sqrt(np.abs(np.diag(gram))) + 1e-150
    z, r = left.T @ working.y[:, 0] / length, gram / np.outer(length, length)
    merit, sets = np.full(len(z), -np.inf), np.zeros((1, 0), np.intp)
    for size in (1, 2, 3):
        sets = np.column_stack([sets.repeat(len(z), axis=0), np.tile(np.arange(len(z)), len(sets))])
        inverse = np.linalg.inv(r[sets[:, :, None], sets[:, None, :]] + 0.02 * np.eye(size))
        slopes = np.einsum("sab,sb->sa", inverse, z[sets])
        fit = (slopes * z[sets]).sum(axis=1)
        needed = (slopes**2 > COST_OF_A_GENE * np.einsum("saa->sa", inverse)).all(axis=1)
        np.maximum.at(merit, sets[needed], fit[needed, None] - COST_OF_A_GENE * size)
        sets = sets[np.argsort(-fit, kind="stable")[: 4 * len(z)]]
    return np.where(np.isfinite(merit), merit, np.abs(z) - 1e3)


def _loci(
    adjusted: Adjusted, genes: Genotypes, graph: Neighbours, design: Design, scores: Floats
) -> Compensated:
    p, z = len(scores), design.z[:, : design.n].T
    left, loci = scores**2 * (np.diff(graph.start) > 0)[:, None], list[Any]()
    least = np.clip(left.max() / 3, *STRONG_CHI_SQUARE)
    while len(loci) < min(MOST_LOCI, max(_room(adjusted, LOCUS_GENES), 2)) and left.max() > least:
        peak, e = divmod(int(left.argmax()), len(z.T))
        near = np.arange(max(peak - NEARBY, 0), min(peak + NEARBY + 1, p))
        near = np.union1d(near, graph.gene[graph.start[peak] : graph.start[peak + 1]][:NEARBY])
        columns = products(adjusted.cohort, genes.take(near).values(), z[:, [e]])
        best = np.argsort(-_merit(adjusted.working, columns), kind="stable")
        # Near copies come last: swaps reach them, and they would crowd other explanations out.
        first = best[distinct_columns(columns[:, best], LOCUS_GENES * 3 // 4, COPY)]
        best = np.concatenate([first, best[~np.isin(best, first)]])[:LOCUS_GENES]
        loci.append((near[best], e, columns[:, best]))
        left[near, e] = 0
    if not loci:
        return Compensated()
    members, effects, own = zip(*loci, strict=True)
    sets = _compensated(adjusted, design, np.hstack(own), members)
    return sets._replace(effect=np.array(effects, np.int64))


def find_compensated(
    adjusted: Adjusted,
    genes: Genotypes,
    graph: Neighbours,
    design: Design,
    moments: Moments,
    prior: Prior,
    factor: Any,
) -> dict[str, Any]:
    """Return a problem's compensated genes and loci and its links, if any gene needs them.

    `factor` numbers the effects of a prior that has pair moves, and is None for others.
    """
    every, z, parts = np.arange(len(genes)), design.z[:, : design.n], dict[str, Any]()
    places = every if adjusted.stands_in else _entangled(moments, design)
    is_held, is_alone = adjusted.holds_genes, prior.bundle == ALONE
    has_pairs = factor is not None and len(every) > 0 and (is_held or not is_alone.all())
    scores = np.zeros((len(every), len(z)))
    if len(places):
        scores[places] = _evidence(adjusted, genes.take(places), z.T)
    if has_pairs:
        p_values = rarest_term(scores, factor)
        p_values = _stepwise(adjusted, genes, z.T, factor, p_values) if is_held else p_values
        parts["links"] = find_links(adjusted, z, p_values)
    has_cells = any(term.name.startswith(CELL) for term in adjusted.random_terms)
    if len(places) and (has_cells or not (has_pairs and is_held)):  # or pair moves take over
        evidence = (scores[places] ** 2).max(axis=1)
        parts["compensated_genes"] = _genes(adjusted, genes, design, places, evidence)
    if len(places) and adjusted.stands_in:
        parts["compensated_loci"] = _loci(adjusted, genes, graph, design, scores * is_alone)
    return parts
