"""What is missing: the one place that knows the marks and codes, and what they may apply to."""

import dataclasses
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import warn
from ..system.memory import batches
from .codes import LARGEST_SHARE

MISSING = frozenset(
    ["", ".", "na", "n/a", "n.a.", "<na>", "#n/a", "nan", "null", "[not available]", "[not applicable]",
     "[not evaluated]", "[not reported]", "[unknown]", "[discrepancy]", "[pending]", "'--"]
)  # fmt: skip
# Among words these can be categories, as in + and -.
MISSING_NUMBER = frozenset(["-", "--", "–", "—", "?"])
NINES = frozenset(
    float(f"{sign}{'9' * n}.{'9' * d}") for sign in "+-" for n in range(1, 8) for d in range(4)
)
CALL_CODES = NINES | {-1, -127}
GENES = "genes"  # the key of `missing_values` for a gene table
MOST_STRAYS = 3  # values beside allele counts; with more, the genes are something else


def _folded(text: str) -> str:
    return " ".join(text.split()).casefold()


def _spellings(marks: Iterable[str]) -> frozenset[str]:
    marks = [re.sub(r"^(-?\d+)\.0+$", r"\1", _folded(mark)) for mark in marks]
    whole = [mark for mark in marks if re.fullmatch(r"-?\d+", mark)]
    return frozenset(
        marks + [m + point + "0" * n for m in whole for point in ".," for n in range(1, 9)]
    )


@dataclasses.dataclass(frozen=True)
class Marks:
    """The texts that mean "missing" in one column, or in a table's genes."""

    certain: frozenset[str]
    doubtful: frozenset[str] = frozenset()  # given for all files, so perhaps not for the genes
    in_phenotypes: frozenset[str] = frozenset()  # those of them that a phenotype has
    is_plink: bool = False

    def __contains__(self, text: str) -> bool:
        # In PLINK 2 only the capitals are missing: "none" is a fine treatment.
        return _folded(text) in self.certain or (self.is_plink and text == "NONE")

    def may_have(self, text: str) -> bool:
        """Tell whether a text is missing, or would be if it cannot be a gene's value."""
        return text in self or _folded(text) in self.doubtful


@dataclasses.dataclass(frozen=True)
class MissingValues:
    """The user's `missing_values`."""

    everywhere: frozenset[str] = frozenset()
    by_column: Mapping[str, frozenset[str]] = dataclasses.field(default_factory=dict)
    in_phenotypes: frozenset[str] = frozenset()

    @classmethod
    def of(cls, given: Any) -> "MissingValues":
        """Take a mark, a mapping from columns to marks, or a list of either."""

        def listed(value: Any) -> list[Any]:
            is_many = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
            return list(value) if is_many else [] if value is None else [value]

        by_column: dict[str, frozenset[str]] = {}
        for mapping in (item for item in listed(given) if isinstance(item, Mapping)):
            for name, marks in mapping.items():
                key = _folded(str(name))
                by_column[key] = _spellings(map(str, listed(marks))).union(by_column.get(key, ()))
        return cls(
            _spellings(str(x) for x in listed(given) if not isinstance(x, Mapping)), by_column
        )

    def seen_in(self, phenotypes: Iterable[str]) -> "MissingValues":
        """Note which marks the phenotypes account for."""
        found = self.everywhere & set(map(_folded, set(phenotypes)))
        return dataclasses.replace(
            self, in_phenotypes=_spellings(t.replace(",", ".") for t in found)
        )

    def of_column(self, name: str, *, is_plink: bool) -> Marks:
        """Return a phenotype's marks."""
        own = self.by_column.get(_folded(name), frozenset()) | _spellings(["-9"] * is_plink)
        return Marks(MISSING | self.everywhere | own, is_plink=is_plink)

    def of_genes(self, *, is_plink: bool) -> Marks:
        """Return a gene table's marks."""
        own = self.by_column.get(GENES, frozenset()) | _spellings(["-9"] * is_plink)
        certain = MISSING | MISSING_NUMBER | own
        return Marks(certain, self.everywhere - certain, self.in_phenotypes)


def option_for(column: str, mark: Any) -> str:
    """Spell the argument that makes a mark, or a list of them, missing in one column and no other."""
    if isinstance(mark, list) and len(mark) > 1:
        return "missing_values=" + json.dumps({column: mark}, ensure_ascii=False)
    mark = mark[0] if isinstance(mark, list) else mark
    return "missing_values=" + json.dumps({column: str(mark)}, ensure_ascii=False)


def warn_of_kept_mark(source: Any, mark: Any) -> None:
    """Say that a mark was not applied to the genes."""
    warn(
        f"`missing_values` has {mark}, which is also an ordinary value of the genes in {source}, and "
        f"was kept there. If it is missing there too, give {option_for(GENES, mark)}."
    )


def _range_without(values: NDArray[Any], codes: Iterable[float]) -> tuple[float, float]:
    low, high, codes = np.inf, -np.inf, list(codes)
    for part in batches(len(values), values.shape[1]):
        keep = np.isfinite(values[part]) & ~np.isin(values[part], codes)
        low = min(low, values[part].min(initial=np.inf, where=keep))
        high = max(high, values[part].max(initial=-np.inf, where=keep))
    return low, high


def _stands_apart(code: float, low: float, high: float) -> bool:
    if code < 0:
        return code < low and (low >= 0 or low - code > high - low)
    return code - high > 2 * (high - low) > 0


def suspect_code(values: NDArray[Any]) -> float | None:
    """Return a number such as -999 that lies so far from the rest that it may mean "missing"."""
    for code in _range_without(values, ()):
        if code in NINES:
            further = [c for c in NINES if c * code > 0 and abs(c) > 9]  # -99 beside -999
            if _stands_apart(code, *_range_without(values, [code, *further])):
                return code
    return None


def _numbers(marks: Iterable[str]) -> set[float]:
    return {float(m) for m in marks if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", m)}


def blank_gene_codes(values: Floats, marks: Marks, source: Any) -> None:
    """Make numeric marks NaN in place, but for those that are ordinary values of these genes."""
    codes, doubtful = _numbers(marks.certain), _numbers(marks.doubtful)
    low, high = _range_without(values, codes | doubtful) if doubtful else (0, 0)
    for code in sorted(doubtful):
        is_count = code in (0, 1, 2) and low >= -1 and high <= 2
        fits = low <= code <= high or code == 0 or (code == -1 and high <= 1)
        if not (is_count or (fits and code in _numbers(marks.in_phenotypes))):
            codes.add(code)
        elif (values == code).any():
            warn_of_kept_mark(source, f"{code:g}")
    for code in codes:
        values[values == code] = np.nan


def _tally(values: NDArray[Any]) -> tuple[Counter[float], bool]:
    """Count each value of allele counts or dosages but the fractions, and tell whether there are none.

    Nothing is counted in genes of another kind.
    """
    found, is_whole = Counter[float](), True
    for part in batches(len(values), values.shape[1]):
        block = values[part]
        distinct, times = np.unique(block[(block < 0) | (block > 2)], return_counts=True)
        if np.count_nonzero(~np.isin(distinct, list(CALL_CODES))) > MOST_STRAYS:
            return Counter(), False
        found.update(dict(zip(distinct.astype(float).tolist(), times.tolist(), strict=True)))
        found.update({count: int(np.count_nonzero(block == count)) for count in (0, 1, 2)})
        is_whole = is_whole and not (np.floor(block) < block).any()
    return +found, is_whole  # without the values that never came


def _call_code(found: Counter[float], is_whole: bool) -> float | None:
    """Return a reader's code for a missing call, if a `_tally` has no other stray value."""
    codes = found.keys() - {0, 1, 2}
    # -1, 0, 1 is a coding in its own right, and a lone 9 among fractions may be measured.
    if (codes == {-1} and not found[2]) or (codes == {9} and found[9] == 1 and not is_whole):
        return None
    return min(codes, default=None) if codes <= CALL_CODES else None


def _stray_calls(found: Counter[float], is_whole: bool, size: int) -> dict[float, float]:
    """Return the few whole numbers that a `_tally` has beside allele counts, with their shares."""
    usual = (0, 1, 2) if found[2] else (-1, 0, 1)
    stray = {value: count / size for value, count in sorted(found.items()) if value not in usual}
    is_few = len(found.keys() - {0, 1, 2}) <= MOST_STRAYS
    is_coded = found[0] and is_few and all(value % 1 == 0 for value in stray)
    # Counts of a tetraploid, or of copies, go on from 2 and are common.
    is_rare = sum(stray.values()) < LARGEST_SHARE or len(stray) == 1
    is_repeated = is_whole or any(found[value] > 1 for value in stray)
    return stray if is_coded and is_rare and is_repeated and set(stray) != {3, 4} else {}


def check_gene_codes(values: NDArray[Any], source: Any = None) -> None:
    """Refuse a code for a missing call among allele counts, and warn of a number that may be one.

    A file's genes are checked twice: with their `source`, and then without it by `make_data`.
    """
    found, is_whole = _tally(values)
    if (code := _call_code(found, is_whole)) is not None:
        remedy = f"Add it to `missing_values`, as {option_for(GENES, f'{code:.10g}')}."
        raise ValueError(
            f"{source or '`genes`'} holds allele counts and the value {code:.10g}, which genotype "
            f"readers use for a missing call. {remedy if source else 'Replace it with NaN.'}"
            + " But if they are changes in copy number, add 2 to them all."
            * (code == -1)
        )
    if source and (code := suspect_code(values)) is not None:
        warn(
            f"{source} has {code:.10g} among its genes, far from their other values, and it was read "
            f"as a number. If it means missing, give {option_for(GENES, f'{code:.10g}')}."
        )
    if not source and (stray := _stray_calls(found, is_whole, values.size)):
        listed = " and ".join(f"{code:g} ({share:.1%})" for code, share in stray.items())
        warn(
            f"The genes look like allele counts, but for the value {listed}, which was read as a number. "
            "If it is a genotype, as where 0 is the missing call, write the calls as 0, 1 and 2. If it "
            "marks a missing call, make it NaN, or in a file give "
            f"{option_for(GENES, [f'{c:g}' for c in stray])}."
        )


def has_unknown_sex(name: str, texts: Iterable[str]) -> bool:
    """Tell whether a column of sexes has PLINK's 0 for unknown, beside 1 and 2 or their words."""
    found = {re.sub(r"[.,]0+$", "", _folded(text)) for text in texts}
    sexes = found - {"0"}
    is_sex = _folded(name) in ("sex", "gender") and sexes <= {"1", "2", "m", "f", "male", "female"}
    return is_sex and "0" in found and bool(sexes - {"1"})
