"""Genotypes written as text: AG, A/G, 0/1, a single base, or a cross's A, H and B."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from ..data.genotypes.alleles import BASES, MULTIALLELIC, rarer_first, report_skipped
from ..data.missing import GENES, Marks, option_for, warn_of_kept_mark
from ..errors import few, warn
from ..system.memory import batches

PAIR = re.compile(r"[A-Z][/|:_ ]?[A-Z]|\d[/|]\d")
NO_CALL = re.compile(
    r"[-.?N0][/|:_ ]?[-.?N0]|[-.?N][/|:_ ]?[A-Z01]|[A-Z01][/|:_ ]?[-.?N]|[N0]|NC|NOCALL|-9|NOT [A-Z]+"
)
HALF_DELETED = re.compile(r"[ACGT][/|]?-|-[/|]?[ACGT]")
IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
HETEROZYGOUS = "H"
UNSEEN = "*"  # the second allele of a marker that has only one homozygote and H


def is_pair(text: str) -> bool:
    """Tell whether a text is a genotype such as AG or 0/1."""
    return bool(PAIR.fullmatch(text.upper()))


def is_letter(text: str) -> bool:
    """Tell whether a text may be a genotype of one letter."""
    return len(text) == 1 and text.isascii() and text.isalpha()


class _Code(NamedTuple):
    """How a file writes its calls, which no single marker may show."""

    calls: dict[str, str]  # a text's two alleles, H, or nothing if it is missing
    alleles: tuple[str, str] | None  # counted and other, where every marker has the same


def _digit_code(texts: Mapping[str, int]) -> _Code:
    pairs = {text: text[0] + text[-1] for text in texts if is_pair(text) and text[0].isdigit()}
    if (
        "2" in "".join(pairs.values())
        and not any(p.count("0") == 1 for p in pairs.values())
        and "12" in pairs.values()
    ):
        return _Code(pairs | {t: "" for t, p in pairs.items() if p == "00"}, None)  # 1/1, 1/2, 2/2
    return _Code(pairs | ({"0": "00", "1": "11"} if "1" in texts else {}), ("1", "0"))


def _single_letters(letters: set[str], source: Any, *, is_cross: bool) -> dict[str, str]:
    # A, C and H are bases with a heterozygote, unless B or the layout shows R/qtl's code.
    has_code = is_cross or {"A", "B"} <= letters or letters - set("UXN") == {"A", "H"}
    if has_code and letters <= set("ABHCDUXN") and ("A" in letters or not letters & set("CD")):
        if partial := sorted(letters & set("CD")):
            warn(f"{source} has R/qtl's partial calls {few(partial)}, which were read as missing.")
        return {"A": "AA", "H": "AB", "B": "BB"} | dict.fromkeys("CDUXN", "")
    if len(letters & BASES) > 1 or letters <= BASES | {"N"}:
        return {base: 2 * base for base in BASES} | IUPAC | {"H": HETEROZYGOUS, "X": ""}
    founders = letters - set("HUX") if len(letters - set("HUXN")) < 2 else letters - set("HUXN")
    return (
        {x: 2 * x for x in founders} | {"H": HETEROZYGOUS} | dict.fromkeys(set("UX") - founders, "")
    )


def _calls_with_n(
    pairs: Mapping[str, str], letters: set[str], source: Any, *, has_na: bool
) -> dict[str, str]:
    """Return the pairs in which N is a founder: it is one if the file otherwise has a single allele."""
    with_n = {t: pair for t, pair in pairs.items() if "N" in pair and set(pair) <= {*letters, "N"}}
    mixed = [text for text, pair in with_n.items() if pair not in ("NN", "NC")]
    if "NP" in pairs.values() and letters <= set("LMHKEFGABCD"):  # JoinMap's second parent
        return {text: pair for text, pair in pairs.items() if pair in ("NN", "NP")}
    if len(letters) == 1 and (
        mixed or not letters <= BASES or (has_na and letters == {"A"} and with_n)
    ):
        if has_na and letters == {"A"}:
            warn(
                f"{source} has the alleles A and N, and NA was read as missing. Write that call as AN."
            )
        return with_n
    if mixed and not letters <= BASES | set("ID"):
        raise ValueError(
            f"{source} has {few(mixed)} among the alleles {few(sorted(letters))}, so N may be an allele "
            "or a failed call. Give that allele another letter, or write failed calls as --."
        )
    return {}


def _copies(calls: Iterable[tuple[str, int]]) -> Counter[str]:
    """Count each allele, given how often each call was seen."""
    totals = Counter[str]()
    for call, times in calls:
        for allele in call if call != HETEROZYGOUS else "":
            totals[allele] += times
    return totals


def _letter_code(texts: Mapping[str, int], source: Any, *, is_cross: bool, has_na: bool) -> _Code:
    pairs = {text: text[0] + text[-1] for text in texts if is_pair(text) and text[0].isalpha()}
    singles = set(filter(is_letter, texts))
    called = {text: pair for text, pair in pairs.items() if "N" not in pair}
    letters = set("".join(called.values()))
    called |= _calls_with_n(pairs, letters, source, has_na=has_na)
    if called and not letters <= BASES:
        called |= {x: 2 * x for x in singles & set("".join(called.values()))}  # hemizygous
    elif singles:
        coded = _single_letters(singles | letters, source, is_cross=is_cross)
        called |= {x: call for x, call in coded.items() if x in singles}
    totals = _copies((call, texts[text]) for text, call in called.items())
    if (
        set(totals) <= set("AB")
        and (is_cross or (singles - {"N"} and not pairs))
        and (is_cross or "B" in totals)
    ):
        return _Code(called, ("B", "A"))
    # Two letters that are not bases stand for founders, and one of them is counted throughout.
    is_founders = len(totals) == 2 and (
        is_cross or not (set(totals) <= BASES or set(totals) == set("ID"))
    )
    return _Code(called, rarer_first(totals) if is_founders else None)


def _marked(texts: list[str], marks: Marks, source: Any) -> set[str]:
    """Return the texts that are missing, but for calls that only look like a phenotype's mark."""
    marked = {text for text in texts if marks.may_have(text)}
    seen = set("".join(t for t in texts if t not in marked and (is_pair(t) or is_letter(t))))
    for text in sorted(marked):
        is_call = (is_pair(text) and set(text) <= seen) or (
            is_letter(text) and not any(map(is_pair, set(texts) - marked))
        )
        if (
            is_call
            and text not in marks
            and text.casefold() in marks.in_phenotypes
            and not NO_CALL.fullmatch(text)
        ):
            marked.remove(text)
            warn_of_kept_mark(source, text)
    return marked


def _marker(calls: Mapping[str, int], code: _Code) -> tuple[str, str] | None:
    """Return a marker's counted and other allele, or None if it has more than two."""
    totals = _copies(calls.items())
    if len({*totals, *(code.alleles or ())}) > 2:
        return None
    return code.alleles or rarer_first(totals)


def count_letters(
    cells: np.ndarray,
    texts: list[str],
    names: list[str],
    marks: Marks,
    source: Any,
    indels: Set[str],
    *,
    is_cross: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count alleles in (sample, gene) positions in `texts`. The file declares a deletion for `indels`.

    Returns the counts, which genes were kept, and their counted and other alleles.
    """
    texts = [text.upper() for text in texts]
    marked, totals = _marked(texts, marks, source), Counter[str]()
    for part in batches(len(cells), cells.shape[1]):
        found = np.bincount(cells[part].ravel(), minlength=len(texts)).tolist()
        for text, times in zip(texts, found, strict=True):
            totals[text] += times * (text not in marked)
    totals = +totals
    is_digits = not any(t[0].isalpha() and is_pair(t) and "N" not in t for t in totals) and any(
        t[0].isdigit() and is_pair(t) for t in totals
    )
    code = (
        _digit_code(totals)
        if is_digits
        else _letter_code(totals, source, is_cross=is_cross, has_na="NA" in texts)
    )
    calls = [
        "" if t in marked else code.calls.get(t, "" if NO_CALL.fullmatch(t) else None)
        for t in texts
    ]

    counts, kept = np.empty(cells.shape, np.float32, order="F"), np.zeros(len(names), bool)
    alleles, skipped = list[tuple[str, str]](), defaultdict(list)
    for j, name in enumerate(names):
        frequency = np.bincount(cells[:, j], minlength=len(texts))
        present, own = np.flatnonzero(frequency).tolist(), Counter[str]()
        for i in present:
            own[calls[i] or ""] += int(frequency[i])
        if odd := [texts[i] for i in present if calls[i] is None]:
            skipped[
                f"the call {odd[0]!r} (if that is a failed call, give {option_for(GENES, odd[0])})"
            ].append(name)
        elif name in indels or (
            len(set("".join(own))) == 1 and any(HALF_DELETED.fullmatch(texts[i]) for i in present)
        ):
            skipped[
                "an indel, whose - may be a failed call too (write its alleles as I and D)"
            ].append(name)
        elif (pair := _marker(own, code)) is None:
            skipped[MULTIALLELIC].append(name)
        else:
            copies = np.full(len(texts), np.nan)
            for i in present:
                if call := calls[i]:
                    copies[i] = 1 if call == HETEROZYGOUS else call.count(pair[0] or UNSEEN)
            counts[:, len(alleles)], kept[j] = copies[cells[:, j]], True
            alleles.append(("", "") if pair == ("1", "0") else pair)
    report_skipped(source, skipped, len(alleles))
    return counts[:, : len(alleles)], kept, np.array(alleles).T
