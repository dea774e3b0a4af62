"""A model's rare terms as the kernels take them, and the way back to the user's effects."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.linalg import block_diag

from ..arrays import Floats
from ..kernels.structs import Rare
from ..model.adjustments.calls import missing
from ..model.adjustments.dominance import dominance, line_of_square
from ..model.candidates import are_linked, term_values, whitening
from ..model.resolving import Resolved
from ..model.terms import Term
from ..schema import labelled

START = 1e-3  # of the slab; any effect marks a term as included


class RareLayout(NamedTuple):
    """The kernels' struct, their starting values, and what labels their draws."""

    struct: Rare
    extras: dict[str, Floats]
    back: Any  # sparse (their effect, cell of beta), or None if no gene has a rare term
    coords: dict[str, xr.Variable]


def _candidates(fit: Resolved, term: Term, free: Any) -> Any:
    """Return a term's places in the panel. A refit has only the free ones."""
    is_open = fit.cohort.data.indexes["gene"].astype(str).isin(list(term.odds or ()))
    if free is not None and term.effects:
        is_open &= free[:, fit.terms.effects.index(term.effects[0])]
    return np.flatnonzero(is_open[fit.genes.columns])


def _variances_left(fit: Resolved, genes: Any) -> Floats:
    """Return that of each gene's filled calls, or 0 if it has none."""
    if not fit.fills:
        return np.zeros(len(genes))
    left = dict(zip(fit.fills["fill_gene"].values, fit.fills["fill_variance"].values, strict=True))
    return np.array([left.get(k, 0.0) for k in fit.cohort.data.gene.values[genes].astype(str)])


def _coding(fit: Resolved, term: Term, places: Any, lines: Floats) -> tuple[Floats, Floats]:
    """Return each gene's polynomial, and the sd that it takes out. Any dominance is noted in `lines`."""
    genes = fit.genes.take(places)
    if not term.is_squared:
        return np.outer(1 / genes.spread, [0, 1, 0, 0]), genes.sd
    cohort, left = fit.cohort, _variances_left(fit, genes.columns)
    centred, unknown = (
        each[cohort.individual] for each in (genes.centred(), missing(cohort, genes.columns) * left)
    )
    offset, slope = lines[:, genes.columns] = line_of_square(centred, unknown)
    sd = np.maximum(dominance(centred, offset, slope, unknown).std(axis=0), 1e-3 * genes.sd**2)
    weights = np.column_stack([offset, slope * genes.scale, -(genes.scale**2), -left])
    return weights / sd[:, None], sd


def _partners(linked: Any) -> Any:
    np.fill_diagonal(linked, False)
    order = np.argsort(~linked, axis=1, kind="stable")[:, : linked.sum(axis=1).max()]
    return np.column_stack([linked.sum(axis=1), order]).astype(np.int64)


def rare_layout(fit: Resolved, free: Any) -> RareLayout:
    """Lay them out. `free` has the cells that can have an effect, or is None for all."""
    is_fixed = not fit.model.method.spike
    held = [(t, places) for t in fit.terms.rows if len(places := _candidates(fit, t, free))]
    labels, width = fit.cohort.data.gene.values.astype(str), len(fit.terms.effects)
    lines, z, codings, backs, cells, odds, start = (
        np.zeros((2, len(labels))),
        [],
        [],
        [],
        [],
        [],
        [],
    )
    for term, places in held:
        mixing = whitening(term, values := term_values(fit.cohort, term))
        coding, sd = _coding(fit, term, places, lines)
        genes, first = fit.genes.columns[places], fit.terms.effects.index(term.effects[0])
        z.append((values @ mixing).T)
        codings.append(coding)
        backs.append(sparse.kron(sparse.diags_array(fit.trait.y_scale / sd), mixing.T))
        cells.append((genes[:, None] * width + first + np.arange(len(mixing))).ravel())
        odds += [(term.odds or {})[label] for label in labels[genes]]
        is_in = [is_fixed or (term.label, label) in fit.likely for label in labels[genes]]
        start.append(np.repeat(is_in, len(mixing)) * START * term.slab)
    coords = labelled(dominance_offset=lines[0], dominance_slope=lines[1])
    coords = coords if fit.terms.is_squared.any() else {}
    if not held:
        return RareLayout(Rare(), {}, None, coords)
    sizes = np.array([len(rows) for rows in z])
    owner = np.repeat(np.arange(len(held)), [len(places) for _, places in held])
    struct = Rare(
        z=np.pad(np.vstack(z), [(0, 0), (0, len(fit.trait.design.y) - fit.cohort.n)]),
        rows=np.arange(sizes.sum()),
        first_row=np.append(0, sizes.cumsum()),
        slab=np.array([term.slab**2 for term, _ in held]),
        rest=np.array([term.rest for term, _ in held], float),
        gene=np.concatenate([places for _, places in held]),
        term=owner,
        first=sizes[owner].cumsum() - sizes[owner],
        odds=np.array(odds, float),
        coding=np.vstack(codings),
        partners=_partners(block_diag(*(are_linked(fit.genes.take(places)) for _, places in held))),
        is_fixed=int(is_fixed),
    )
    back = sparse.block_diag(backs, "csr")
    parts = back.data, np.concatenate(cells)[back.indices], back.indptr
    extras = {"rare": np.concatenate(start), "rare_rate": np.ones(len(held))}
    return RareLayout(
        struct, extras, sparse.csr_array(parts, (back.shape[0], len(labels) * width)), coords
    )
