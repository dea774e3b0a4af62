"""The normal conditional of a block of coefficients, by an inline Cholesky factorisation.

A `Block` comes in with `score` = X'Wr, the lower triangle of `gram` = X'WX, `prior` and `current`,
where r is the residual at the current coefficients.
"""

import math

from numpy.random import Generator

from ..compiler.decorators import inlined
from ..structs import Block

# Adler's over-relaxation: a new value has this correlation with the old one, given the rest. Any
# value in (-1, 1) is exact. A negative one offsets the persistence that the latent scales cause.
RELAXATION = -0.7


@inlined
def factorise(block: Block, m: int) -> None:
    """Factor the posterior precision as LL', and solve L s = the log posterior's gradient.

    `gram` becomes L, with reciprocals on its diagonal, and `score` becomes s.
    """
    gram, score = block.gram, block.score
    for a in range(m):
        pivot = gram[a, a]
        gradient = score[a] - block.prior[a] * block.current[a]
        for b in range(a):
            entry = gram[a, b]
            for c in range(b):
                entry -= gram[a, c] * gram[b, c]
            entry *= gram[b, b]
            gram[a, b] = entry
            pivot -= entry * entry
            gradient -= entry * score[b]
        # Under extreme weights the subtraction can leave only rounding error, of either sign.
        pivot = max(pivot, 1e-14 * gram[a, a])
        gram[a, a] = 1.0 / math.sqrt(pivot + block.prior[a])
        score[a] = gradient * gram[a, a]


@inlined
def log_bayes_factor(block: Block, m: int) -> float:
    """Return the evidence for a block, factorised at zero, against its staying at zero."""
    total = 0.0
    for a in range(m):
        total += block.score[a] ** 2 + math.log(block.prior[a] * block.gram[a, a] ** 2)
    return 0.5 * total


@inlined
def quadratic_gain(block: Block, m: int, sign: float) -> float:
    """Return the log likelihood gained by moving a block, factorised at zero, to sign × `change`."""
    total = 0.0
    for a in range(m):
        whitened = block.change[a] / block.gram[a, a]  # element a of L'change
        for b in range(a + 1, m):
            whitened += block.gram[b, a] * block.change[b]
        total += whitened * (sign * block.score[a] - 0.5 * whitened)
        total += 0.5 * block.prior[a] * block.change[a] ** 2  # L holds the prior too
    return total


@inlined
def solve(block: Block, m: int) -> None:
    """Write the posterior mean minus the current coefficients to `change`, for a factorised block."""
    for a in range(m - 1, -1, -1):
        value = block.score[a]
        for b in range(a + 1, m):
            value -= block.gram[b, a] * block.change[b]
        block.change[a] = value * block.gram[a, a]


@inlined
def draw_change(rng: Generator, block: Block, m: int, relaxation: float) -> None:
    """Write new minus current coefficients to `change`, for a factorised block."""
    spread = math.sqrt(1.0 - relaxation * relaxation)
    for a in range(m - 1, -1, -1):
        value = (1.0 - relaxation) * block.score[a] + spread * rng.standard_normal()
        for b in range(a + 1, m):
            value -= block.gram[b, a] * block.change[b]
        block.change[a] = value * block.gram[a, a]
