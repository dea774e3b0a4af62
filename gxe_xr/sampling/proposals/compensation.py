"""Choosing the genes and loci for which the fixed and background effects make way, and the directions."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...kernels.structs import ALONE, LOCUS_GENES, Compensated, Design, Prior
from ...model.adjustments.groups import CELL
from ...model.algebra import distinct_columns
from ...model.working import WorkingModel
from ...system.memory import batches, evenly
from ..adjusting import Adjusted
from ..moments import Moments, by_gene
from ..panel import ScaledGenes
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
MOST_WIDENING = 4.0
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


def _columns(adjusted: Adjusted, genes: ScaledGenes, places: Any) -> Floats:
    """Return (individual, gene) of the panel, as the kernels see them."""
    columns = genes.columns[places]
    values = adjusted.cohort.genes(columns)
    return (values - genes.mean[columns]) * (1 / genes.scale[columns])


def _products(adjusted: Adjusted, g: Floats, z: Floats) -> Floats:
    g = g[adjusted.cohort.individual]
    return (g[:, :, None] * z[:, None, :]).reshape(len(g), -1)


def _scores(slopes: Floats, rows: Floats, mean: Floats) -> Floats:
    rows -= mean[:, None]
    return rows @ slopes


def _information(adjusted: Adjusted, genes: ScaledGenes, z: Floats, places: Any) -> Floats:
    """Return the sum of squares that the working model leaves of each effect of typical genes."""
    model, unit = adjusted.working, (genes.sd / genes.scale)[genes.columns]
    typical = evenly(places, 8)
    probes = _products(adjusted, _columns(adjusted, genes, typical) / unit[typical], z)
    left = (probes * model.weight * model.left_of(probes)).sum(axis=0)
    return left.reshape(-1, z.shape[1]).mean(axis=0)


def inflation(adjusted: Adjusted, genes: ScaledGenes, z: Floats) -> Floats:
    """Return the factor on the variance of each effect's least slab that relatives and groups call for.

    They raise the variance of its estimate. And where they take much of a gene's information, small
    effects cannot be told from them, so those are left to them.
    """
    model, places = adjusted.working, np.arange(len(genes.columns))
    lost = adjusted.weight @ z**2 / (_information(adjusted, genes, z, places) + 1e-300)
    unexplained = model.noise / np.mean(model.weight * model.y**2)
    return np.clip(lost * unexplained, 0.1, 100) * np.clip(lost, 1, MOST_WIDENING)


def _evidence(adjusted: Adjusted, genes: ScaledGenes, z: Floats, places: Any) -> Floats:
    """Return each effect's z in the working model, with the information of typical genes."""
    model = adjusted.working
    information = _information(adjusted, genes, z, places) * model.noise + 1e-300
    return _scores_of(adjusted, genes, z, places, model.left_of(model.y)) / np.sqrt(information)


def _scores_of(
    adjusted: Adjusted, genes: ScaledGenes, z: Floats, places: Any, residual: Floats
) -> Floats:
    slopes = z * adjusted.working.weight * residual
    slopes = np.column_stack([np.bincount(adjusted.cohort.individual, s) for s in slopes.T])
    columns = genes.columns[places]
    matrix = adjusted.cohort.genotypes[:, columns]
    scores = by_gene(partial(_scores, slopes), "Ranking genes", matrix, genes.mean[columns])
    return scores / genes.sd[columns, None]


def _stepwise(
    adjusted: Adjusted, genes: ScaledGenes, z: Floats, factor: Any, p_values: Floats
) -> Floats:
    """Return each gene's smallest p-value as the best genes are fitted in turn, since they hide others."""
    model, every = adjusted.working, np.arange(len(p_values))
    left, taken, smallest = model.left_of(model.y), np.zeros((len(z), 0)), p_values
    fitted = taken
    for _ in range(STEPS if len(every) > 10 * STEPS else 0):
        if p_values.min() > 1 / len(every):
            break
        new = _products(adjusted, _columns(adjusted, genes, [p_values.argmin()]), z)
        fitted, taken = np.hstack([fitted, new]), np.hstack([taken, model.left_of(new)])
        weighted = (model.weight * fitted).T
        slopes = np.linalg.lstsq(weighted @ taken, weighted @ left, 1e-6)[0]
        scores = _scores_of(adjusted, genes, z, every, left - taken @ slopes)
        scores /= np.sqrt(np.median(scores**2, axis=0) / 0.455) + 1e-300  # genomic control
        smallest = np.minimum(smallest, p_values := rarest_term(scores, factor))
    return smallest


def _compensated(adjusted: Adjusted, design: Design, products: Floats, gene: Any) -> Compensated:
    """Return the sets of (sample, set × column) products. `gene` has each set's genes."""
    model, n, n_fixed = adjusted.working, design.n, len(design.fixed)
    compensation = model.solve(products, 0.02)
    left = products - model.fitted(compensation, float)
    fixed = model.basis @ compensation[:n_fixed]
    compensation[:n_fixed] = np.linalg.solve(
        model.basis.T @ design.fixed[:, :n].T, model.basis.T @ fixed
    )
    left, compensation = (
        np.ascontiguousarray(a.T).reshape(len(gene), -1, len(a)) for a in (left, compensation)
    )
    parts = [left * np.sqrt(design.pilot_weight[:n]), compensation[..., :n_fixed]]
    parts += [compensation[..., place] for place in model.places]
    grams = np.stack([part @ part.swapaxes(1, 2) for part in parts], axis=1)
    columns = np.pad(left, [(0, 0), (0, 0), (0, len(design.y) - n)])
    gene = np.array(gene, np.int64)
    return Compensated(gene, columns=columns, compensation=compensation, grams=grams)


def _room(adjusted: Adjusted, columns: int) -> int:
    return MOST_NUMBERS // (columns * (adjusted.cohort.n + len(adjusted.working.diagonal)))


def _genes(
    adjusted: Adjusted, genes: ScaledGenes, design: Design, places: Any, evidence: Floats
) -> Compensated:
    z = design.z[:, : design.n].T
    most = min(
        MOST_GENES if adjusted.stands_in else MOST_ENTANGLED, max(_room(adjusted, len(z.T)), 8)
    )
    order = np.argsort(-evidence, kind="stable")[: 8 * most]
    places = places[order if len(places) <= most else order[evidence[order] > LEAST_CHI_SQUARE]]
    places = places[distinct_columns(_columns(adjusted, genes, places), most, SAME)]
    if len(places) == 0:
        return Compensated()
    products = _products(adjusted, _columns(adjusted, genes, places), z)
    return _compensated(adjusted, design, products, places[:, None])


def _merit(model: WorkingModel, columns: Floats) -> Floats:
    """Score each column by the best set of up to three that needs it."""
    left = model.weight * model.left_of(columns) / model.noise
    gram = (columns.T @ left + left.T @ columns) / 2
    length = np.sqrt(np.abs(np.diag(gram))) + 1e-150
    z, r = left.T @ model.y[:, 0] / length, gram / np.outer(length, length)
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


def _loci(adjusted: Adjusted, genes: ScaledGenes, design: Design, scores: Floats) -> Compensated:
    graph, p, z = genes.panel.graph, len(scores), design.z[:, : design.n].T
    left, loci = scores**2 * (np.diff(graph.start) > 0)[:, None], list[Any]()
    least = np.clip(left.max() / 3, *STRONG_CHI_SQUARE)
    while len(loci) < min(MOST_LOCI, max(_room(adjusted, LOCUS_GENES), 2)) and left.max() > least:
        peak, e = divmod(int(left.argmax()), len(z.T))
        near = np.arange(max(peak - NEARBY, 0), min(peak + NEARBY + 1, p))
        near = np.union1d(near, graph.gene[graph.start[peak] : graph.start[peak + 1]][:NEARBY])
        columns = _products(adjusted, _columns(adjusted, genes, near), z[:, [e]])
        best = np.argsort(-_merit(adjusted.working, columns), kind="stable")
        # Near copies come last: swaps reach them, and they would crowd other explanations out.
        first = best[distinct_columns(columns[:, best], LOCUS_GENES * 3 // 4, COPY)]
        best = np.concatenate([first, best[~np.isin(best, first)]])[:LOCUS_GENES]
        loci.append((near[best], e, columns[:, best]))
        left[near, e] = 0
    if not loci:
        return Compensated()
    members, effects, products = zip(*loci, strict=True)
    sets = _compensated(adjusted, design, np.hstack(products), members)
    return sets._replace(effect=np.array(effects, np.int64))


def find_compensated(
    adjusted: Adjusted,
    genes: ScaledGenes,
    design: Design,
    moments: Moments,
    prior: Prior,
    factor: Any,
) -> dict[str, Any]:
    """Return a problem's compensated genes and loci and its links, if any gene needs them.

    `factor` numbers the effects of a prior that has pair moves, and is None for others.
    """
    every, z, parts = np.arange(len(genes.columns)), design.z[:, : design.n], dict[str, Any]()
    places = every if adjusted.stands_in else _entangled(moments, design)
    is_held, is_alone = adjusted.holds_genes, prior.bundle == ALONE
    has_pairs = factor is not None and len(every) > 0 and (is_held or not is_alone.all())
    scores = np.zeros((len(every), len(z)))
    if len(places):
        scores[places] = _evidence(adjusted, genes, z.T, places)
    if has_pairs:
        p_values = rarest_term(scores, factor)
        p_values = _stepwise(adjusted, genes, z.T, factor, p_values) if is_held else p_values
        parts["links"] = find_links(adjusted, z, p_values)
    has_cells = any(term.name.startswith(CELL) for term in adjusted.terms)
    if len(places) and (has_cells or not (has_pairs and is_held)):  # or pair moves take over
        evidence = (scores[places] ** 2).max(axis=1)
        parts["compensated_genes"] = _genes(adjusted, genes, design, places, evidence)
    if len(places) and adjusted.stands_in:
        parts["compensated_loci"] = _loci(adjusted, genes, design, scores * is_alone)
    return parts
