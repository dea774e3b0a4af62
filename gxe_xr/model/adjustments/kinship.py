"""Kinship: the leading components of standardised G, alone and times each E factor.

Components that are built from a real locus can stand in for it. So a first fit finds the promising
genes, and the components are then built again without the genes that are linked to those. A gene that
is significant over the whole genome takes its chromosome with it, as in mixed-model GWAS.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri, ndtr

from ...arrays import Floats, Singles
from ...data.factors import columns_of
from ...data.genotypes.passes import Genotypes
from ...schema import declare, labelled
from ...system.memory import batches, evenly
from .. import Model, Request
from ..algebra import signed
from ..cohort import Cohort, NewSamples
from ..terms import Terms
from ..working import RandomTerm, WorkingModel
from .interface import BACKGROUND, BACKGROUND_BY_E, LEVEL, Addition, Adjustment, Check, Context
from .patterns import Direction, directions
from .relatedness import LEAST_GENES, relatedness, stretches

COMPONENTS = 300
OVERSAMPLING = 30
MOST_GENES = 20_000
PROMISING = 14.0  # χ², after genomic control
LINKED = 0.3  # |r|
MOST_LEFT_OUT = 0.3  # of the genes
LEADS_AT_ONCE = 32
LEAST_INFLATION = 1.15
TITLE = "Kinship"

declare(
    kinship_effect=(("chain", "draw", "component", "effect"), "effects of components of G"),
    kinship_row=(("gene",), "the gene's place along kinship_gene, or -1"),
    kinship_row_loading=(("kinship_gene", "component"), "weight of centred G in each component"),
)


def _decompose(
    cohort: Cohort, genotypes: Genotypes, guess: Singles | None = None
) -> tuple[Singles, Singles]:
    """Return (gene, component) loadings and (individual, component) scores, by a randomised SVD."""
    m = len(cohort.first_rows)
    rank = min(COMPONENTS + OVERSAMPLING, m, len(genotypes))
    random = np.random.default_rng(0).standard_normal((m, rank)).astype(np.float32)
    if guess is not None:
        random[:, : guess.shape[1]] = guess[:, :rank]
    basis = np.linalg.qr(random)[0]
    for _ in range(0 if rank == m else 2 if guess is None else 1):
        basis = np.linalg.qr(genotypes.round_trip(basis, TITLE))[0]
    sketch = genotypes.scores(basis, TITLE)
    values, vectors = np.linalg.eigh(sketch.T.astype(float) @ sketch)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:COMPONENTS]
    loadings = signed(sketch @ (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32))
    scores = genotypes.times(loadings, TITLE)
    norm = np.float32(np.sqrt((scores**2).sum(axis=1)[cohort.individual].mean()))
    return loadings / norm, scores / norm


def _terms(
    cohort: Cohort, scores: Singles, patterned: dict[str, list[Direction]]
) -> tuple[list[RandomTerm], Floats]:
    """Return the terms, and the matrix that takes their multipliers' effects to those of (1, E)."""
    components, described = np.ascontiguousarray(scores.T), columns_of(cohort.data, "env")
    terms = [RandomTerm("kinship", cohort.individual, np.ones((1, cohort.n)), components)]
    back = [np.eye(1, 1 + cohort.k)]
    for factor, own in cohort.factors.items():
        # Contrasts under which all the categories vary alike, the reference too.
        mixing = np.linalg.cholesky(np.eye(len(own)) + bool(described[own[0]].level))
        mixing /= np.sqrt(((cohort.centred[:, own] @ mixing) ** 2).sum(axis=1).mean())
        spread = np.eye(1 + cohort.k)[:, 1:][:, own] @ mixing
        whole = Direction(factor, spread, (cohort.centred[:, own] @ mixing).T)
        for name, part, multipliers, _ in patterned.get(factor, [whole]):
            terms.append(
                RandomTerm(f"kinship × {name}", cohort.individual, multipliers, components)
            )
            back.append(part.T)
    return terms, np.vstack(back)


def _evidence(
    cohort: Cohort, every: Genotypes, used: Genotypes, loadings: Singles, working: WorkingModel
) -> Floats:
    """Return each gene's largest χ², with the polygenic part of its own chromosome put back.

    It is that of one effect or of all together, whichever is rarer, after genomic control.
    """
    stretch = stretches(cohort.data)
    solved = working.solve(working.y, 0.003)
    left = (working.y - working.fitted(solved))[:, 0]
    own = [
        t for t, term in enumerate(working.terms) if term.components is working.terms[-1].components
    ]
    multipliers = np.vstack([working.terms[t].multipliers for t in own]).T
    effects = np.concatenate([solved[working.places[t], 0] for t in own]).reshape(1 + cohort.k, -1)
    weights, z = loadings @ effects.T.astype(np.float32), cohort.fixed[:, : 1 + cohort.k]
    scores = np.zeros((len(every), 1 + cohort.k))
    for code in np.unique(stretch[every.columns]):
        inside, tested = stretch[used.columns] == code, stretch[every.columns] == code
        polygenic = used.take(inside).times(weights[inside], TITLE)
        residual = working.weight[:, 0] * (
            left + (polygenic[cohort.individual] * multipliers).sum(axis=1)
        )
        gathered = cohort.by_individual(residual[:, None] * z).astype(np.float32)
        scores[tested] = every.take(tested).scores(gathered, TITLE)
    single = (scores**2 * 0.455 / (np.median(scores**2, axis=0) + 1e-300)).max(axis=1)
    joint = np.einsum(
        "ge,ge->g", scores @ np.linalg.pinv(scores.T @ scores, hermitian=True), scores
    )
    joint *= chdtri(len(z.T), 0.5) / (np.median(joint) + 1e-300)
    return np.maximum(single, chdtri(1, chdtrc(len(z.T), joint) + 1e-300))


def _unlinked(
    cohort: Cohort, every: Genotypes, used: Genotypes, evidence: Floats
) -> NDArray[np.bool_]:
    """Tell which of the used genes are not linked to a promising one, taking the best first."""
    significant, is_used = chdtri(1, 0.05 / len(evidence)), np.isin(every.columns, used.columns)
    # Linkage to any other gene changes nothing.
    matters = is_used | (evidence > PROMISING)
    every = every.take(matters)
    evidence, is_used = evidence[matters], is_used[matters]
    stretch, kept = stretches(cohort.data)[every.columns], np.ones(len(evidence), bool)
    mapped = "chromosome" in cohort.data.coords
    known: dict[int, NDArray[np.bool_]] = {}

    def linked_to(lead: int, near: NDArray[np.intp]) -> NDArray[np.intp]:
        if lead not in known:  # the stretch is decoded once for its next leads too
            leads = np.flatnonzero((stretch == stretch[lead]) & (evidence > PROMISING))
            leads = leads[np.argsort(-evidence[leads], kind="stable")[:LEADS_AT_ONCE]]
            own = every.take(leads).values(np.float32)
            r = every.take(near).scores(own, TITLE) / (own**2).sum(axis=0)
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


def choose(cohort: Cohort, _request: Request) -> tuple[bool, str]:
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


def build(context: Context) -> Addition | None:
    """Return a term, and one for each factor; or None if no gene varies."""
    cohort, model, working_with = context
    patterned = directions(cohort, model.priors.hierarchy)
    if not len(every := cohort.genotypes.take(cohort.genotypes.sd > 0)):
        return None
    used = every.take(evenly(np.arange(len(every)), MOST_GENES))
    loadings, scores = cohort.for_genes("components", partial(_decompose, cohort, used))
    working = working_with(_terms(cohort, scores, patterned)[0])
    evidence = _evidence(cohort, every, used, loadings, working)
    if not (kept := _unlinked(cohort, every, used, evidence)).all():
        fewer, whole = used.take(kept), scores
        own, scores = _decompose(cohort, fewer, whole)
        # Where all the genes can give the very same components, they predict new individuals better.
        mixing = np.linalg.lstsq(whole.astype(float), scores)[0]
        is_same = np.abs(whole @ mixing - scores).max() < 1e-5
        used, loadings = (used, loadings @ mixing) if is_same else (fewer, own)

    terms, back = _terms(cohort, scores, patterned)
    row = np.full(len(cohort.genotypes), -1, np.int32)
    row[used.columns] = np.arange(len(used))
    per_allele = (loadings / used.sd[:, None]).astype(np.float32)

    def label(effects: Floats) -> Singles:
        by_multiplier = effects.reshape(*effects.shape[:2], len(back), -1)
        return (by_multiplier.swapaxes(2, 3) @ back).astype(np.float32)

    coords = labelled(kinship_row=row, kinship_row_loading=per_allele)
    return Addition({"component": np.arange(loadings.shape[1]), **coords}, label, terms)


def columns(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return what `kinship_effect` multiplies, as (sample, component × effect)."""
    loadings, row = post.kinship_row_loading.values, post.kinship_row.values
    env, used = new.env[part], np.flatnonzero(row >= 0)
    scores = np.zeros((len(env), loadings.shape[1]))
    for some in batches(len(used), len(env)):
        scores += new.stored_genes(used[some], part) @ loadings[row[used[some]].astype(np.intp)]
    return (scores[:, :, None] * new.terms.basis(env)[:, None, :]).reshape(len(env), -1)


def terms_of(post: xr.Dataset, terms: Terms) -> Any:
    """Tell each component's main effect from its interactions."""
    return np.tile(np.where(terms.interacts, BACKGROUND_BY_E, BACKGROUND), post.sizes["component"])


def check(cohort: Cohort, _model: Model) -> Check:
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
