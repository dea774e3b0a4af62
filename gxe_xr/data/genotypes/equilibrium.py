"""The exact test of Hardy-Weinberg equilibrium, for many SNPs at once."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from ...arrays import Floats, Ints
from ...execution.blocks import map_blocks
from ...system.memory import batches

# Outcomes whose log mass is this far below the observed one's do not show in the p-value.
NEGLIGIBLE = 32.0


def _log_mass(log_factorial: Floats, rare: Ints, minor: Ints, called: Ints) -> Floats:
    """Return it for a number of rare homozygotes, up to a constant."""
    heterozygotes = minor - 2 * rare
    counts = (heterozygotes, rare, called - heterozygotes - rare)
    return heterozygotes * np.log(2) - sum(log_factorial[count] for count in counts)


def _reach(log_factorial: Floats, rare: Ints, minor: Ints, called: Ints, end: Ints) -> Ints:
    """Bisect for the last outcome towards `end` that matters. The log mass is concave."""
    floor = _log_mass(log_factorial, rare, minor, called) - NEGLIGIBLE
    inside, outside = rare, end + np.where(end > rare, 1, -1) * (end != rare)
    while (np.abs(outside - inside) > 1).any():
        middle = inside + np.sign(outside - inside) * (np.abs(outside - inside) // 2)
        matters = _log_mass(log_factorial, middle, minor, called) >= floor
        inside, outside = np.where(matters, middle, inside), np.where(matters, outside, middle)
    return inside


def _test_block(log_factorial: Floats, excess_only: bool, tests: Ints) -> Floats:
    rare, minor, called, low, high = tests
    sizes = high - low + 1
    starts = np.cumsum(sizes) - sizes
    each = partial(np.repeat, repeats=sizes)
    possible = np.arange(sizes.sum()) + each(low - starts)
    log_mass = _log_mass(log_factorial, possible, each(minor), each(called))
    mass = np.exp(log_mass - each(np.maximum.reduceat(log_mass, starts)))
    if excess_only:
        extreme = possible <= each(rare)
    else:
        extreme = mass <= each(mass[starts + rare - low] * (1 + 1e-9))
    return np.add.reduceat(mass * extreme, starts) / np.add.reduceat(mass, starts)


def hardy_weinberg_p(
    heterozygotes: Any, minor_alleles: Any, called: Any, excess_only: bool = False
) -> Floats:
    """Return the exact test's p-values: the mass of heterozygote counts no likelier than these."""
    given = np.array([(minor_alleles - heterozygotes) // 2, minor_alleles, called], np.int64)
    rare, minor, called = counts = given.reshape(3, -1)
    log_factorial = gammaln(np.arange(called.max(initial=0) + 1) + 1)
    ends = [_reach(log_factorial, rare, minor, called, end) for end in (0 * minor, minor // 2)]
    tests, widest = np.vstack([counts, *ends]), int((ends[1] - ends[0]).max(initial=0)) + 1
    blocks = [(tests[:, part],) for part in batches(len(rare), 4 * widest)]
    test = partial(_test_block, log_factorial, excess_only)
    found = map_blocks(test, blocks, "Testing Hardy-Weinberg equilibrium")
    return np.concatenate([np.zeros(0), *found]).reshape(given.shape[1:])
