"""What the kernels read and write.

Vectors over samples are padded to `padded(n)` entries, so that SIMD loops have no remainder.
`y`, `z` and `fixed` are zero in the padding, which keeps it out of every sum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Model.structure
SPARSE_GROUP, GROUP, INDIVIDUAL = range(3)

# Places in State.hyper. PRECISION is ν or 1/σ². ETA is the shrinkage of single effects or, in group
# methods, of genes. GROUP_ETA is η1 of RBSG and BSG. EM_SUM and JUMPS, the mean number of region jumps
# an iteration, change in warm-up only.
PRECISION, LOGIT_PI0, LOGIT_PI1, ETA, GROUP_ETA, S2, SLAB_ETA, EM_SUM, JUMPS = range(9)
N_HYPER = 9

REGION_GENES = 24
N_ANCHORS = 2048

# Genes.codes holds allele counts, and this code for the gene's one other (imputed) value.
OTHER_CODE = 3


class Model(NamedTuple):
    """A method with its priors. Pairs are (shape, rate) or Beta's (a, b)."""

    robust: bool
    spike: bool
    structure: int
    quantile: float
    fixed_variance: float
    noise: tuple[float, float]
    shrinkage: tuple[float, float]
    gene_inclusion: tuple[float, float]
    effect_inclusion: tuple[float, float]
    fit_slab_eta: bool
    warmup: int
    thin: int


class Genes(NamedTuple):
    """The gene matrix, a gene to a row. One of `codes` and `values` has no rows."""

    codes: NDArray[np.uint8]  # genotypes, one byte each
    values: Floats  # anything else, already rescaled
    decoding: Floats  # (gene, 3): centre, 1 / scale, and the value that OTHER_CODE stands for


class Neighbours(NamedTuple):
    """A symmetric graph of correlated genes. Gene j's edges, strongest first, start at `start[j]`."""

    start: Ints
    gene: Ints
    sign: Floats
    cumulative: Floats  # running sum of the weights of a gene's edges


class Design(NamedTuple):
    """The trait and its non-genetic columns, a column to a row."""

    n: int
    y: Floats
    z: Floats  # (1, E)
    fixed: Floats  # (1, E, W)
    grams: Floats  # (gene, L, L), unweighted; empty for RBSG, RBG and RBL, which have no use for it


class State(NamedTuple):
    """All that one iteration hands to the next, apart from the generator."""

    beta: Floats  # (gene, effect)
    variance: Floats  # latent prior variance of beta, without the factor σ²; 0 when excluded
    size: Ints  # included effects of each gene
    fixed: Floats
    residual: Floats
    hyper: Floats
    period: Ints  # a gene's inclusion is revisited every `period` iterations, a power of two
    inclusions: Ints  # warm-up iterations that included the gene
    anchors: Ints  # cells that warm-up saw included


class Block(NamedTuple):
    """Scratch for the normal conditional of a few coefficients."""

    columns: Ints
    score: Floats
    gram: Floats
    prior: Floats  # prior precisions
    current: Floats
    change: Floats


class Work(NamedTuple):
    """Scratch that carries nothing from one iteration to the next."""

    weight: Floats
    shift: Floats  # ψu
    slope: Floats  # of the log likelihood, with u integrated out
    ones: Floats
    gene: Floats
    first: Floats
    second: Floats
    in_order: Ints  # 0, 1, 2, ...
    members: Ints  # the included genes
    cells: Ints  # the included effects, as gene × L + effect
    log_pattern: Floats  # log prior probability of one pattern of m included effects in a gene
    entry_odds: Floats  # prior odds of one more effect, given m others
    scores: Floats  # one for each effect of a gene


class Region(NamedTuple):
    """Scratch for a jump among correlated genes. Small arrays have a last place for "no gene"."""

    genes: Ints
    in_order: Ints
    columns: Floats
    curvature: Floats
    gradient: Floats
    log_odds: Floats
    values: Floats


class Output(NamedTuple):
    """Room for kept draws. beta is written as (cell, value) pairs, `counts` of them per draw."""

    scalars: Floats  # (draw, fixed effects then hyperparameters)
    counts: Ints
    cells: NDArray[np.int32]
    values: Floats


def padded(n: int) -> int:
    """Return the length of the vectors that hold n samples."""
    return -(-n // 32) * 32


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line; SIMD loads across two lines take twice as long."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + 8)
    offset = -buffer.ctypes.data % 64 // 8
    return buffer[offset : offset + size].reshape(shape)


def new_block(size: int) -> Block:
    """Allocate scratch for up to `size` coefficients."""
    score, prior, current, change = np.zeros((4, size))
    return Block(np.zeros(size, np.int64), score, np.zeros((size, size)), prior, current, change)


def new_region(length: int) -> Region:
    """Allocate scratch for region jumps."""
    places = REGION_GENES + 1
    columns, curvature = aligned_zeros(REGION_GENES, length), np.zeros((places, places))
    gradient, log_odds, values = np.zeros((3, places))
    genes, in_order = np.zeros(places, np.int64), np.arange(places)
    return Region(genes, in_order, columns, curvature, gradient, log_odds, values)


def new_work(design: Design, n_genes: int) -> Work:
    """Allocate a chain's scratch."""
    n_effects, length = design.z.shape
    weight, shift, slope, ones, gene, first, second = aligned_zeros(7, length)
    ones[:] = 1.0
    return Work(
        weight, shift, slope, ones, gene, first, second,
        in_order=np.arange(len(design.fixed)),
        members=np.zeros(n_genes, np.int64),
        cells=np.zeros(n_genes * n_effects, np.int64),
        log_pattern=np.zeros(n_effects + 1),
        entry_odds=np.zeros(n_effects),
        scores=np.zeros(n_effects),
    )  # fmt: skip
