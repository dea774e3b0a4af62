"""Sums of many genes, taken straight from their packed codes. Samples of one individual share the work."""

import numpy as np

from ...arrays import Floats, Ints, Singles
from ..compiler.decorators import inlined, step, vectorised
from ..structs import CENTRE, FACTOR, OTHER, Genes
from .vectors import add_fills, add_scaled


@inlined
def worth(code: np.int32, missing: np.int32, each: np.float32, other: np.float32) -> np.float32:
    """Return what a code adds."""
    return other if code == missing else each * np.float32(code)


@vectorised
def add_calls(codes: np.ndarray, each: np.float32, other: np.float32, sums: Singles) -> None:
    """Add each of a byte's four calls to its own row."""
    first, second, third, fourth, mask = sums[0], sums[1], sums[2], sums[3], np.int32(3)
    for b in range(len(codes)):
        byte = np.int32(codes[b])
        first[b] += worth(np.int32(byte & mask), mask, each, other)
        second[b] += worth(np.int32(np.int32(byte >> np.int32(2)) & mask), mask, each, other)
        third[b] += worth(np.int32(np.int32(byte >> np.int32(4)) & mask), mask, each, other)
        fourth[b] += worth(np.int32(byte >> np.int32(6)), mask, each, other)


@vectorised
def add_dosages(codes: np.ndarray, each: np.float32, other: np.float32, sums: Singles) -> None:
    """Add a byte's one dosage."""
    for b in range(len(codes)):
        sums[b] += worth(np.int32(codes[b]), np.int32(255), each, other)


@step
def sum_genes(genes: Genes, which: Ints, by: Floats, sums: Singles, out: Floats) -> None:
    """Write Σ by[a] × gene which[a], in single precision. `sums` is scratch that is zero between uses."""
    for i in range(len(out)):
        out[i] = 0.0
    centre, is_packed = 0.0, len(genes.stored) > 0
    for a in range(len(which)):
        if by[a] != 0.0 and not is_packed:
            add_scaled(out, by[a], genes.values[which[a]])
        elif by[a] != 0.0:
            codes, decoding = genes.codes[genes.stored[which[a]]], genes.decoding[which[a]]
            factor = by[a] * decoding[FACTOR]
            each, other = np.float32(factor * genes.per_code), np.float32(factor * decoding[OTHER])
            if genes.bits == 2:
                add_calls(codes, each, other, sums)
            else:
                add_dosages(codes, each, other, sums[0])
            centre += factor * decoding[CENTRE]
    for i in range(len(genes.offset)):
        offset = genes.offset[i]
        out[i] = sums[(offset & np.uint32(7)) >> np.uint32(1), offset >> np.uint32(3)] - centre
    for a in range(len(which)):
        add_fills(genes, which[a], by[a], out)
    for row in range(len(sums)):
        for b in range(sums.shape[1]):
            sums[row, b] = 0.0
