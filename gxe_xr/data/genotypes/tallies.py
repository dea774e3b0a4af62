"""Counts of packed calls, taken from whole words without decoding them."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...execution.blocks import each_block
from .packed import DOSAGE_STEPS, MISSING_CODE, Calls, Store, gene_blocks

LOW_BITS = np.uint64(0x5555555555555555)  # of each code
BYTE_BITS = np.uint64(0x0101010101010101)


def _masks(calls: Calls) -> list[NDArray[np.uint64]]:
    """Mark the individuals for each binary digit of the number of rows that they have."""
    repeats = np.bincount(calls.rows, minlength=calls.store.n)
    digits = np.arange(int(repeats.max(initial=0)).bit_length())[:, None]
    return list(Store.of((repeats >> digits & 1).astype(np.uint8), 2).codes.view("<u8"))


def _count_block(masks: list[NDArray[np.uint64]], block: Calls) -> Ints:
    words, counts = block.bytes().view("<u8"), np.zeros((block.shape[1], 4), np.int64)
    for digit, mask in enumerate(masks):
        low, high = words & mask, words >> np.uint64(1) & mask
        for code, bits in enumerate((low, high, low & high), 1):
            counts[:, code] += np.bitwise_count(bits).sum(axis=1, dtype=np.int64) << digit
    counts[:, 1:3] -= counts[:, 3:]
    counts[:, 0] = len(block) - counts.sum(axis=1)
    return counts


def code_counts(calls: Calls) -> Ints:
    """Return how many samples have each 2-bit code, as (gene, code)."""
    found = each_block(partial(_count_block, _masks(calls)), gene_blocks(calls), "Counting alleles")
    return np.concatenate([np.zeros((0, 4), np.int64), *found])


def _sum_block(block: Calls) -> Ints:
    codes = block.codes()
    gaps = np.count_nonzero(codes == MISSING_CODE[8], axis=1)
    return np.array([codes.sum(axis=1, dtype=np.int64) - MISSING_CODE[8] * gaps, gaps])


def gene_totals(calls: Calls) -> tuple[Floats, Ints]:
    """Return each gene's sum over the samples that have a call, and the number that have none."""
    if calls.store.bits == 2:
        counts = code_counts(calls)
        return counts[:, 1] + 2.0 * counts[:, 2], counts[:, 3]
    found = each_block(_sum_block, gene_blocks(calls), "Counting alleles")
    total, gaps = np.hstack([np.zeros((2, 0), np.int64), *found])
    return total / DOSAGE_STEPS, gaps


def _gap_block(block: Calls) -> Ints:
    source = block.bytes()
    if block.store.bits == 8:
        return np.count_nonzero(source == MISSING_CODE[8], axis=0)[: block.store.n]
    words, gaps = source.view("<u8"), np.zeros((source.shape[1], 4), np.int64)
    for start in range(0, len(words), 255):  # each byte of a word then holds its own sum
        some = words[start : start + 255]
        missing = some >> np.uint64(1) & some & LOW_BITS
        for slot in range(4 * bool(missing.any())):
            sums = (missing >> np.uint64(2 * slot) & BYTE_BITS).sum(axis=0)
            gaps[:, slot] += sums.view(np.uint8)
    return gaps.ravel()[: block.store.n]


def sample_gaps(calls: Calls) -> Ints:
    """Return the number of genes in which each sample has no call."""
    found = each_block(_gap_block, gene_blocks(calls), "Counting missing calls")
    return sum(found, np.zeros(calls.store.n, np.int64))[calls.rows]
