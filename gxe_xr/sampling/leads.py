"""Choosing the genes that `kernels.leads` moves, and the directions that make way for them."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..adjustments.relatedness import evenly
from ..adjustments.terms import Floats
from ..kernels.structs import Design
from ..system.memory import batches
from .adjusting import Adjusted
from .moments import by_gene
from .panel import ScaledGenes

# A gene is entangled if some mix of its effects has less than this share of its usual information.
ENTANGLED = 0.3
LEAST_CHI_SQUARE = 4.0
MOST_LEADS = 96
MOST_ENTANGLED = 16
MOST_NUMBERS = 2**22
SAME = 0.9  # |r| at which swaps reach a gene from a lead


def _entangled(cross: Floats, design: Design) -> NDArray[np.intp]:
    """Find the genes that are nearly constant in a part of E, such as a level with few carriers."""
    whiten = np.linalg.inv(np.linalg.cholesky((design.z * design.reference) @ design.z.T))
    found = [np.zeros(0, np.intp)]
    for part in batches(len(cross), 16 * whiten.size):
        first, second = (whiten @ g[part] @ whiten.T for g in (cross, design.grams))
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


def _evidence(adjusted: Adjusted, genes: ScaledGenes, z: Floats, places: Any) -> Floats:
    """Return each gene's largest χ² in the working model, with the information of typical genes."""
    model, unit = adjusted.working, (genes.sd / genes.scale)[genes.columns]
    typical = evenly(places, 8)
    probes = _products(adjusted, _columns(adjusted, genes, typical) / unit[typical], z)
    information = (probes * model.weight * model.left_of(probes)).sum(axis=0)
    information = information.reshape(-1, z.shape[1]).mean(axis=0) * model.noise + 1e-300
    slopes = z * model.weight * model.left_of(model.y)
    slopes = np.column_stack([np.bincount(adjusted.cohort.individual, s) for s in slopes.T])
    columns = genes.columns[places]
    matrix = adjusted.cohort.genotypes[:, columns]
    scores = by_gene(partial(_scores, slopes), "Ranking genes", matrix, genes.mean[columns])
    return (scores**2 / information).max(axis=1) / genes.sd[columns] ** 2


def _distinct(candidates: Floats, most: int) -> list[int]:
    unit = candidates / np.linalg.norm(candidates, axis=0)
    chosen: list[int] = []
    for j, near in enumerate(np.abs(unit.T @ unit) > SAME):
        if len(chosen) < most and not near[chosen].any():
            chosen.append(j)
    return chosen


def find_leads(
    adjusted: Adjusted, genes: ScaledGenes, design: Design, cross: Floats
) -> tuple[Any, ...]:
    """Return the arrays of `Leads` that never change, or none if no gene needs them.

    `cross` has the genes' first moments, as `design.grams` has their second.
    """
    n, z, everywhere = design.n, design.z[:, : design.n].T, adjusted.rivals_genes
    places = np.arange(len(genes.columns)) if everywhere else _entangled(cross, design)
    if len(places) == 0:
        return ()
    model, evidence = adjusted.working, _evidence(adjusted, genes, z, places)
    room = max(MOST_NUMBERS // (z.shape[1] * (n + len(model.diagonal))), 8)
    most = min(MOST_LEADS if everywhere else MOST_ENTANGLED, room)
    order = np.argsort(-evidence, kind="stable")[: 8 * most]
    places = places[order if len(places) <= most else order[evidence[order] > LEAST_CHI_SQUARE]]
    places = places[_distinct(_columns(adjusted, genes, places), most)]
    if len(places) == 0:
        return ()

    products = _products(adjusted, _columns(adjusted, genes, places), z)
    compensation, n_fixed = model.solve(products, 0.02), len(design.fixed)
    left = products - model.fitted(compensation, float)
    fixed = model.basis @ compensation[:n_fixed]
    compensation[:n_fixed] = np.linalg.solve(
        model.basis.T @ design.fixed[:, :n].T, model.basis.T @ fixed
    )
    left, compensation = (
        np.ascontiguousarray(a.T).reshape(len(places), z.shape[1], -1) for a in (left, compensation)
    )
    parts = [left * np.sqrt(design.reference[:n]), compensation[..., :n_fixed]]
    parts += [compensation[..., place] for place in model.places]
    grams = np.stack([part @ part.swapaxes(1, 2) for part in parts], axis=1)
    left = np.pad(left, [(0, 0), (0, 0), (0, len(design.y) - n)])
    return places.astype(np.int64), left, compensation, grams
