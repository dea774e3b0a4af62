"""Which genes may have a rare term, and with what prior odds. Two scans of a working model decide.

A gene's odds are small, and larger by its share of a locus that the first scan shows, most of all of one
that interacts. The second scan keeps the genes at which the term could reach `LEAST_CHANCE`. The others
count as not having it, as screened genes do.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit, logsumexp

from ..arrays import Floats, Ints
from ..data.genotypes.passes import Genotypes
from ..system.memory import evenly
from .adjusted import Adjusted
from .algebra import distinct_columns, left_of, orthonormal
from .cohort import Cohort
from .slabs import information, products
from .terms import CURVE, LINEAR, Term, usual_terms

SLAB = 3.0  # in standard errors of a term's first effect
# Expected counts: over all the genes, at a locus, and at one that interacts with the term's factor.
ANYWHERE, AT_LOCUS, AT_INTERACTION = 0.05, 0.02, 0.2
CURVE_AT_INTERACTION = 1.0  # a real one is seldom quite straight
LEAST_CHANCE = 0.05
MOST_HITS, MOST_LEADS, MOST_CANDIDATES, MOST_EFFECTS = 400, 40, 64, 256  # the last two, for a term
LINKED, COMPARED_INDIVIDUALS = 0.5, 1000
OUTDONE = 15.0  # log odds by which a linked gene makes another needless
MATTERS = 0.01  # the odds of an effect from which a gene's missing calls are filled


def whitening(term: Term, values: Floats) -> Floats:
    """Return the matrix from the effects that have the slab to the user's. It treats levels alike."""
    if term.basis != LINEAR:
        return np.eye(values.shape[1])
    sizes, vectors = np.linalg.eigh(values.T @ values / len(values))
    return vectors / np.sqrt(sizes) @ vectors.T / len(sizes) ** 0.25


def term_values(cohort: Cohort, term: Term) -> Floats:
    """Return a term's basis in the fit's samples."""
    return term.values(
        cohort.centred[:, cohort.data.indexes["env"].astype(str).get_indexer(term.env)]
    )


def are_linked(genes: Genotypes) -> Any:
    """Tell it of each pair."""
    unit = genes.block(rows=evenly(np.arange(len(genes.matrix)), COMPARED_INDIVIDUALS)).unit_rows()
    linked = np.abs(unit @ unit.T) > LINKED
    return linked & linked.T | np.eye(len(genes), dtype=bool)


def _best(values: Floats, least: float, most: int) -> Ints:
    order = np.argsort(-values, kind="stable")[:most]
    return order[values[order] > least]


def _scores(plain: Any, squared: Any, genes: Genotypes) -> Any:
    """Return the scores of standardised genes, and then those of their standardised dominance."""
    x = genes.values(np.float32)
    scores = x.T @ np.hstack([plain, squared])
    if squared.size:
        squares, own = x * x, scores[:, plain.shape[1] :]
        pairs = (x, x), (squares, x), (squares, squares)
        second, third, fourth = (np.einsum("ig,ig->g", *pair)[:, None] / len(x) for pair in pairs)
        slope = third / second
        variance = fourth - second**2 - slope * third
        own[:] = squares.T @ squared - second * squared.sum(axis=0) - slope * own
        # A gene with two genotypes has no dominance.
        own *= (variance > 0.01 * second**2) / np.sqrt(np.abs(variance) + 1e-30)
    return scores


class Scan:
    """The trait in a working model, and what the genes' usual terms show in it."""

    def __init__(self, adjusted: Adjusted, genes: Genotypes) -> None:
        """Make the first scan, of standardised genes."""
        self.adjusted, self.cohort, self.genes = adjusted, adjusted.cohort, genes
        cohort, self.root = self.cohort, np.sqrt(adjusted.weight)[:, None]
        curves = (t for t in adjusted.random_terms if t.name.startswith(("curvature", "spline")))
        dense: list[Any] = [np.asarray(term.components).T for term in curves]
        self.basis = orthonormal(*(part * self.root for part in [cohort.fixed, *dense]))
        self.y = self.left(cohort.tamed(cohort.residual * self.root[:, 0], 4)[:, None] / self.root)
        self.terms = usual_terms(cohort.data)
        self.evidence = self.log_bayes_factors(self.terms)[0]

    def left(self, columns: Floats) -> Floats:
        """Return what the fixed effects and the background leave of (sample, column)."""
        if self.adjusted.stands_in:
            return self.adjusted.working.left_of(columns)
        return left_of(columns * self.root, self.basis) / self.root

    @property
    def noise(self) -> float:
        """The variance of an error of weight 1."""
        if self.adjusted.stands_in:
            return self.adjusted.working.noise
        return (
            float(np.sum((self.y * self.root) ** 2) / max(len(self.y) - self.basis.shape[1], 1))
            + 1e-300
        )

    def columns(self, term: Term) -> Floats:
        """Return a term's basis, as its slab has it."""
        return (values := term_values(self.cohort, term)) @ whitening(term, values)

    def log_bayes_factors(self, terms: Sequence[Term]) -> tuple[Floats, Floats]:
        """Return them roughly, as (gene, term), and each term's slab in the trait's units."""
        order = sorted(range(len(terms)), key=lambda t: terms[t].is_squared)
        parts = [self.columns(terms[t]) for t in order]
        z, owner = np.hstack(parts), np.repeat(order, [part.shape[1] for part in parts])
        known = self.adjusted.weight @ z**2
        known = (
            information(self.adjusted, self.genes, z) + 1e-300 if self.adjusted.stands_in else known
        )
        slopes = self.cohort.by_individual(z * self.root**2 * self.y / np.sqrt(known * self.noise))
        is_squared = np.array([terms[t].is_squared for t in owner])
        plain, squared = (slopes[:, own].astype(np.float32) for own in (~is_squared, is_squared))
        squares = self.genes.summed(partial(_scores, plain, squared), "Scanning genes") ** 2
        sizes, members = (z**2).mean(axis=0), owner[:, None] == np.arange(len(terms))
        slab = SLAB**2 * (members.T @ sizes) / (members.T @ known)
        ratio = slab[owner] * known
        return (squares * ratio / (1 + ratio) - np.log1p(ratio)) / 2 @ members, np.sqrt(
            slab * self.noise
        )

    def that_matter(self) -> Ints:
        """Return the places of the genes that show a sign of an effect, if one gene has one a priori."""
        return np.sort(
            _best(self.evidence.max(axis=1), np.log1p(MATTERS * len(self.genes)), MOST_HITS)
        )

    def shares(self, evidence: Floats, tried: int) -> Floats:
        """Return each gene's share of a locus. Halving the log odds leaves some to the lead's proxies."""
        found, half = np.zeros(len(evidence)), (evidence - np.log(tried)) / 2
        if len(hits := _best(half, -1, MOST_HITS)):
            rivals = np.where(are_linked(self.genes.take(hits)), half[hits], -np.inf)
            chance, total = expit(logsumexp(2 * rivals, axis=1)), logsumexp(rivals, axis=1)
            found[hits] = chance * np.exp(half[hits] - total)
        return found

    def take_out_loci(self) -> None:
        """Fit the clearest usual terms, which would pass for noise, or for a curve where genes follow E."""
        columns, room = (
            [np.zeros((self.cohort.n, 0))],
            min(self.cohort.n // 10, 2**24 // self.cohort.n),
        )
        for term, evidence in zip(self.terms, self.evidence.T, strict=True):
            if len(hits := _best(evidence, np.log(len(evidence)), 4 * MOST_LEADS)):
                g, most = self.genes.take(hits).values(), min(MOST_LEADS, room // len(term.effects))
                columns.append(
                    products(self.cohort, g[:, distinct_columns(g, most, 0.9)], self.columns(term))
                )
                room -= columns[-1].shape[1]
        if (own := np.hstack(columns)).size:
            left, weighted = self.left(own), (own * self.root**2).T
            self.y = self.y - left @ np.linalg.lstsq(weighted @ left, weighted @ self.y, 1e-6)[0]

    def prior_odds(self, term: Term, shares: Floats) -> Floats:
        """Return each gene's for a rare term, from the (gene, usual term) shares."""
        own = [
            bool(usual.env) and (not term.env or usual.env[0] in term.env) for usual in self.terms
        ]
        interacts = shares[:, own].max(axis=1, initial=0)
        return (
            AT_LOCUS * shares.max(axis=1)
            + (CURVE_AT_INTERACTION if term.basis == CURVE else AT_INTERACTION) * interacts
        )


def _rounded(value: Any) -> float:
    return float(f"{value:.3g}")


def with_candidates(
    scan: Scan, terms: Sequence[Term], tried: int, unit: float
) -> tuple[list[Term], set[tuple[str, str]]]:
    """Give rare terms their genes, out of so many `tried`, and their slabs, in a `unit` of the trait.

    Also return the (term, gene) that are likely, with which the chains start.
    """
    shares = np.column_stack([scan.shares(evidence, tried) for evidence in scan.evidence.T])
    scan.take_out_loci()
    evidence, slabs = scan.log_bayes_factors(terms)
    labels, found, likely = scan.cohort.data.gene.values[scan.genes.columns].astype(str), [], set()
    for term, own, slab in zip(terms, evidence.T, slabs, strict=True):
        odds = ANYWHERE / tried + scan.prior_odds(term, shares)
        merit = own + np.log(odds)
        if not len(genes := _best(merit, logit(LEAST_CHANCE), MOST_HITS)):
            found.append(term._replace(effects=[], parameters={}, odds={}))
            continue
        best = np.where(are_linked(scan.genes.take(genes)), merit[genes], -np.inf).max(axis=1)
        likely |= {
            (term.label, k) for k in labels[genes[(merit[genes] == best) & (expit(best) > 0.5)]]
        }
        behind = best - merit[genes]
        order = np.argsort(behind, kind="stable")[
            : min(MOST_CANDIDATES, MOST_EFFECTS // len(term.effects))
        ]
        genes = np.sort(genes[order[behind[order] < OUTDONE]])
        rest = odds.sum() - odds[genes].sum() + ANYWHERE * (1 - len(odds) / tried)
        kept = {str(labels[j]): _rounded(odds[j]) for j in genes}
        found.append(term._replace(odds=kept, rest=_rounded(rest), slab=_rounded(slab / unit)))
    return found, likely
