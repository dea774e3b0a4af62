"""Memory for the structs: padded, aligned, and of one numba type in every process."""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .structs import (
    LOCUS_GENES,
    REGION_GENES,
    Block,
    Compensated,
    Design,
    Genes,
    Links,
    Pair,
    Pool,
    Region,
    Scan,
    Schedule,
    Work,
)

# A chain keeps about this many genotypes unpacked.
CACHE_CELLS = 2**24
# Beside a pool, the other moves slow down by a factor that grows with the samples and the pool.
SAMPLES_PER_THRIFT, GENES_PER_THRIFT, LEAST_THRIFT, MOST_THRIFT = 2500, 1000, 2, 8
# Likewise in a large trial, where pair moves do most of the mixing.
LARGE_TRIAL, MOST_TRIAL_THRIFT = 10_000, 32
# The wait of an included gene. With few samples, births and deaths cost little beside the visits.
STAY, SHORT_STAY, FEW_SAMPLES = 4, 1, 512


def has_few_samples(n: int, n_genes: int) -> bool:
    """Tell whether a pass over the samples is cheap beside a round of visits."""
    return n <= FEW_SAMPLES <= n_genes / 2


def padded(n: int) -> int:
    """Return the length of the vectors that hold n samples."""
    return -(-n // 32) * 32


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line; SIMD loads across two lines take twice as long."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + 8)
    offset = -buffer.ctypes.data % 64 // 8
    return buffer[offset : offset + size].reshape(shape)


def aligned(array: Floats) -> Floats:
    """Return a copy that starts on a cache line."""
    copy = aligned_zeros(*array.shape)
    copy[...] = array
    return copy


def read_only(struct: Any, **writable: Any) -> Any:
    """Make a struct's arrays read-only, as they can be on workers, and put in a chain's own."""
    views = [np.ascontiguousarray(v).view() if isinstance(v, np.ndarray) else v for v in struct]
    for view in views:
        if isinstance(view, np.ndarray):
            view.flags.writeable = False
    return struct._make(views)._replace(**writable)


def with_scratch(sets: Compensated) -> Compensated:
    """Return shared sets, read-only, with a chain's own scratch."""
    _, size, compensating = sets.compensation.shape
    vectors = {"pull": np.zeros(compensating), "score": np.zeros(size), "gradient": np.zeros(size)}
    return read_only(sets, precision=np.zeros((size, size)), trial=np.zeros((3, size)), **vectors)


def with_cache(genes: Genes, length: int) -> Genes:
    """Return shared genes, read-only, with a chain's own empty cache."""
    wanted = max(min(len(genes.stored), CACHE_CELLS // length), 1)
    rows = 1 << (wanted - 1).bit_length()
    cache = aligned_zeros(rows, length // 8).view(np.uint8)
    return read_only(genes, cache=cache, cached=np.full(rows, -1, np.int64))


def new_block(size: int) -> Block:
    """Allocate scratch for up to `size` coefficients."""
    score, prior, current, change = np.zeros((4, size))
    return Block(np.zeros(size, np.int64), score, np.zeros((size, size)), prior, current, change)


def new_region(pilot_weight: Floats) -> Region:
    """Allocate scratch for jumps."""
    places, root = LOCUS_GENES + 1, aligned(np.sqrt(pilot_weight))
    singles = aligned_zeros(REGION_GENES + 1, len(root) // 2).view(np.float32)
    (genes, place), columns, slope = np.zeros((2, places), np.int64), singles[1:], singles[0]
    curvature, (gradient, log_odds, values) = np.zeros((places, places)), np.zeros((3, places))
    sets = np.zeros((3, places * places // 2))
    return Region(genes, place, columns, root, slope, curvature, gradient, log_odds, values, sets)


def new_pair(design: Design, links: Links, tries: Floats) -> Pair:
    """Allocate scratch for pair moves, if there are any."""
    (n_effects, length), strata = design.z.shape, design.strata.copy()
    size = 2 * n_effects * (len(links.promise) > 0)
    (gram, prior), (gradient, pull, before, after) = np.zeros((2, size, size)), np.zeros((4, size))
    loadings = np.zeros((max(len(strata) - 1, 0), 1 + len(links.parts), n_effects))
    if len(strata) == 0:
        strata, loadings = np.array([0, length], np.int64), np.eye(n_effects)[None]
    bases = aligned_zeros(2 * loadings.shape[1] * (size > 0), length)
    return Pair(
        tries, bases, strata, loadings, products=np.zeros((2, *[max(size, len(bases))] * 2)),
        mimics=np.zeros((len(links.term), 2, len(links.row))), choice=np.zeros((2, 2)), gram=gram,
        gradient=gradient, prior=prior, pull=pull, variance=np.zeros((2, size)), before=before,
        after=after,
    )  # fmt: skip


def with_window(pool: Pool, genes: Genes, width: Floats) -> Pool:
    """Return a shared pool, read-only, with a chain's own scratch."""
    names = ("values", "variance", "log_odds", "gradient", "change")
    vectors = dict(zip(names, np.zeros((len(names), pool.gram.shape[1] // 2)), strict=True))
    sums = aligned_zeros(4, genes.codes.shape[1] // 2).view(np.float32)
    return read_only(pool, width=width, totals=np.zeros(2), sums=sums, **vectors)


def new_schedule(pool: Pool, links: Links, n_genes: int, n: int) -> Schedule:
    """Allocate scratch for drawing the genes to visit."""
    is_pooled, thrift = np.zeros(n_genes, bool), 1
    stay = SHORT_STAY if has_few_samples(n, n_genes) else STAY
    is_pooled[pool.gene] = True
    if len(pool.gene):
        wanted = min(n // SAMPLES_PER_THRIFT, len(pool.gene) // GENES_PER_THRIFT)
        thrift = min(max(wanted, LEAST_THRIFT), MOST_THRIFT)
        stay = min(stay, thrift)
    elif links.holds_all and n >= LARGE_TRIAL:
        thrift = min(n // SAMPLES_PER_THRIFT, MOST_TRIAL_THRIFT)
    return Schedule(np.zeros(n_genes, np.int64), np.zeros(16, np.int64), is_pooled, thrift, stay)


def new_scan(genes: Genes, n_effects: int, strata: Ints) -> Scan:
    """Allocate scratch for rough scores."""
    places, rows = genes.codes.shape[1] * 8 // genes.bits, max(n_effects, len(strata))
    slopes = aligned_zeros(rows, places // 4).view(np.int16)
    return Scan(slopes, aligned_zeros(places), *np.zeros((4, rows)))


def new_work(design: Design, n_genes: int, most_columns: int) -> Work:
    """Allocate a chain's scratch."""
    n_effects, length = design.z.shape
    vectors = ("weight", "shift", "slope", "gene", "weighted_gene", "donor", "trial", "trial_slope")
    return Work(
        **dict(zip(vectors, aligned_zeros(len(vectors), length), strict=True)),
        ones=aligned(np.ones(length)),
        in_order=np.arange(most_columns),
        members=np.zeros(n_genes, np.int64),
        n_members=np.zeros(1, np.int64),
        loss=np.zeros(1),
        curvature=np.zeros(2),
        cells=np.zeros(n_genes * n_effects, np.int64),
        first_odds=np.zeros(n_effects),
        scores=np.zeros(n_effects),
    )
