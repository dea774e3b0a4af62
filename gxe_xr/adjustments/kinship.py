"""Kinship: the leading components of standardised G, alone and times each E factor.

Components that are built from a real locus can stand in for it. So a first fit finds the promising
genes, and the components are then built again without the genes that are linked to those. A gene that
is significant over the whole genome takes its chromosome with it, as in mixed-model GWAS.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..data.factors import columns_of
from ..schema import labelled
from ..system.memory import batches
from .relatedness import evenly, stretches
from .terms import Block, Cohort, Floats, NewSamples, Term, signed
from .working import WorkingModel

COMPONENTS = 300
OVERSAMPLING = 30
MOST_GENES = 20_000
Singles = NDArray[np.float32]
PROMISING = 14.0  # χ², after genomic control
LINKED = 0.3  # |r|
MOST_LEFT_OUT = 0.3  # of the genes


class _Genotypes(NamedTuple):
    """Some genes of each individual, standardised a block at a time."""

    cohort: Cohort
    genes: NDArray[np.intp]
    mean: Floats  # these two are over all genes
    sd: Floats

    def read(self, part: Any) -> Singles:
        """Return (individual, gene)."""
        genes = self.genes[part]
        values = self.cohort.genes(genes)
        values -= self.mean[genes]
        return values.astype(np.float32) / self.sd[genes].astype(np.float32)

    def blocks(self) -> Iterator[tuple[slice, Singles]]:
        """Yield all of them."""
        return ((part, self.read(part)) for part in batches(len(self.genes), self.cohort.n))

    def times(self, weights: Singles) -> Singles:
        """Return G × weights."""
        return np.asarray(sum(block @ weights[part] for part, block in self.blocks()))

    def scores(self, vectors: Any) -> Singles:
        """Return G' × vectors."""
        vectors = vectors.astype(np.float32)
        return np.concatenate([block.T @ vectors for _, block in self.blocks()])


def _decompose(genotypes: _Genotypes, guess: Singles | None = None) -> tuple[Singles, Singles]:
    """Return (gene, component) loadings and (individual, component) scores, by a randomised SVD."""
    m = len(genotypes.cohort.first_rows)
    rank = min(COMPONENTS + OVERSAMPLING, m, len(genotypes.genes))
    random = np.random.default_rng(0).standard_normal((m, rank)).astype(np.float32)
    if guess is not None:
        random[:, : guess.shape[1]] = guess[:, :rank]
    basis = np.linalg.qr(random)[0]
    for _ in range(0 if rank == m else 2 if guess is None else 1):
        basis = np.linalg.qr(genotypes.times(genotypes.scores(basis)))[0]
    sketch = genotypes.scores(basis)
    values, vectors = np.linalg.eigh(sketch.T.astype(float) @ sketch)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:COMPONENTS]
    loadings = signed(sketch @ (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32))
    scores = genotypes.times(loadings)
    norm = np.float32(np.sqrt((scores**2).sum(axis=1)[genotypes.cohort.individual].mean()))
    return loadings / norm, scores / norm


def _terms(cohort: Cohort, scores: Singles) -> tuple[list[Term], Floats]:
    """Return the terms, and the matrix that takes their multipliers' effects to those of (1, E)."""
    components, described = np.ascontiguousarray(scores.T), columns_of(cohort.data, "env")
    terms = [Term("kinship", cohort.individual, np.ones((1, cohort.n)), components)]
    back, row = np.zeros((1 + cohort.k, 1 + cohort.k)), 1
    back[0, 0] = 1
    for factor, own in cohort.factors.items():
        # Contrasts under which all the categories vary alike, the reference too.
        mixing = np.linalg.cholesky(np.eye(len(own)) + bool(described[own[0]].level))
        mixing /= np.sqrt(((cohort.centred[:, own] @ mixing) ** 2).sum(axis=1).mean())
        multipliers = (cohort.centred[:, own] @ mixing).T
        terms.append(Term(f"kinship × {factor}", cohort.individual, multipliers, components))
        back[row : row + len(own), 1 + np.array(own)] = mixing.T
        row += len(own)
    return terms, back


def _evidence(
    every: _Genotypes, used: _Genotypes, loadings: Singles, model: WorkingModel
) -> Floats:
    """Return each gene's largest χ², with the polygenic part of its own chromosome put back.

    It is that of one effect or of all together, whichever is rarer, after genomic control.
    """
    from scipy.special import chdtrc, chdtri

    cohort, stretch = every.cohort, stretches(every.cohort.data)
    solved = model.solve(model.y, 0.003)
    left = (model.y - model.fitted(solved))[:, 0]
    own = range(len(model.terms))[-1 - len(cohort.factors) :]
    multipliers = np.vstack([model.terms[t].multipliers for t in own]).T
    effects = np.concatenate([solved[model.places[t], 0] for t in own]).reshape(1 + cohort.k, -1)
    weights, z = loadings @ effects.T.astype(np.float32), cohort.fixed[:, : 1 + cohort.k]
    scores = np.zeros((len(every.genes), 1 + cohort.k))
    for code in np.unique(stretch[every.genes]):
        inside, tested = stretch[used.genes] == code, stretch[every.genes] == code
        polygenic = np.zeros((len(cohort.first_rows), 1 + cohort.k), np.float32)
        polygenic += used._replace(genes=used.genes[inside]).times(weights[inside])
        residual = model.weight[:, 0] * (
            left + (polygenic[cohort.individual] * multipliers).sum(axis=1)
        )
        gathered = np.column_stack(
            [np.bincount(cohort.individual, residual * column) for column in z.T]
        )
        scores[tested] = every._replace(genes=every.genes[tested]).scores(gathered)
    single = (scores**2 * 0.455 / (np.median(scores**2, axis=0) + 1e-300)).max(axis=1)
    joint = np.einsum(
        "ge,ge->g", scores @ np.linalg.pinv(scores.T @ scores, hermitian=True), scores
    )
    joint *= chdtri(len(z.T), 0.5) / (np.median(joint) + 1e-300)
    return np.maximum(single, chdtri(1, chdtrc(len(z.T), joint) + 1e-300))


def _unlinked(every: _Genotypes, used: _Genotypes, evidence: Floats) -> NDArray[np.bool_]:
    """Tell which of the used genes are not linked to a promising one, taking the best first."""
    from scipy.special import chdtri

    stretch, kept = stretches(every.cohort.data), np.ones(len(used.genes), bool)
    mapped = "chromosome" in every.cohort.data.coords
    evidence, significant = evidence.copy(), chdtri(1, 0.05 / len(evidence))
    while evidence.max() > PROMISING:
        lead = int(evidence.argmax())
        near = np.flatnonzero(
            np.abs(stretch[every.genes] - stretch[every.genes[lead]]) <= (not mapped)
        )
        own = every.read([lead])
        r = every._replace(genes=every.genes[near]).scores(own)[:, 0] / float((own**2).sum())
        whole = [near] if evidence[lead] > significant else []
        for linked in [*whole, near[np.abs(r) > LINKED]]:
            fewer = kept & ~np.isin(used.genes, every.genes[linked])
            if fewer.mean() >= 1 - MOST_LEFT_OUT:
                break
        else:
            break
        kept, evidence[linked], evidence[lead] = fewer, 0, 0
    return kept


def block(
    cohort: Cohort, moments: tuple[Floats, Floats], model_with: Callable[[list[Term]], WorkingModel]
) -> Block | None:
    """Return the block, or None if no gene varies. `moments` has each gene's mean and sd."""
    every = _Genotypes(cohort, np.flatnonzero(moments[1] > 0), *moments)
    if len(every.genes) == 0:
        return None
    used = every._replace(genes=evenly(every.genes, MOST_GENES))
    loadings, scores = _decompose(used)
    evidence = _evidence(every, used, loadings, model_with(_terms(cohort, scores)[0]))
    if not (kept := _unlinked(every, used, evidence)).all():
        used = used._replace(genes=used.genes[kept])
        loadings, scores = _decompose(used, scores)

    terms, back = _terms(cohort, scores)
    per_allele = np.zeros((len(every.mean), loadings.shape[1]), np.float32)
    per_allele[used.genes] = loadings / every.sd[used.genes, None]

    def label(effects: Floats) -> Singles:
        by_multiplier = effects.reshape(*effects.shape[:2], len(back), -1)
        return (by_multiplier.swapaxes(2, 3) @ back).astype(np.float32)

    coords = {"component": np.arange(loadings.shape[1]), **labelled(kinship_loading=per_allele)}
    return Block(terms, "kinship_effect", coords, label)


def columns(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return what `kinship_effect` multiplies, as (sample, component × effect)."""
    loadings, env = post.kinship_loading.values, new.env[part]
    used, scores = np.flatnonzero(loadings.any(axis=1)), np.zeros((len(env), loadings.shape[1]))
    for some in batches(len(used), len(env)):
        scores += new.genes(used[some], part) @ loadings[used[some]]
    z = np.column_stack([np.ones(len(env)), env])
    return (scores[:, :, None] * z[:, None, :]).reshape(len(env), -1)
