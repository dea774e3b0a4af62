"""Each gene's most correlated genes, found through short bit signatures."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .compiler import entry_point, step
from .structs import Floats, Genes, Ints
from .vectors import dot, load_gene

SIGNATURE_BITS = 256
# Signatures of genes with r = 0.5 differ in 85 ± 8 bits, those of unrelated genes in 128 ± 8.
FARTHEST = 100


def _count_bits(_context: Any, _word: Any) -> Any:
    """Count the set bits of a 64-bit word."""
    return types.int64(types.uint64), lambda _c, builder, _s, words: builder.ctpop(words[0])


count_bits: Any = intrinsic(_count_bits)


@step
def fill_distances(signatures: NDArray[np.uint64], j: int, first: int, out: Ints) -> None:
    """Write the bits in which genes from `first` on differ from gene j, or from its negative."""
    own = signatures[:, j]
    a, b, c, d = own[0], own[1], own[2], own[3]
    row_a, row_b = signatures[0][first:], signatures[1][first:]
    row_c, row_d = signatures[2][first:], signatures[3][first:]
    for k in range(len(out)):
        bits = count_bits(a ^ row_a[k]) + count_bits(b ^ row_b[k])
        bits += count_bits(c ^ row_c[k]) + count_bits(d ^ row_d[k])
        out[k] = min(bits, SIGNATURE_BITS - bits)


@step
def keep_nearest(distances: Ints, own: int, keys: Ints, nearest: Ints) -> int:
    """List the positions of the smallest distances; ties go to the closest columns."""
    count = 0
    for k in range(len(distances)):
        if distances[k] > FARTHEST or k == own:
            continue
        key = distances[k] * len(distances) + abs(k - own)
        if count == len(keys) and key >= keys[count - 1]:
            continue
        count = min(count + 1, len(keys))
        slot = count - 1
        while slot > 0 and keys[slot - 1] > key:
            keys[slot], nearest[slot] = keys[slot - 1], nearest[slot - 1]
            slot -= 1
        keys[slot], nearest[slot] = key, k
    return count


@entry_point
def find_correlated(
    genes: Genes,
    signatures: NDArray[np.uint64],
    first_gene: int,
    window: int,
    vectors: Floats,
    integers: Ints,
    found: Ints,
    correlation: Floats,
) -> None:
    """Write candidates, with their exact correlations, for the genes from `first_gene` on.

    `found` and `correlation` have a row per gene. `vectors` (2 × n) and `integers` (2 × p) are
    scratch.
    """
    own, other = vectors[0], vectors[1]
    for row in range(len(found)):
        j = first_gene + row
        first, last = max(j - window, 0), min(j + window + 1, signatures.shape[1])
        distances = integers[0][: last - first]
        fill_distances(signatures, j, first, distances)
        count = keep_nearest(distances, j - first, integers[1][: found.shape[1]], found[row])
        load_gene(genes, j, own)
        length = dot(own, own)
        for a in range(count):
            found[row, a] += first
            load_gene(genes, found[row, a], other)
            correlation[row, a] = dot(own, other) / np.sqrt(length * dot(other, other))
