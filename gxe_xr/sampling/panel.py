"""The gene matrix as the kernels take it: rescaled, compact, and with its graph of neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..adjustments.terms import Cohort
from ..chain.problem import Panel
from ..kernels.coefficients import fill_gene_grams
from ..kernels.correlation import SIGNATURE_BITS, find_correlated
from ..kernels.structs import (
    OTHER_CODE,
    Design,
    Genes,
    Neighbours,
    aligned_zeros,
    padded,
    read_only,
)
from ..system.memory import batches

MIN_CORRELATION = 0.5
MOST_NEIGHBOURS = 32
# Genes further apart than this many columns are not compared, so the search stays linear in p.
WINDOW = 25_000
# An edge is proposed in proportion to |r| to this power: close proxies are the ones accepted.
WEIGHT_POWER = 6


@dataclass(frozen=True)
class ScaledGenes:
    """A panel, with what maps its results back."""

    panel: Panel
    columns: NDArray[np.intp]  # the data's genes that the panel holds
    mean: NDArray[np.float64]  # these three are over all of the data's genes
    sd: NDArray[np.float64]  # 0 for a constant gene
    scale: NDArray[np.float64]


def _rows(matrix: NDArray[Any], columns: Any) -> NDArray[np.float64]:
    return np.ascontiguousarray(matrix[:, columns].T, dtype=float)


def column_moments(
    matrix: NDArray[Any], repeats: Any = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each column's mean and sd. The sd is 0 if the column varies by rounding error only.

    Each row counts as often as `repeats` says.
    """
    mean, sd = np.zeros((2, matrix.shape[1]))
    for part in batches(matrix.shape[1], len(matrix)):
        rows = _rows(matrix, part)
        if repeats is None:
            mean[part], sd[part] = rows.mean(axis=1), rows.std(axis=1, ddof=1)
        else:
            mean[part] = (rows * repeats).sum(axis=1) / repeats.sum()
            squares = ((rows - mean[part, None]) ** 2 * repeats).sum(axis=1)
            sd[part] = np.sqrt(squares / (repeats.sum() - 1))
    return mean, np.where(sd > 1e-14 * np.abs(mean), sd, 0.0)


def _encode_genotypes(matrix: NDArray[Any], columns: NDArray[np.intp]) -> tuple[Any, Any] | None:
    """Return byte codes and each gene's one other value, if the genes are all allele counts."""
    n = len(matrix)
    codes, other = np.zeros((len(columns), padded(n)), np.uint8), np.zeros(len(columns))
    for part in batches(len(columns), n):
        rows = _rows(matrix, columns[part])
        odd = (rows != 0) & (rows != 1) & (rows != 2)
        other[part] = rows[np.arange(len(rows)), odd.argmax(axis=1)]
        if (odd & (rows != other[part, None])).any():
            return None
        codes[part, :n] = np.where(odd, OTHER_CODE, rows)
    return codes, other


def _pack_genes(
    matrix: NDArray[Any], individual: Any, columns: Any, mean: Any, scale: Any
) -> Genes:
    """Pack a matrix with a row for each individual. `individual` is each sample's, or empty."""
    rows = individual if len(individual) else np.arange(len(matrix))
    centre, factor, none = mean[columns], 1 / scale[columns], np.zeros((0, 0), np.uint8)
    if encoded := _encode_genotypes(matrix, columns):
        codes, decoding = encoded[0], np.column_stack([centre, factor, encoded[1]])
        if len(individual):
            codes = np.take(codes, np.pad(rows, (0, padded(len(rows)) - len(rows))), axis=1)
        return Genes(codes, np.zeros((0, 0)), decoding, individual, encoded[0])
    values = aligned_zeros(len(columns), padded(len(rows)))
    for part in batches(len(columns), len(rows)):
        scaled = (_rows(matrix, columns[part]) - centre[part, None]) * factor[part, None]
        values[part, : len(rows)] = scaled[:, rows] if len(individual) else scaled
    return Genes(none, values, np.zeros((0, 3)), individual[:0], none)


def _signatures(matrix: NDArray[Any], columns: Any, mean: Any) -> NDArray[np.uint64]:
    """Return the side of fixed random planes on which each gene lies, as (word, gene).

    Two genes differ in a share of the bits that is their angle over π.
    """
    planes = np.random.default_rng(0).standard_normal((len(matrix), SIGNATURE_BITS))
    words = np.zeros((len(columns), SIGNATURE_BITS // 64), np.uint64)
    for part in batches(len(columns), len(matrix)):
        centred = _rows(matrix, columns[part]) - mean[columns[part], None]
        words[part] = np.packbits(centred @ planes > 0, axis=1).view(np.uint64)
    return np.ascontiguousarray(words.T)


def _graph(correlation: sparse.csr_array) -> Neighbours:
    owner = np.repeat(np.arange(correlation.shape[0]), np.diff(correlation.indptr))
    order = np.lexsort((-np.abs(correlation.data), owner))
    weights = np.abs(correlation.data[order]) ** WEIGHT_POWER
    running = np.concatenate([[0.0], np.cumsum(weights)])
    return Neighbours(
        correlation.indptr.astype(np.int64),
        correlation.indices[order].astype(np.int64),
        np.sign(correlation.data[order]),
        running[1:] - running[correlation.indptr[owner]],
    )


def _correlated_pairs(genes: Genes, signatures: NDArray[np.uint64], n: int) -> sparse.csr_array:
    """Return the symmetric matrix of each gene's strongest correlations."""
    p = signatures.shape[1]
    found, r = np.zeros((p, MOST_NEIGHBOURS), np.int64), np.zeros((p, MOST_NEIGHBOURS))
    scratch = (np.zeros((2, n)), np.zeros((2, max(p, MOST_NEIGHBOURS)), np.int64))
    for start in range(0, p, 1024):
        part = slice(start, start + 1024)
        find_correlated(read_only(genes), signatures, start, WINDOW, *scratch, found[part], r[part])
    j, slot = np.nonzero(np.abs(r) >= MIN_CORRELATION)
    k = found[j, slot]
    pairs, first = np.unique(np.minimum(j, k) * p + np.maximum(j, k), return_index=True)
    upper = sparse.csr_array((r[j, slot][first], np.divmod(pairs, p)), shape=(p, p))
    return (upper + upper.T).tocsr()


def gene_moments(genes: Genes, design: Design, power: int) -> NDArray[np.float64]:
    """Return each gene's Σ reference weight × gene^power × zz', or at least its lower triangle."""
    n_effects, length = design.z.shape
    moments = np.zeros((max(len(genes.codes), len(genes.values)), n_effects, n_effects))
    if len(genes.individual) == 0:
        scratch = np.arange(n_effects), np.zeros((2, length))
        fill_gene_grams(read_only(genes), design.z, design.reference, power, *scratch, moments)
        return moments
    z, weight = design.z[:, : design.n], design.reference[: design.n]
    gather = sparse.csr_array((weight, (genes.individual, np.arange(design.n))))
    products = np.hstack([gather @ (z * column).T for column in z])
    for part in batches(len(moments), len(products)):
        codes, (centre, factor, other) = (
            genes.individual_codes[part, : len(products)],
            genes.decoding[part].T[..., None],
        )
        values = (np.where(codes == OTHER_CODE, other, codes) - centre) * factor
        moments[part] = (values**power @ products).reshape(-1, n_effects, n_effects)
    return moments


def scale_genes(
    cohort: Cohort, wanted: NDArray[np.bool_], *, standardize: bool, neighbours: bool
) -> ScaledGenes:
    """Prepare the wanted genes, leaving constant ones out."""
    matrix, repeated = cohort.genotypes, len(cohort.first_rows) < cohort.n
    mean, sd = column_moments(matrix, np.bincount(cohort.individual) if repeated else None)
    scale = np.where(sd > 0, sd, 1.0) if standardize else np.ones_like(sd)
    columns = np.flatnonzero(wanted & (sd > 0))
    individual = cohort.individual.astype(np.int64)[: cohort.n * repeated]
    genes = _pack_genes(matrix, individual, columns, mean, scale)
    pairs = sparse.csr_array((len(columns), len(columns)))
    if neighbours and len(columns) > 1:
        distinct = genes._replace(
            codes=genes.individual_codes
        )  # repeats add nothing to a correlation
        n = len(matrix) if len(genes.codes) else cohort.n
        pairs = _correlated_pairs(distinct, _signatures(matrix, columns, mean), n)
    return ScaledGenes(Panel(genes, _graph(pairs)), columns, mean, sd, scale)
