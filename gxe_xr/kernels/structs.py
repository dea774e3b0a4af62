"""What the kernels read and write.

Vectors over samples are padded to `padded(n)` entries, so that SIMD loops have no remainder.
`y`, `z` and `fixed` are zero in the padding, which keeps it out of every sum.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Shorts = NDArray[np.int16]

# Model.structure
SPARSE_GROUP, GROUP, INDIVIDUAL = range(3)

# Places in State.hyper. PRECISION is ν or 1/σ². ETA is the shrinkage of single effects or, in group
# methods, of genes. GROUP_ETA is η1 of RBSG and BSG. EM_SUM and JUMPS, the mean number of region jumps
# an iteration, change in warm-up only.
PRECISION, LOGIT_PI0, LOGIT_PI1, ETA, GROUP_ETA, S2, SLAB_ETA, EM_SUM, JUMPS = range(9)
N_HYPER = 9

# Columns of Background.shape and Background.bounds.
LEVELS, COMPONENTS, PERIOD = range(3)
MULTIPLIERS, EFFECTS = range(2)

# Places in Work.curvature.
CURRENT, USUAL = range(2)

REGION_GENES, RIVALS = 24, 32  # the most that a jump chooses among
N_ANCHORS = 2048

# Columns of Genes.decoding. A gene is (its value - CENTRE) × FACTOR, and LENGTH is the norm of that.
# OTHER is the value of a missing call, or NaN if none is missing.
CENTRE, FACTOR, OTHER, LENGTH = range(4)
# A chain keeps about this many genotypes unpacked.
CACHE_CELLS = 2**24


class Model(NamedTuple):
    """A method with its priors. Flags are 0 or 1, and pairs are (shape, rate) or Beta's (a, b)."""

    spike: int
    structure: int
    slab_scales: int  # beta's prior variance carries the factor σ²
    equal_weights: int  # so that Design.grams are exact
    fixed_variance: float
    noise: tuple[float, float]
    shrinkage: tuple[float, float]
    gene_inclusion: tuple[float, float]
    effect_inclusion: tuple[float, float]
    fit_slab_eta: int
    warmup: int
    thin: int


class Genes(NamedTuple):
    """The gene matrix, a gene to a row. One of `codes` and `values` has no rows."""

    codes: NDArray[np.uint8]  # packed genotypes, perhaps of more genes and individuals than these
    bits: int  # of a code, the highest of which is a missing call
    per_code: float  # the allele copies that one stands for
    stored: Ints  # each gene's row of `codes`
    offset: NDArray[np.uint32]  # each sample's first bit in a row
    place: NDArray[np.uint32]  # each sample's column of `Scan.slopes`
    decoding: Floats
    values: Floats  # anything but genotypes, already rescaled
    cache: NDArray[np.uint8]  # a chain's own: rows of codes by sample, as many as a power of two
    cached: Ints  # the gene that each holds


class Neighbours(NamedTuple):
    """A symmetric graph of correlated genes. Gene j's edges, strongest first, start at `start[j]`."""

    start: Ints
    gene: NDArray[np.int32]
    correlation: Singles
    cumulative: Singles  # running sum of the weights of a gene's edges


class Design(NamedTuple):
    """The trait and its non-genetic columns, a column to a row."""

    n: int
    y: Floats
    z: Floats  # (1, E)
    fixed: Floats  # (1, E, W)
    reference: Floats  # roughly 1/s², to shape proposals
    grams: Floats  # (gene, L, L) under those weights; empty if the method has no use for it


class State(NamedTuple):
    """All that one iteration hands to the next, apart from the generator."""

    beta: Floats  # (gene, effect)
    variance: Floats  # latent prior variance of beta, without the factor σ²; 0 when excluded
    size: Shorts  # included effects of each gene
    fixed: Floats
    residual: Floats
    hyper: Floats
    period: Ints  # the mean wait of an empty gene for its next visit, a power of two
    inclusions: Ints  # warm-up iterations that included the gene
    anchors: Ints  # cells that warm-up saw included
    extra: Floats  # what the likelihood and the adjustments add; their structs hold views of it


class Errors(NamedTuple):
    """The likelihood: where its functions are, and what they read."""

    loss: int
    approximate: int
    linearise: int
    n: int
    quantile: float
    hyper: Floats  # the state's
    own: Floats  # parameters besides PRECISION
    per_scale: Floats  # 1/s
    side: Floats  # 1 or -1 where only the side on which a sample lies is known; otherwise 0


class Limits(NamedTuple):
    """The censored samples, and what each lies beyond."""

    row: Ints
    limit: Floats


class NoiseScale(NamedTuple):
    """log s as a regression on orthogonal columns."""

    columns: Floats
    squares: Floats  # each column's sum of them
    gamma: Floats
    scratch: Floats


class Background(NamedTuple):
    """Terms of many small effects."""

    shape: Ints  # (term, 3): its LEVELS, where its COMPONENTS start (-1 if it has none), its PERIOD
    bounds: Ints  # (term + 1, 2): where its MULTIPLIERS and its EFFECTS start
    level: Ints  # (term, sample)
    multipliers: Floats
    components: Singles  # each term's (component, level), flattened
    trades: Ints  # (trade, 3): a fixed effect, and a term and multiplier that can stand in for it
    directions: Floats  # (trade, level): the effects that equal one unit of it
    variance: Floats
    effects: Floats


class Leads(NamedTuple):
    """Sets of columns, with directions along which the fixed and background effects compensate.

    A set is all the effects of a promising gene, or one effect of the rival genes at a locus.
    """

    gene: Ints  # (set, column)
    effect: Ints  # of each set of rivals
    columns: Floats  # (set, column, sample): what is left of it
    compensation: Floats  # (set, column, fixed then background effect): what they give up
    grams: Floats  # (set, part, column, column): of the columns, then of each prior's share of compensation
    pull: Floats  # the rest is scratch
    score: Floats
    gradient: Floats
    precision: Floats
    trial: Floats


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
    n_members: Ints  # one number
    loss: Floats  # one number: the loss at the state's residual, within a step of moves
    curvature: Floats  # CURRENT, at that residual, and USUAL, which does not depend on it
    cells: Ints  # the included effects, as gene × L + effect, or the genes that are due
    log_pattern: Floats  # log prior probability of one pattern of m included effects in a gene
    entry_odds: Floats  # log prior odds of one more effect, given m others
    scores: Floats  # one for each effect of a gene


class Scan(NamedTuple):
    """Scratch for rough scores: the slopes in whole units, and three numbers for each effect."""

    slopes: Shorts  # (effect, place)
    totals: Floats  # the slopes before rounding; zero between uses
    unit: Floats
    total: Floats  # of the slopes
    slack: Floats  # a bound on the norm of their rounding errors


class Schedule(NamedTuple):
    """Scratch for drawing the genes to visit."""

    genes: Ints  # in order of period
    ends: Ints  # of those with period 1, 2, 4 and so on; the last is 0 when they need sorting


class Region(NamedTuple):
    """Scratch for a jump among correlated genes. Small arrays have a last place for "no gene"."""

    genes: Ints
    place: Ints  # each gene's among its rivals
    columns: Singles  # times `root`
    root: Floats  # of the reference weights
    slope: Singles  # over `root`, and 0 in the padding
    curvature: Floats
    gradient: Floats
    log_odds: Floats
    values: Floats


class Output(NamedTuple):
    """Room for kept draws. beta is written as (cell, value) pairs, `counts` of them per draw."""

    scalars: Floats  # (draw, fixed effects then hyperparameters then the start of State.extra)
    counts: Ints
    cells: NDArray[np.int32]
    values: Floats


class Chain(NamedTuple):
    """Everything that a step can reach, by reference. What a model lacks is empty."""

    model: Model
    genes: Genes
    graph: Neighbours
    design: Design
    state: State
    errors: Errors
    limits: Limits
    scale: NoiseScale
    background: Background
    leads: Leads
    rivals: Leads
    work: Work
    scan: Scan
    schedule: Schedule
    block: Block
    region: Region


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


def read_only(arrays: Any) -> Any:
    """Make a tuple's arrays read-only, as they can be on workers, so that one signature serves."""
    views = [item.view() if isinstance(item, np.ndarray) else item for item in arrays]
    for view in views:
        if isinstance(view, np.ndarray):
            view.flags.writeable = False
    return getattr(arrays, "_make", tuple)(views)


def new_leads(arrays: tuple[Any, ...]) -> Leads:
    """Add scratch to the first five arrays of `Leads`."""
    _, size, compensating = arrays[3].shape
    vectors = np.zeros(compensating), *np.zeros((2, size))
    return Leads._make((*arrays, *vectors, np.zeros((size, size)), np.zeros((3, size))))


def new_block(size: int) -> Block:
    """Allocate scratch for up to `size` coefficients."""
    score, prior, current, change = np.zeros((4, size))
    return Block(np.zeros(size, np.int64), score, np.zeros((size, size)), prior, current, change)


def new_region(reference: Floats) -> Region:
    """Allocate scratch for region jumps."""
    places, root = RIVALS + 1, aligned(np.sqrt(reference))
    singles = aligned_zeros(REGION_GENES + 1, len(reference) // 2).view(np.float32)
    genes, place = np.zeros((2, places), np.int64)
    curvature, (gradient, log_odds, values) = np.zeros((places, places)), np.zeros((3, places))
    return Region(
        genes, place, singles[1:], root, singles[0], curvature, gradient, log_odds, values
    )


def with_cache(genes: Genes, length: int) -> Genes:
    """Return shared genes, read-only, with a chain's own empty cache."""
    wanted = max(min(len(genes.stored), CACHE_CELLS // length), 1)
    rows = 1 << (wanted - 1).bit_length()
    cache = aligned_zeros(rows, length // 8).view(np.uint8)
    return read_only(genes)._replace(cache=cache, cached=np.full(rows, -1, np.int64))


def new_scan(genes: Genes, n_effects: int) -> Scan:
    """Allocate scratch for rough scores."""
    places = genes.codes.shape[1] * 8 // genes.bits
    slopes = aligned_zeros(n_effects, places // 4).view(np.int16)
    return Scan(slopes, aligned_zeros(places), *np.zeros((3, n_effects)))


def new_schedule(n_genes: int) -> Schedule:
    """Allocate scratch for drawing the genes to visit."""
    return Schedule(np.zeros(n_genes, np.int64), np.zeros(16, np.int64))


def new_work(design: Design, n_genes: int, most_columns: int) -> Work:
    """Allocate a chain's scratch."""
    n_effects, length = design.z.shape
    weight, shift, slope, ones, gene, first, second = aligned_zeros(7, length)
    ones[:] = 1.0
    return Work(
        weight, shift, slope, ones, gene, first, second,
        in_order=np.arange(most_columns),
        members=np.zeros(n_genes, np.int64),
        n_members=np.zeros(1, np.int64),
        loss=np.zeros(1),
        curvature=np.zeros(2),
        cells=np.zeros(n_genes * n_effects, np.int64),
        log_pattern=np.zeros(n_effects + 1),
        entry_odds=np.zeros(n_effects),
        scores=np.zeros(n_effects),
    )  # fmt: skip
