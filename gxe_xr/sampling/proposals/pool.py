"""The pool of a polygenic trait: the genes that are likeliest to have a main effect, roughly fitted.

Only proposals rest on it. A gene that it lacks is sampled more slowly, and as exactly.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from ...arrays import Floats, Singles
from ...data.genotypes.passes import Genotypes
from ...execution.blocks import map_blocks
from ...kernels.structs import Neighbours, Pool
from ...model.algebra import left_of
from ...model.first_scan import locus_variances
from ...model.resolving import Resolved
from ...system.memory import batches
from .promise import promise_of
from .scoring import scored

LEAST_LOCI = 40  # in a first scan; with fewer, the other moves are cheap enough
FIRST_GENES, MOST_GENES = 1536, 16_384
GROWTH = (12, 44)  # genes for each effect of the fit so far, in the second round and the last
WIDEST, TILE = 1024, 512
PARTNERS, LEAST_CORRELATION, NEARBY = 24, 0.3, 30
ROUNDS = 12
LEAST_REFERENCE = 0.3  # in standard errors; a smaller one is not worth its pass over the samples
LEAST_CURVATURE = 0.5  # of a gene, as a share of that with even weights
LARGEST_SHIFT = 2.0  # in sds of the noise
TITLE = "Pooling genes"


def _reach(genes: Genotypes) -> Singles:
    """Return how far each gene's farthest value is from its mean."""
    return np.abs(genes.values(np.float32)).max(axis=0)


class _Regression(NamedTuple):
    """The trait's residuals on the panel's genes, both by individual."""

    genes: Genotypes
    weight: Floats
    y: Floats

    def scores(self, residual: Floats, places: NDArray[np.intp]) -> Floats:
        """Return X'Wr."""
        slopes = (self.weight * residual).astype(np.float32)
        return self.genes.take(places).scores(slopes, TITLE).astype(float)

    def residual(self, places: NDArray[np.intp], beta: Floats) -> Floats:
        """Return y − Xβ."""
        places, beta, left = places[beta != 0], beta[beta != 0], self.y.copy()
        for part in batches(len(places), len(left)):
            left -= self.genes.take(places[part]).values(np.float32) @ beta[part]
        return left

    def band(self, places: NDArray[np.intp]) -> Singles:
        """Return X'WX by its diagonals: row a has gene a's products with those around it."""
        count, half = len(places), min(WIDEST, len(places))
        blocks = [(self.genes.block(places[s : s + TILE + half]),) for s in range(0, count, TILE)]
        product = partial(Genotypes.gram, root=np.sqrt(self.weight).astype(np.float32), first=TILE)
        rows = (row for tile in map_blocks(product, blocks, TITLE) for row in tile)
        band = np.zeros((count, 2 * half), np.float32)
        for a, row in enumerate(rows):
            later = row[a % TILE :][:half]
            offsets = np.arange(len(later))
            band[a, half + offsets] = band[a + offsets, half - offsets] = later
        band[:, half] *= 1.001  # positive definite despite rounding
        return band

    def fit(self, places: NDArray[np.intp], band: Singles, beta: Floats) -> tuple[Floats, float]:
        """Improve β by mean-field steps with a spike and a slab. Return it and its number of effects."""
        half, residual = band.shape[1] // 2, self.residual(places, beta)
        noise, own = self.weight @ residual**2 / len(residual), band[:, half].astype(float)
        gradient, beta = np.pad(self.scores(residual, places), half), beta.copy()
        size, p = float(LEAST_LOCI + np.count_nonzero(beta) / 2), len(self.genes)
        for _ in range(ROUNDS):
            # The slab is four standard errors wide.
            prior, chances = np.log(size / p / 17**0.5), np.zeros(len(beta))
            for a in np.argsort(-np.abs(gradient[half:-half] + own * beta), kind="stable"):
                alone = (gradient[half + a] / own[a] + beta[a]) * 16 / 17
                chances[a] = expit(prior + alone**2 * own[a] / noise * 17 / 32)
                new = chances[a] * alone
                new *= new**2 * own[a] > LEAST_REFERENCE**2 * noise
                if new != beta[a]:
                    gradient[a : a + 2 * half] -= (new - beta[a]) * band[a]
                    beta[a] = new
            size = max(chances.sum(), 1)
        return beta, size


def _linkage(graph: Neighbours) -> sparse.csr_array:
    p = len(graph.start) - 1
    return sparse.csr_array((graph.correlation, graph.gene, graph.start), (p, p))


def _leads(strength: Floats, linkage: sparse.csr_array) -> NDArray[np.intp]:
    """Return the strongest genes, each without those that are linked to it."""
    free, found = np.ones(len(strength), bool), list[int]()
    for j in np.argsort(-strength, kind="stable"):
        if free[j] and len(found) < FIRST_GENES:
            found.append(j)
            free[linkage.indices[linkage.indptr[j] : linkage.indptr[j + 1]]] = False
    return np.sort(found)


def _partners(places: NDArray[np.intp], band: Singles, reference: Floats) -> NDArray[np.int32]:
    """List each gene's most correlated ones, itself first. Those with an effect need less.

    Adjacent SNPs count too, since several can tag one haplotype while no two are strongly correlated.
    """
    (count, width), found = band.shape, np.full((len(band), PARTNERS), -1, np.int32)
    length = np.pad(np.sqrt(band[:, width // 2]), width // 2, constant_values=1)
    boost, column = np.pad(1 + (reference != 0), width // 2), np.pad(places, width // 2)
    for a in range(count):
        around = slice(a, a + width)
        r = np.abs(band[a]) / (length[around] * length[a + width // 2])
        is_near = (np.abs(column[around] - places[a]) <= NEARBY) & (r > 0)
        r = (r + LEAST_CORRELATION * is_near) * boost[around]
        r[width // 2] = np.inf
        near = np.flatnonzero(r > LEAST_CORRELATION)
        best = near[np.argsort(-r[near], kind="stable")[:PARTNERS]]
        found[a, : len(best)] = best + a - width // 2
    return found


def _strength(left: Floats, fitted: Floats, linkage: sparse.csr_array) -> Floats:
    """Rate each gene from its score on the residuals and the fitted effects, all per sd.

    It may stand in for a linked effect, show only beside a linked gene, or join others nearby to replace
    some effects.
    """
    edges = linkage.tocoo()
    r = np.clip(edges.data, -0.98, 0.98)
    beside = np.abs(left[edges.row] - r * left[edges.col]) / np.sqrt(1 - r**2)
    beside *= np.where(fitted[edges.col] != 0, 1, 0.75)  # the best of many pairs is partly chance
    strength = np.abs(left + fitted + linkage @ fitted)
    np.maximum.at(strength, edges.row, beside)
    nearby = np.sqrt(np.convolve(np.pad(fitted**2, NEARBY), np.bartlett(2 * NEARBY + 1), "valid"))
    return np.max([strength, 0.5 * abs(linkage) @ np.abs(fitted), 0.4 * nearby], axis=0)


def find_pool(fit: Resolved, graph: Neighbours) -> Pool:
    """Return the pool, which has no genes unless the trait has many loci, and its `promise`."""
    cohort, adjusted, genes, every = fit.cohort, fit.adjusted, fit.genes, np.arange(len(fit.genes))
    if adjusted.holds_genes or len(every) == 0:
        return Pool()
    y = left_of(cohort.tamed(cohort.residual, 4), cohort.basis) / fit.trait.y_scale
    if adjusted.stands_in:
        y = adjusted.working.left_of(y[:, None])[:, 0]
    if not cohort.trait.has_scale:  # from the scores of a logistic model to log odds
        y = y / np.mean(y**2)
    weight = np.bincount(cohort.individual, adjusted.weight).astype(float)
    y = np.bincount(cohort.individual, adjusted.weight * y) / weight
    if len(cohort.once(locus_variances)) < LEAST_LOCI:
        return Pool(promise=promise_of(fit, y))
    regression = _Regression(genes, weight, y)

    length, linkage = genes.spread, _linkage(graph)
    places, beta = (
        _leads(np.abs(regression.scores(regression.y, every)) / length, linkage),
        np.zeros(len(every)),
    )
    for share in GROWTH:
        beta[places], size = regression.fit(places, regression.band(places), beta[places])
        fitted = regression.y - regression.residual(every, beta)
        residual, curvature = scored(
            fit.model.errors, y, fitted, weight, cohort.data.y.values.mean()
        )
        regression = regression._replace(y=fitted + residual)
        left = regression.scores(residual, every) / (length * weight.sum())
        strength = np.where(beta != 0, np.inf, _strength(left, length * beta, linkage))
        count = max(min(int(share * size), MOST_GENES), np.count_nonzero(beta), 1)
        places = np.sort(np.argsort(-strength, kind="stable")[:count])
    # An effect that moves some samples by far more than the noise is beyond a normal approximation.
    reach = np.concatenate(list(genes.take(places).each(_reach, TITLE)))
    shift = np.abs(left / length + beta)[places] * reach
    is_small = shift < LARGEST_SHIFT * residual.std()
    if not is_small.any():
        return Pool(promise=promise_of(fit, residual))
    large = np.where(np.isin(every, places[is_small]), 0, beta)
    regression, places = regression._replace(y=regression.residual(every, large)), places[is_small]
    # With each individual's own curvature, more of the moves are accepted.
    curved = regression._replace(weight=weight * curvature / np.average(curvature, weights=weight))
    band = curved.band(places)
    own = band[:, band.shape[1] // 2]  # a rare variant's few carriers may all look like outliers
    np.maximum(own, LEAST_CURVATURE * length[places] ** 2 * weight.sum(), out=own)
    reference = regression.fit(places, band, beta[places])[0]
    partners = _partners(places, band, reference)
    return Pool(places.astype(np.int64), band, reference, partners, promise_of(fit, residual))
