"""Kinship: the leading components of standardised G, alone and times each E factor.

Components that are built from a real locus can stand in for it. So a first fit finds the promising
genes, and the components are then built again without the genes that are linked to those. A gene that
is significant over the whole genome takes its chromosome with it, as in mixed-model GWAS.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri, ndtr

from ...arrays import Floats, Singles
from ...data.factors import columns_of
from ...data.genotypes.matrix import Matrix
from ...execution.blocks import each_block
from ...schema import declare, labelled
from ...system.memory import batches, evenly
from .. import Settings
from ..algebra import signed
from ..cohort import Cohort, NewSamples
from ..working import Term, WorkingModel
from .interface import BACKGROUND, BACKGROUND_BY_E, LEVEL, Addition, Adjustment, Basis, Check
from .patterns import Direction, directions
from .relatedness import LEAST_GENES, relatedness, stretches

COMPONENTS = 300
OVERSAMPLING = 30
MOST_GENES = 20_000
PROMISING = 14.0  # χ², after genomic control
LINKED = 0.3  # |r|
MOST_LEFT_OUT = 0.3  # of the genes
BLOCK_CELLS = 2**23
# With few vectors, decoding takes longer than the product, and is fastest within the cache.
FEW_VECTORS, CACHED_CELLS = 16, 2**19
LEADS_AT_ONCE = 32
# Larger loadings are stored only for the genes that have any.
MOST_LOADINGS = 2**24
LEAST_INFLATION = 1.15

declare(
    kinship_effect=(("chain", "draw", "component", "effect"), "effects of components of G"),
    kinship_loading=(("gene", "component"), "weight of centred G in each component"),
    kinship_row=(("gene",), "the gene's place along kinship_gene, or -1"),
    kinship_row_loading=(("kinship_gene", "component"), "kinship_loading of those genes"),
)


def standardised(genes: Matrix, mean: Floats, sd: Floats) -> Singles:
    """Return (individual, gene) in single precision."""
    exact = np.float32 if genes.dtype.itemsize <= 4 else np.float64
    values: NDArray[Any] = np.array(genes, exact, order="F")
    values -= mean.astype(exact)
    values = values.astype(np.float32, copy=False)
    values /= sd.astype(np.float32)
    return values


def _times(genes: Matrix, mean: Floats, sd: Floats, weights: Singles) -> Singles:
    return standardised(genes, mean, sd) @ weights


def _scores(vectors: Singles, genes: Matrix, mean: Floats, sd: Floats) -> Singles:
    parts = batches(
        len(mean), len(genes), genes.size if vectors.shape[1] > FEW_VECTORS else CACHED_CELLS
    )
    return np.concatenate([standardised(genes[:, s], mean[s], sd[s]).T @ vectors for s in parts])


def _round_trip(vectors: Singles, genes: Matrix, mean: Floats, sd: Floats) -> Singles:
    values = standardised(genes, mean, sd)
    return values @ (values.T @ vectors)


class _Genotypes(NamedTuple):
    """Some genes of each individual, standardised a block at a time."""

    cohort: Cohort
    genes: NDArray[np.intp]
    mean: Floats  # these two are over all genes
    sd: Floats

    def block(self, part: Any) -> tuple[Matrix, Floats, Floats]:
        """Return the arguments of `standardised` for some of them."""
        genes = self.genes[part]
        return self.cohort.genotypes[:, genes], self.mean[genes], self.sd[genes]

    def _each(self, function: Callable[..., Singles], *by_gene: Singles) -> Iterator[Singles]:
        parts = list(batches(len(self.genes), len(self.cohort.first_rows), BLOCK_CELLS))
        blocks = ((*self.block(part), *(each[part] for each in by_gene)) for part in parts)
        return each_block(function, blocks, "Kinship", len(parts))

    def _total(self, terms: Iterator[Singles], width: int) -> Singles:
        total = np.zeros((len(self.cohort.first_rows), width), np.float32)
        for term in terms:
            total += term
        return total

    def times(self, weights: Singles) -> Singles:
        """Return G × weights."""
        return self._total(self._each(_times, weights), weights.shape[1])

    def scores(self, vectors: Any) -> Singles:
        """Return G' × vectors."""
        return np.concatenate(list(self._each(partial(_scores, vectors.astype(np.float32)))))

    def round_trip(self, vectors: Singles) -> Singles:
        """Return G × G' × vectors."""
        return self._total(self._each(partial(_round_trip, vectors)), vectors.shape[1])


def _decompose(genotypes: _Genotypes, guess: Singles | None = None) -> tuple[Singles, Singles]:
    """Return (gene, component) loadings and (individual, component) scores, by a randomised SVD."""
    m = len(genotypes.cohort.first_rows)
    rank = min(COMPONENTS + OVERSAMPLING, m, len(genotypes.genes))
    random = np.random.default_rng(0).standard_normal((m, rank)).astype(np.float32)
    if guess is not None:
        random[:, : guess.shape[1]] = guess[:, :rank]
    basis = np.linalg.qr(random)[0]
    for _ in range(0 if rank == m else 2 if guess is None else 1):
        basis = np.linalg.qr(genotypes.round_trip(basis))[0]
    sketch = genotypes.scores(basis)
    values, vectors = np.linalg.eigh(sketch.T.astype(float) @ sketch)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:COMPONENTS]
    loadings = signed(sketch @ (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32))
    scores = genotypes.times(loadings)
    norm = np.float32(np.sqrt((scores**2).sum(axis=1)[genotypes.cohort.individual].mean()))
    return loadings / norm, scores / norm


def _terms(
    cohort: Cohort, scores: Singles, patterned: dict[str, list[Direction]]
) -> tuple[list[Term], Floats]:
    """Return the terms, and the matrix that takes their multipliers' effects to those of (1, E)."""
    components, described = np.ascontiguousarray(scores.T), columns_of(cohort.data, "env")
    terms = [Term("kinship", cohort.individual, np.ones((1, cohort.n)), components)]
    back = [np.eye(1, 1 + cohort.k)]
    for factor, own in cohort.factors.items():
        # Contrasts under which all the categories vary alike, the reference too.
        mixing = np.linalg.cholesky(np.eye(len(own)) + bool(described[own[0]].level))
        mixing /= np.sqrt(((cohort.centred[:, own] @ mixing) ** 2).sum(axis=1).mean())
        spread = np.eye(1 + cohort.k)[:, 1:][:, own] @ mixing
        whole = Direction(factor, spread, (cohort.centred[:, own] @ mixing).T)
        for name, part, multipliers, _ in patterned.get(factor, [whole]):
            terms.append(Term(f"kinship × {name}", cohort.individual, multipliers, components))
            back.append(part.T)
    return terms, np.vstack(back)


def _evidence(
    every: _Genotypes, used: _Genotypes, loadings: Singles, model: WorkingModel
) -> Floats:
    """Return each gene's largest χ², with the polygenic part of its own chromosome put back.

    It is that of one effect or of all together, whichever is rarer, after genomic control.
    """
    cohort, stretch = every.cohort, stretches(every.cohort.data)
    solved = model.solve(model.y, 0.003)
    left = (model.y - model.fitted(solved))[:, 0]
    own = [t for t, term in enumerate(model.terms) if term.components is model.terms[-1].components]
    multipliers = np.vstack([model.terms[t].multipliers for t in own]).T
    effects = np.concatenate([solved[model.places[t], 0] for t in own]).reshape(1 + cohort.k, -1)
    weights, z = loadings @ effects.T.astype(np.float32), cohort.fixed[:, : 1 + cohort.k]
    scores = np.zeros((len(every.genes), 1 + cohort.k))
    for code in np.unique(stretch[every.genes]):
        inside, tested = stretch[used.genes] == code, stretch[every.genes] == code
        polygenic = used._replace(genes=used.genes[inside]).times(weights[inside])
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
    significant, is_used = chdtri(1, 0.05 / len(evidence)), np.isin(every.genes, used.genes)
    # Linkage to any other gene changes nothing.
    matters = is_used | (evidence > PROMISING)
    every = every._replace(genes=every.genes[matters])
    evidence, is_used = evidence[matters], is_used[matters]
    stretch, kept = stretches(every.cohort.data)[every.genes], np.ones(len(evidence), bool)
    mapped = "chromosome" in every.cohort.data.coords
    known: dict[int, NDArray[np.bool_]] = {}

    def linked_to(lead: int, near: NDArray[np.intp]) -> NDArray[np.intp]:
        if lead not in known:  # the stretch is decoded once for its next leads too
            leads = np.flatnonzero((stretch == stretch[lead]) & (evidence > PROMISING))
            leads = leads[np.argsort(-evidence[leads], kind="stable")[:LEADS_AT_ONCE]]
            own = standardised(*every.block(leads))
            r = every._replace(genes=every.genes[near]).scores(own) / (own**2).sum(axis=0)
            known.update(zip(leads.tolist(), np.abs(r.T) > LINKED, strict=True))
        return near[known[lead]]

    def can_spare(linked: NDArray[np.intp]) -> bool:
        fewer = kept.copy()
        fewer[linked] = False
        return bool(fewer[is_used].mean() >= 1 - MOST_LEFT_OUT)

    while evidence.max() > PROMISING:
        lead = int(evidence.argmax())
        linked = np.flatnonzero(np.abs(stretch - stretch[lead]) <= (not mapped))
        if not (evidence[lead] > significant and can_spare(linked)):
            linked = linked_to(lead, linked)
            if not can_spare(linked):
                break
        kept[linked], evidence[linked], evidence[lead] = False, 0, 0
    return kept[is_used]


def _loading_coords(p: int, genes: NDArray[np.intp], loadings: Singles) -> dict[str, xr.Variable]:
    if p * loadings.shape[1] > MOST_LOADINGS:
        row = np.full(p, -1, np.int32)
        row[genes] = np.arange(len(genes))
        return labelled(kinship_row=row, kinship_row_loading=loadings)
    every = np.zeros((p, loadings.shape[1]), np.float32)
    every[genes] = loadings
    return labelled(kinship_loading=every)


def choose(cohort: Cohort, _settings: Settings) -> tuple[bool, str]:
    """Take it if the SNPs show relatives."""
    if "p_value" in cohort.data.coords:
        why = "screened genes cannot show it; fit them all if individuals are related"
    elif (found := cohort.once(relatedness)) is None:
        why = f"it needs {LEAST_GENES} SNPs or more"
    elif found.has_relatives:
        return True, "the SNPs show relatives or strata"
    else:
        why = "the SNPs show no relatives"
    return False, f"No kinship: {why}."


def refuse(data: xr.Dataset) -> None:
    """Refuse screened genes."""
    if "p_value" in data.coords:
        raise ValueError(
            "`adjust` has 'kinship', but the genes were screened, and components of genes chosen "
            "for the trait would swallow its effects. Fit all the genes."
        )


def build(basis: Basis) -> Addition | None:
    """Return a term, and one for each factor; or None if no gene varies."""
    cohort, _, moments, model_with = basis
    patterned = directions(cohort, basis.settings.priors.hierarchy)
    every = _Genotypes(cohort, np.flatnonzero(moments[1] > 0), *moments)
    if len(every.genes) == 0:
        return None
    used = every._replace(genes=evenly(every.genes, MOST_GENES))
    loadings, scores = cohort.for_genes("components", partial(_decompose, used))
    evidence = _evidence(every, used, loadings, model_with(_terms(cohort, scores, patterned)[0]))
    if not (kept := _unlinked(every, used, evidence)).all():
        fewer, whole = used._replace(genes=used.genes[kept]), scores
        own, scores = _decompose(fewer, whole)
        # Where all the genes can give the very same components, they predict new individuals better.
        mixing = np.linalg.lstsq(whole.astype(float), scores)[0]
        is_same = np.abs(whole @ mixing - scores).max() < 1e-5
        used, loadings = (used, loadings @ mixing) if is_same else (fewer, own)

    terms, back = _terms(cohort, scores, patterned)
    per_allele = (loadings / every.sd[used.genes, None]).astype(np.float32)

    def label(effects: Floats) -> Singles:
        by_multiplier = effects.reshape(*effects.shape[:2], len(back), -1)
        return (by_multiplier.swapaxes(2, 3) @ back).astype(np.float32)

    coords = _loading_coords(len(every.mean), used.genes, per_allele)
    return Addition({"component": np.arange(loadings.shape[1]), **coords}, label, terms)


def columns(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return what `kinship_effect` multiplies, as (sample, component × effect)."""
    if "kinship_row" in post.coords:
        loadings, row = post.kinship_row_loading.values, post.kinship_row.values
    else:
        loadings = post.kinship_loading.values
        row = np.where(loadings.any(axis=1), np.arange(len(loadings)), -1)
    env, used = new.env[part], np.flatnonzero(row >= 0)
    scores = np.zeros((len(env), loadings.shape[1]))
    for some in batches(len(used), len(env)):
        scores += new.genes(used[some], part) @ loadings[row[used[some]].astype(np.intp)]
    z = np.column_stack([np.ones(len(env)), env])
    return (scores[:, :, None] * z[:, None, :]).reshape(len(env), -1)


def terms_of(post: xr.Dataset) -> Any:
    """Tell each component's main effect from its interactions."""
    return np.tile([BACKGROUND, *[BACKGROUND_BY_E] * post.sizes["env"]], post.sizes["component"])


def check(cohort: Cohort, _settings: Settings) -> Check:
    """Look for relatives or strata, and for test statistics that they inflate."""
    found = cohort.once(relatedness)
    if found is None:
        return Check("kinship", False, "not checked: it needs many unscreened SNPs")
    if not found.has_relatives:
        return Check("kinship", False, "the SNPs show no relatives", float(ndtr(-found.related)))
    p = float(ndtr(-found.alike))
    words = (
        "the SNPs show relatives or strata, and their mean chi-square with the trait is "
        f"{found.inflation:.1f}"
    )
    return Check("kinship", p < LEVEL and found.inflation > LEAST_INFLATION, words, p)


ADJUSTMENT = Adjustment(
    choose, refuse, build, "kinship_effect", columns, check_before=check, stands_in=True, terms_of=terms_of
)  # fmt: skip
