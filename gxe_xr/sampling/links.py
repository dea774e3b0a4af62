"""What pair moves need: how the individuals' background terms make way for any gene, and which to try."""

import numpy as np
from scipy.special import chdtrc

from ..adjustments.working import Term
from ..arrays import Floats, Ints
from ..kernels.structs import Links
from .adjusting import Adjusted

MOST_PROMISE = 1e4  # beside a gene with no evidence


def _mixing(term: Term, z: Floats) -> Floats | None:
    """Return the (column, multiplier) matrix that makes the columns of the term's, if one does."""
    mixing = np.linalg.lstsq(term.multipliers.T, z.T)[0].T
    return mixing if np.allclose(mixing @ term.multipliers, z, 1e-10, 1e-10) else None


def _maps(terms: list[Term], ridges: list[float], weight: Floats) -> list[Floats]:
    """Return each term's ridge regression on what the earlier ones leave, given the later ones."""
    maps = []
    for term, ridge in zip(terms[::-1], ridges[::-1], strict=True):
        if term.components is None:
            maps.append(weight / (weight + ridge))
            weight = ridge * maps[-1]
        else:
            weighted = term.components * weight
            precision = weighted @ term.components.T + ridge * np.eye(len(weighted))
            maps.append(np.linalg.solve(precision, weighted).ravel())
    return maps[::-1]


def rarest_term(scores: Floats, factor: Ints) -> Floats:
    """Return each gene's smallest p-value, of its main effect or of all of one factor's effects."""
    tests = []
    for number in np.unique(factor):
        size = (factor == number).sum()
        squares, free = (scores[:, factor == number] ** 2).sum(axis=1), max(size - 1, 1)
        tests.append(chdtrc(free, squares * free / size))
    return np.min(tests, axis=0) + 1e-300


def find_links(adjusted: Adjusted, z: Floats, factor: Ints, p_values: Floats) -> Links:
    """Link the main effect, and each factor's (column, sample), with the terms that can equal them."""
    cohort, rows, mixings, maps = adjusted.cohort, list[tuple[int, ...]](), [], [np.zeros(0)]
    of_individuals = [
        t
        for t, term in enumerate(adjusted.terms if adjusted.stands_in else ())
        if np.array_equal(term.level, cohort.individual)
    ]
    of_individuals.sort(key=lambda t: adjusted.terms[t].components is None)
    widest = max((len(term.multipliers) for term in adjusted.terms), default=0)
    for number in np.unique(factor):
        own = np.flatnonzero(factor == number)
        found = {
            t: a for t in of_individuals if (a := _mixing(adjusted.terms[t], z[own])) is not None
        }
        weight = np.bincount(cohort.individual, adjusted.weight * (z[own] ** 2).mean(axis=0))
        ridges = [(a**2).sum() / len(a) / adjusted.working.ratio[t] for t, a in found.items()]
        for t, values in zip(
            found, _maps([adjusted.terms[t] for t in found], ridges, weight), strict=True
        ):
            rows.append((t, own[0], own[-1] + 1, sum(map(len, maps))))
            mixings.append(np.zeros((len(z), widest)))
            mixings[-1][own, : found[t].shape[1]] = found[t]
            maps.append(values)
    return Links(
        promise=np.cumsum(np.minimum(1 / p_values, MOST_PROMISE)),
        holds_all=int(bool(rows) and len(cohort.first_rows) < cohort.n),
        row=cohort.first_rows.astype(np.int64),
        term=np.array(rows, np.int64).reshape(-1, 4),
        mixing=np.reshape(mixings, (len(rows), len(z), widest)),
        maps=np.concatenate(maps).astype(np.float32),
    )
