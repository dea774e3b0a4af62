"""Numbers and words that may be codes or slips. They are read as they stand, with a warning."""

import re
from collections import Counter
from collections.abc import Mapping
from difflib import SequenceMatcher
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

# Surveys write 7, 8 and 9, or 77, 98 and 999, for "refused", "do not know" and "not asked".
HIGH_CODE = re.compile(r"7+|8+|9+[5-9]?|6{2,}")
MOST_CODES, LARGEST_SHARE = 4, 0.25
NO_ANSWER = re.compile(
    r"[\W_]+|unk(nown)?|missing|not (reported|available|known|recorded)|refused|"
    r"prefer not to (answer|say)|(do not|don.t) know"
)


def level_name(value: Any) -> str:
    """Name a category. A missing value turns whole numbers into floats, which must not rename it."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _negative_codes(values: Floats, counts: NDArray[np.intp]) -> Floats:
    codes, rest = values[values < 0], values[values >= 0]
    times = dict(zip(values.tolist(), counts.tolist(), strict=True))
    if not 0 < len(codes) <= MOST_CODES or (codes % 1).any() or len(rest) < 2:
        return codes[:0]
    # A scale that dips below zero has no gap there, and thins out.
    is_run = rest[0] == 0 and codes[0] == -len(codes) and not (rest % 1).any()
    thins_out = is_run and (
        len(codes) > 1 or (len(rest) > 2 and times[-1] <= times[0] <= times.get(1, 0))
    )
    is_chance = counts[values < 0].sum() == 1 and -codes[0] + rest[0] <= 2 * np.diff(
        rest
    ).max() < np.ptp(rest)
    is_rare = counts[values < 0].sum() < LARGEST_SHARE * counts.sum() / (1 + is_run)
    return codes if is_rare and not (thins_out or is_chance) else codes[:0]


def _high_codes(values: Floats) -> Floats:
    for count in range(min(MOST_CODES, len(values) - 2), 0, -1):
        rest, codes = values[:-count], values[-count:]
        is_apart = codes[0] - rest[-1] > 2 * np.ptp(rest)
        if is_apart and all(HIGH_CODE.fullmatch(f"{code:.10g}") for code in codes):
            return codes
    return values[:0]


def answer_codes(column: Floats) -> list[float]:
    """Return the numbers of a phenotype that look like a questionnaire's codes for no answer."""
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    negative = _negative_codes(values, counts)
    rest = values[len(negative) :]
    is_zero_apart = len(rest) > 10 and rest[0] == 0 and rest[1] > 2 * np.ptp(rest[1:])
    return [*negative.tolist(), *[0.0] * bool(is_zero_apart), *_high_codes(rest).tolist()]


def are_coded_apart(first: Floats, second: Floats) -> bool:
    """Tell whether two files seem to have one column in other codes or units."""
    a, b = (np.unique(each[np.isfinite(each)]) for each in (first, second))
    if len(a) == len(b) == 2:
        return a[1] == b[0] or a[0] == b[1]
    if min(len(a), len(b)) < 10 or min(a[0], b[0]) <= 0:
        return False
    return bool(max(np.median(a) / np.median(b), np.median(b) / np.median(a)) > 5)


def _is_slip(rare: str, usual: str) -> bool:
    rare, usual = (
        re.sub(r"[^\w+<>=-]|_|(?<=\w)-(?=[^\W\d])", "", t.casefold()) for t in (rare, usual)
    )
    edits = [e for e in SequenceMatcher(None, rare, usual).get_opcodes() if e[0] != "equal"]
    changed = "".join(rare[a:b] + usual[c:d] for _, a, b, c, d in edits)
    if not edits:
        return bool(rare)
    # Numbered levels, such as Stage I and Stage II or SiteA and SiteB, differ at their ends.
    is_numbered = edits[-1][2] == len(rare) and (
        len(rare) == len(usual) or set(changed) <= set("abciv")
    )
    is_one = len(changed) == 1 or (len(changed) == 2 and len(rare) == len(usual))
    return is_one and changed.isalpha() and len(usual) > 3 and not is_numbered


def misspelt_levels(counts: Mapping[str, int]) -> dict[str, str]:
    """Pair each level of a row or two with a common one that it nearly matches, and F with Female."""
    initials = {
        a: b
        for a in counts
        for b in counts
        if len(a) == 1 and b.isalpha() and len(b) > 1 and b[0].casefold() == a.casefold()
    }
    if len(initials) > 1 or (initials and len(counts) == 3):
        return initials
    common = Counter({level: count for level, count in counts.items() if count > 2})
    return {
        rare: usual
        for rare, count in counts.items()
        if count <= 2 and re.search(r"[^\W\d]", rare)
        for usual in sorted(common, key=common.__getitem__)
        if common[usual] > 2 * count and _is_slip(rare, usual)
    }
