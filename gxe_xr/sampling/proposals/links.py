"""What pair moves need: how the individuals' background terms make way for any gene, and which to try."""

import numpy as np
from scipy.special import chdtrc, erfc

from ...arrays import Floats, Ints
from ...kernels.structs import Links
from ...model.adjusted import Adjusted
from ...model.adjustments.patterns import directions
from ...model.cohort import Cohort
from ...model.working import RandomTerm

# Genes with a p-value that so many reach by chance, or a smaller one, are tried equally often.
BY_CHANCE = 5


def _can_mimic(term: RandomTerm, cohort: Cohort) -> bool:
    """Tell whether a term is over individuals, and has no more effects than the kernels have room for."""
    fits = term.size <= len(term.multipliers) * term.levels
    return fits and np.array_equal(term.level, cohort.individual)


def _mixing(term: RandomTerm, z: Floats) -> Floats | None:
    """Return the (column, multiplier) matrix that makes the columns of the term's, if one does."""
    mixing = np.linalg.lstsq(term.multipliers.T, z.T)[0].T.astype(float)
    return mixing if np.allclose(mixing @ term.multipliers, z, 1e-10, 1e-10) else None


def _maps(terms: list[RandomTerm], ridges: list[float], weight: Floats) -> list[Floats]:
    """Return each term's ridge regression on what the earlier ones leave, given the later ones."""
    maps: list[np.ndarray] = []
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
        squares *= free / size
        tests.append(chdtrc(free, squares) if free > 1 else erfc(np.sqrt(squares / 2)))  # quicker
    return np.min(tests, axis=0) + 1e-300


def _parts(adjusted: Adjusted, usable: list[int], z: Floats) -> list[Floats]:
    """Split the (column, sample) into the intercept's share, and each factor's or each of its patterns'.

    Where an index makes that ambiguous, the terms with more variance get more. Columns that are equal
    are split alike, so that a slope can trade places with a gene's differences between trials.
    """
    cohort, bases = adjusted.cohort, [np.ones((1, adjusted.cohort.n))]
    for name, own in cohort.factors.items():
        patterned = [direction.values for direction in directions(cohort, True).get(name, ())]
        bases += patterned or [cohort.fixed[:, 1:][:, own].T / np.sqrt(len(own))]
    for i, basis in enumerate(bases):
        able = [t for t in usable if _mixing(adjusted.random_terms[t], basis) is not None]
        bases[i] = basis * np.sqrt(adjusted.working.ratio[able].sum() + 1e-4)
    size = np.linalg.norm(z, axis=1, keepdims=True)
    weights = np.linalg.lstsq(np.vstack(bases).T, z.T, 1e-9)[0].T
    ends = np.cumsum([len(basis) for basis in bases])[:-1]
    parts = map(np.matmul, np.split(weights, ends, axis=1), bases)
    # The kernels skip a column that has exactly no share.
    return [part * (np.linalg.norm(part, axis=1, keepdims=True) > 1e-9 * size) for part in parts]


def find_links(adjusted: Adjusted, z: Floats, p_values: Floats) -> Links:
    """Link each part of the effects' (column, sample) with the individuals' terms that can equal it."""
    cohort, terms = adjusted.cohort, adjusted.random_terms if adjusted.stands_in else []
    usable = [t for t, term in enumerate(terms) if _can_mimic(term, cohort)]
    usable.sort(key=lambda t: terms[t].components is None)
    widest = max((len(term.multipliers) for term in terms), default=0)
    rows, mixings, parts, maps = list[tuple[int, ...]](), [], list[Floats](), [np.zeros(0)]
    for part in _parts(adjusted, usable, z) if usable else ():
        found = {t: a for t in usable if (a := _mixing(terms[t], part)) is not None}
        weight = np.bincount(cohort.individual, adjusted.weight * (part**2).sum(axis=0)).astype(
            float
        )
        ridges = [(a**2).sum() / adjusted.working.ratio[t] for t, a in found.items()]
        for t, values in zip(found, _maps([terms[t] for t in found], ridges, weight), strict=True):
            rows.append((t, len(parts), sum(map(len, maps))))
            mixings.append(np.pad(found[t], [(0, 0), (0, widest - found[t].shape[1])]))
            maps.append(values)
        parts += [part] * bool(found)
    return Links(
        promise=np.cumsum(np.maximum(p_values, BY_CHANCE / len(p_values)) ** -1.5),
        holds_all=int(bool(rows) and cohort.has_repeats),
        row=cohort.first_rows.astype(np.int64),
        parts=np.reshape(parts, (len(parts), *z.shape)),
        term=np.array(rows, np.int64).reshape(-1, 3),
        mixing=np.reshape(mixings, (len(rows), len(z), widest)),
        maps=np.concatenate(maps).astype(np.float32),
    )
