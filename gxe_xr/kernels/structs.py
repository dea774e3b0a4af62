"""What the kernels read and write.

Vectors over samples are padded to `padded(n)` entries, so that SIMD loops have no remainder.
`y`, `z` and `fixed` are zero in the padding, which keeps it out of every sum. What a model lacks keeps
its default, an empty array of the type that the compiled steps expect.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, Shorts, Singles

# In Prior.bundle, an effect that enters by itself.
ALONE = -1

# Places in State.hyper. PRECISION is ν or 1/σ². ETA is the shrinkage of single effects or, in group
# methods, of genes. GROUP_ETA is η1 of RBSG and BSG. EM_SUM and JUMPS, the mean number of region jumps
# an iteration, change in warm-up only.
PRECISION, LOGIT_PI0, LOGIT_PI1, ETA, GROUP_ETA, S2, SLAB_ETA, EM_SUM, JUMPS = range(9)
N_HYPER = 9

# Rows of the hierarchical prior's `own`, which have a place for each effect. RATE is that of main effects,
# and of interactions without one. RESPONSIVE is the share of such genes, and RAISED their rate.
RATE, RATE_AT_MAIN, SLAB, RESPONSIVE, RAISED = range(5)
# An index's rate among the genes that differ between trials. RESPONSIVE needs only the first place.
RATE_AT_TRIAL = RESPONSIVE

# Columns of Background.shape and Background.bounds.
LEVELS, COMPONENTS, PERIOD = range(3)
MULTIPLIERS, EFFECTS = range(2)

# Columns of Links.term.
TERM, PART, MAP = range(3)

# Places in Work.curvature.
CURRENT, USUAL = range(2)

# Places in Pool.totals.
CURVATURE, GAIN = range(2)

REGION_GENES, LOCUS_GENES = 24, 32  # the most that a jump chooses among
N_ANCHORS = 2048

# Columns of Genes.decoding. A gene is (its value - CENTRE) × FACTOR, and LENGTH is the norm of that.
# OTHER is the value of a missing call, or NaN if none is missing.
CENTRE, FACTOR, OTHER, LENGTH = range(4)


def _empty(ndim: int, dtype: Any = float) -> Any:
    return np.zeros((0,) * ndim, dtype)


class Setup(NamedTuple):
    """The settings that are not beta's prior. Flags are 0 or 1, and pairs are (shape, rate)."""

    equal_weights: int  # so that Design.grams are exact
    fixed_variance: float
    noise: tuple[float, float]
    warmup: int = 0
    thin: int = 1
    watched: int = 0  # the last so many iterations of warm-up give draws too


class Prior(NamedTuple):
    """The prior on beta: what it reads, and where its functions are. See `priors.interface`."""

    spike: int
    scales: int  # beta's prior variance carries the factor σ²
    bundle: Ints  # adjacent effects with one number enter together
    whole_gene_every: int  # one visit in so many, a power of two, toggles the whole gene; or 0
    shrinkage: tuple[float, float]  # these four are from the user's `Priors`
    gene_inclusion: tuple[float, float]
    effect_inclusion: tuple[float, float]
    fit_slab_eta: int
    dropped: int  # genes that screening took out, which the rates count as empty
    least_scale: Floats  # of each effect's slab, if it has a floor
    trial: int  # the first effect of the factor with which indices compete, or 0
    index_floor: Floats  # an index's least s², as a multiple of that factor's; 0 for other effects
    hyper: Floats = _empty(1)  # the state's
    own: Floats = _empty(1)  # parameters that have no place in `hyper`
    table: Floats = _empty(1)  # scratch of L + 3 numbers, which are NaN at first
    log_pattern: int = 0
    draw_pattern: int = 0
    draw_variance: int = 0
    draw_bundle: int = 0
    log_slab: int = 0
    slab_variance: int = 0


class Genes(NamedTuple):
    """The gene matrix, a gene to a row. One of `codes` and `values` has no rows."""

    codes: NDArray[np.uint8] = _empty(
        2, np.uint8
    )  # packed, perhaps with other genes and individuals
    bits: int = 2  # of a code, the highest of which is a missing call
    per_code: float = 1.0  # the allele copies that one stands for
    stored: Ints = _empty(1, np.int64)  # each gene's row of `codes`
    offset: NDArray[np.uint32] = _empty(1, np.uint32)  # each sample's first bit in a row
    place: NDArray[np.uint32] = _empty(1, np.uint32)  # each sample's column of `Scan.slopes`
    decoding: Floats = _empty(2)
    values: Floats = _empty(2)  # anything but genotypes, already rescaled
    cache: NDArray[np.uint8] = _empty(2, np.uint8)  # a chain's own: 2^k rows of codes by sample
    cached: Ints = _empty(1, np.int64)  # the gene that each holds
    # Where a missing call is filled from linked genes, what that adds. Gene j's start at `fill_start[j]`.
    fill_start: Ints = _empty(1, np.int64)
    fill_sample: Ints = _empty(1, np.int64)
    fill_shift: Floats = _empty(1)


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
    z: Floats  # what a gene multiplies: (1, E), perhaps with a column for every level of a factor
    fixed: Floats  # (1, E, W)
    pilot_weight: Floats  # roughly 1/s², to shape proposals
    # (gene, L, L) under those weights, or with many levels (gene, 1, pair), as in `data.columns`. They
    # are empty if the method has no use for them.
    grams: Floats = _empty(3)
    gram_offset: Floats = _empty(1)
    gram_place: Ints = _empty(2, np.int64)
    strata: Ints = _empty(1, np.int64)  # of `z`, as in `numerics.strata`
    fixed_strata: Ints = _empty(1, np.int64)  # the same, if they hold for `fixed`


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
    """The likelihood: what it reads, and where its functions are. See `likelihoods.interface`."""

    n: int
    quantile: float
    side: Floats  # 1 or -1 where only the side on which a sample lies is known; otherwise 0
    hyper: Floats = _empty(1)  # the state's
    own: Floats = _empty(1)  # parameters besides PRECISION
    per_scale: Floats = _empty(1)  # 1/s
    loss: int = 0
    approximate: int = 0
    linearise: int = 0
    draw_beyond: int = 0


class Limits(NamedTuple):
    """The censored samples, and what each lies beyond."""

    row: Ints = _empty(1, np.int64)
    limit: Floats = _empty(1)


class NoiseScale(NamedTuple):
    """log s as a regression on orthogonal columns, beside what the samples' weights give."""

    root_weight: Floats = _empty(1)  # empty if the data have none
    columns: Floats = _empty(2)
    squares: Floats = _empty(1)  # each column's sum of them
    strata: Ints = _empty(1, np.int64)  # the design's, if they hold for the columns
    gamma: Floats = _empty(1)  # the state's
    scratch: Floats = _empty(2)  # a proposal's gamma, a gradient, and the 1/s to go back to


class Amplification(NamedTuple):
    """The slopes of the main effects' multiplier in E, with normal priors."""

    precision: Floats = _empty(1)
    slope: Floats = _empty(1)  # the state's


class Rare(NamedTuple):
    """Terms that only a few genes can have. A *candidate* is one gene with one such term."""

    z: Floats = _empty(2)  # (row, sample): what their coded genes multiply
    rows: Ints = _empty(1, np.int64)  # 0, 1, 2, ...
    first_row: Ints = _empty(1, np.int64)  # of each term, and then their number
    slab: Floats = _empty(1)  # each term's squared scale
    rest: Floats = _empty(1)  # each term's summed odds of the genes that are no candidates
    gene: Ints = _empty(1, np.int64)  # from here on, by candidate
    term: Ints = _empty(1, np.int64)
    first: Ints = _empty(1, np.int64)  # its place in `effects`
    odds: Floats = _empty(1)  # of having the term, at a rate of 1
    # Weights of the rescaled gene's powers 0, 1 and 2, and of a filled call.
    coding: Floats = _empty(2)
    partners: Ints = _empty(
        2, np.int64
    )  # the linked candidates for its term; their number comes first
    is_fixed: int = 0  # in a refit, all are in
    effects: Floats = _empty(1)  # the state's; 0 where excluded
    rate: Floats = _empty(1)  # the state's, by term
    included: Ints = _empty(1, np.int64)  # scratch


class Background(NamedTuple):
    """Terms of many small effects."""

    shape: Ints = _empty(2, np.int64)  # each term's LEVELS, start of COMPONENTS (or -1) and PERIOD
    bounds: Ints = _empty(2, np.int64)  # (term + 1, 2): where its MULTIPLIERS and its EFFECTS start
    level: Ints = _empty(2, np.int64)  # (term, sample)
    multipliers: Floats = _empty(2)
    components: Singles = _empty(1, np.float32)  # each term's (component, level), flattened
    trades: Ints = _empty(
        2, np.int64
    )  # a fixed effect, and a term and multiplier that can equal it
    directions: Floats = _empty(2)  # (trade, level): the effects that equal one unit of it
    variance: Floats = _empty(1)  # these two are the state's
    effects: Floats = _empty(1)
    scratch: Floats = _empty(2)  # three vectors over the samples or the levels


class Compensated(NamedTuple):
    """Sets of columns, with directions along which the fixed and background effects compensate.

    A set is all the effects of one gene, or one effect of the genes at a locus.
    """

    gene: Ints = _empty(2, np.int64)  # (set, its one gene or each of them)
    effect: Ints = _empty(1, np.int64)  # of each locus
    columns: Floats = _empty(3)  # (set, column, sample): what is left of it
    compensation: Floats = _empty(
        3
    )  # (set, column, fixed then background effect): what they give up
    grams: Floats = _empty(
        4
    )  # (set, part, column, column): of `columns`, then of each prior's share
    pull: Floats = _empty(1)  # the rest is scratch
    score: Floats = _empty(1)
    gradient: Floats = _empty(1)
    precision: Floats = _empty(2)
    trial: Floats = _empty(2)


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
    gene: Floats  # the one that is loaded
    weighted_gene: Floats  # that times `weight`
    donor: Floats  # the gene that a swap takes effects from
    trial: Floats  # the residual at a proposal
    trial_slope: Floats  # the slope there
    in_order: Ints  # 0, 1, 2, ...
    members: Ints  # the included genes
    n_members: Ints  # one number
    loss: Floats  # one number: the loss at the state's residual, within a step of moves
    curvature: Floats  # CURRENT, at that residual, and USUAL, which does not depend on it
    cells: Ints  # the included effects, as gene × L + effect, or the genes that are due
    first_odds: Floats  # log prior odds of each effect in an empty gene
    scores: Floats  # one for each effect of a gene


class Scan(NamedTuple):
    """Scratch for rough scores: the slopes in whole units, in a row for each effect or each stratum."""

    slopes: Shorts  # (row, place)
    totals: Floats  # the slopes before rounding; zero between uses
    unit: Floats
    total: Floats  # of the slopes
    sums: Floats  # a gene's products with them
    slack: Floats  # for each effect, a bound on the norm of the rounding errors


class Schedule(NamedTuple):
    """Scratch for drawing the genes to visit."""

    genes: Ints  # in order of period
    ends: Ints  # of those with period 1, 2, 4 and so on; the last is 0 when they need sorting
    is_pooled: NDArray[np.bool_]  # the genes whose main effect is left to the pool's moves
    thrift: int  # by how much the pool's or the pair moves let the others slow down
    stay: int  # an included gene is visited with at least 1 / (this × thrift) probability


class Region(NamedTuple):
    """Scratch for a jump among correlated genes. Small arrays have a last place for "no gene"."""

    genes: Ints
    place: Ints  # each gene's in a compensated locus
    columns: Singles  # times `root`
    root: Floats  # of the pilot weights
    slope: Singles  # over `root`, and 0 in the padding
    curvature: Floats
    gradient: Floats
    log_odds: Floats
    values: Floats
    sets: Floats  # three rows, with a place for each set of at most two


class Links(NamedTuple):
    """For pair moves: the genes to try, and the terms that make way for them. See `pair_columns`."""

    promise: Floats = _empty(
        1
    )  # running sum of the genes' weights; empty if there are no such moves
    holds_all: int = 0  # the background holds single effects in place too
    row: Ints = _empty(1, np.int64)  # a sample of each individual
    parts: Floats = _empty(3)  # (part, effect, sample): shares of z that terms can equal
    term: Ints = _empty(2, np.int64)  # each link's TERM, PART and start of MAP
    mixing: Floats = _empty(3)  # (link, effect, multiplier): its part, in the term's multipliers
    maps: Singles = _empty(
        1, np.float32
    )  # (component, individual), or a factor for each individual


class Pair(NamedTuple):
    """Scratch for two genes. Its effects are the first gene's, and then the second's."""

    tries: Floats  # the state's: one number, their mean in an iteration
    bases: Floats  # each gene's, of which its columns are combinations
    strata: Ints  # within which those are the same; perhaps just one
    loadings: Floats  # (stratum, basis, effect)
    products: Floats  # two matrices
    mimics: Floats  # (link, gene, the term's effect)
    choice: Floats  # (gene, 2): its chance of leading to this pair, in any state and when included
    gram: Floats  # these two are the likelihood's
    gradient: Floats
    prior: Floats  # and these two the background prior's
    pull: Floats
    variance: Floats  # two patterns
    before: Floats
    after: Floats


class Pool(NamedTuple):
    """The genes whose main effects move on a surrogate, in the panel's order. See `moves.pool`."""

    gene: Ints = _empty(1, np.int64)
    gram: Singles = _empty(2, np.float32)  # (gene, those around it), with itself in the middle
    reference: Floats = _empty(1)  # roughly the posterior means, of which most are 0
    partners: NDArray[np.int32] = _empty(
        2, np.int32
    )  # its own place, correlated genes', and then -1
    # (effect, all genes + 1): running shares of a term's rough evidence.
    promise: Floats = _empty(2)
    width: Floats = _empty(1)  # the state's: one number, that of a window
    values: Floats = _empty(1)  # the rest is scratch, first over the window
    variance: Floats = _empty(1)
    log_odds: Floats = _empty(1)
    gradient: Floats = _empty(1)
    change: Floats = _empty(1)
    totals: Floats = _empty(1)  # the CURVATURE that scales `gram`, and the GAIN of the steps so far
    sums: Singles = _empty(2, np.float32)


class Output(NamedTuple):
    """Room for kept draws. beta is written as (cell, value) pairs, `counts` of them per draw."""

    scalars: Floats  # (draw, fixed effects then hyperparameters then the start of State.extra)
    counts: Ints
    cells: NDArray[np.int32]
    values: Floats


class Chain(NamedTuple):
    """Everything that a step can reach, through a pointer."""

    setup: Setup
    prior: Prior
    genes: Genes
    graph: Neighbours
    design: Design
    state: State
    errors: Errors
    limits: Limits
    scale: NoiseScale
    amplification: Amplification
    background: Background
    rare: Rare
    compensated_genes: Compensated
    compensated_loci: Compensated
    links: Links
    pool: Pool
    work: Work
    scan: Scan
    schedule: Schedule
    block: Block
    region: Region
    pair: Pair
