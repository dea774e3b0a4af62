"""Who is who: the one place that decides whether two IDs name the same individual."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..errors import few

Rule = str | int | Callable[[str], Any] | Mapping[Any, Any] | None
Pairs = set[tuple[str, str]]  # (the genes' ID, the phenotypes' ID)
Key = Callable[[str], Any]


def _no_zeros(text: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"^(\d+)\.0$", r"\1", text))


def _dotted(text: str) -> str:
    """Undo the difference that R's make.names makes."""
    return re.sub(r"^X(?=\d)", "", re.sub(r"[\W_]", ".", text))


@functools.lru_cache(2**16)
def _form(text: str) -> str:
    return _no_zeros(_dotted(_no_zeros(text))).casefold()


def _keyed(ours: Iterable[str], theirs: Iterable[str], our_key: Key, their_key: Key) -> Pairs:
    by_key: dict[Any, list[str]] = {}
    for each in theirs:
        by_key.setdefault(their_key(each), []).append(each)
    by_key.pop(None, None)
    return {(each, other) for each in ours for other in by_key.get(our_key(each), ())}


def _alike(key: Key) -> Callable[[Collection[str], Collection[str]], Pairs]:
    return lambda ours, theirs: _keyed(ours, theirs, key, key)


def _either_way(
    ours: Collection[str], theirs: Collection[str], pair: Callable[[Any, Any], Pairs]
) -> Pairs:
    """Keep the given direction, unless the other joins far more. A few dropouts must not decide."""
    given, reverse = pair(ours, theirs), {(a, b) for b, a in pair(theirs, ours)}
    return reverse if len(reverse) > 2 * len(given) else given


def _shortened(ours: Collection[str], theirs: Collection[str], *, start: bool) -> Pairs:
    """Pair IDs of which one is the other's start or end, cut where it has punctuation."""

    def pair(long: Collection[str], short: Collection[str]) -> Pairs:
        known = set(map(_form, short))

        def longest(text: str) -> str | None:
            parts = _form(text).split(".")
            cuts = (parts[:n] if start else parts[-n:] for n in range(len(parts), 0, -1))
            return next((cut for cut in map(".".join, cuts) if cut in known), None)

        return _keyed(long, short, longest, _form)

    return _either_way(ours, theirs, pair)


# Each rule, and how the IDs that it joins differ. The strictest come first.
RULES: dict[str, tuple[Callable[[Collection[str], Collection[str]], Pairs], str]] = {
    "case": (_alike(str.casefold), "in letter case"),
    "zeros": (_alike(_no_zeros), "in leading zeros, which spreadsheets drop, or a final .0"),
    "punctuation": (
        _alike(_dotted),
        "in punctuation, as when R writes dots for dashes or adds an X",
    ),
    "form": (_alike(_form), "in letter case, punctuation and leading zeros"),
    "prefix": (
        functools.partial(_shortened, start=True),
        "in that one is a prefix of the other, as a TCGA patient's barcode is of a sample's",
    ),
    "suffix": (
        functools.partial(_shortened, start=False),
        "in that one is a suffix of the other, as IID is of FID_IID",
    ),
}
RULE_NAMES = ("auto", *RULES, "tcga", "iid", "exact")


def checked_rule(rule: Any) -> Rule:
    """Return `match_ids` in the form that `paired` takes, or refuse it."""
    if isinstance(rule, Mapping | pd.Series):
        return {str(key): str(value) for key, value in rule.items()}
    if isinstance(rule, bool):
        return "auto" if rule else None
    if rule is None or callable(rule) or rule in RULE_NAMES or (isinstance(rule, int) and rule > 0):
        return None if rule == "exact" else rule
    raise ValueError(
        f"`match_ids` must be a function, a mapping, a number of characters or one of "
        f"{few(RULE_NAMES, 12)}, not {rule!r}."
    )


def _automatic(ours: Collection[str], theirs: Collection[str]) -> tuple[str, Pairs]:
    """Return the strictest rule that joins the most. Cutting IDs short has to win clearly."""
    found = {name: rule(ours, theirs) for name, (rule, _) in RULES.items()}
    joined = {
        name: min(map(len, map(set, zip(*p, strict=True))), default=0) for name, p in found.items()
    }
    for name in ("prefix", "suffix"):
        joined[name] *= joined[name] > 1.1 * joined["form"]
    best = max(joined, key=joined.__getitem__)
    if best == "prefix" and 2 * joined["suffix"] > joined["prefix"]:
        return best, found["prefix"] | found["suffix"]  # where they disagree, it is not one to one
    return best, found[best]


def _by_function(ours: Collection[str], theirs: Collection[str], function: Key) -> Pairs:
    def key(text: str | None) -> str | None:
        try:
            result = None if text is None else function(text)
        except (ValueError, LookupError, AttributeError, TypeError):
            return None  # it also meets columns that hold no IDs
        return None if result is None else str(result)

    # One that renames, unlike one that tidies, would cancel out if it were applied to both sides.
    if all(key(key(each)) == key(each) for each in (*ours, *theirs)):
        return _keyed(ours, theirs, lambda t: key(t) or t, lambda t: key(t) or t)
    return _either_way(ours, theirs, lambda a, b: _keyed(a, b, key, str))


def paired(ours: Iterable[str], theirs: Iterable[str], rule: Rule) -> Pairs:
    """Return the genes' and the phenotypes' IDs that a rule joins, be it one to one or not."""
    ours, theirs = set(ours) - {""}, set(theirs) - {""}
    if rule is None or rule == "iid":
        return {(each, each) for each in ours & theirs}
    if isinstance(rule, Mapping):
        listed = _either_way(ours, theirs, lambda a, b: _keyed(a, b, rule.get, str))
        unlisted = (ours & theirs) - set(rule) - set(rule.values())
        return listed | {(each, each) for each in unlisted}
    if callable(rule):
        return _by_function(ours, theirs, rule)
    if isinstance(rule, int):
        return _alike(lambda text: text[:rule])(ours, theirs)
    if rule == "tcga":
        return _alike(lambda text: _dotted(text)[:12].upper())(ours, theirs)
    return _automatic(ours, theirs)[1] if rule == "auto" else RULES[rule][0](ours, theirs)


def one_to_one(pairs: Pairs, source: Any) -> dict[str, str]:
    """Map the phenotypes' IDs to the genes', refusing any that has two partners."""
    same = {a for a, b in pairs if a == b}
    pairs = {(a, b) for a, b in pairs if a == b or not {a, b} <= same}  # 007 and 7, both in both
    for side in (0, 1):
        counts = Counter(pair[side] for pair in pairs)
        if crowded := sorted(each for each, count in counts.items() if count > 1):
            partners = sorted(pair[1 - side] for pair in pairs if pair[side] == crowded[0])
            raise ValueError(
                f"`match_ids` does not match {source} to the genes one to one: {crowded[0]!r} fits "
                f"{few(partners)}, and {len(crowded):,} IDs are like that. Keep one of each, or give "
                "a mapping of the pairs that you mean."
            )
    return {b: a for a, b in pairs}


def difference_in_form(ours: Iterable[Any], theirs: Iterable[Any], *, option: bool = True) -> str:
    """Return a sentence on how IDs that found no partner differ, if it is only in form."""
    name, pairs = _automatic(set(map(str, ours)) - {""}, set(map(str, theirs)) - {""})
    if not (pairs := {(a, b) for a, b in pairs if a != b}):
        return ""
    remedy = f' If they are the same individuals, join them with match_ids="{name}".'
    return f" IDs such as {few(min(pairs))} differ only {RULES[name][1]}.{remedy * option}"


def has_families(families: Sequence[str], individuals: Sequence[str]) -> bool:
    """Tell real family IDs from the zeros or the copies of IID that stand in for them."""
    return not set(families) <= {"0", "", "NA", "."} and list(families) != list(individuals)


class Samples(NamedTuple):
    """The individuals of a gene file."""

    ids: list[str]
    families: Mapping[str, str] = {}  # of those whose ID does not include it

    @classmethod
    def of(cls, families: Sequence[str] | None, individuals: Sequence[str]) -> "Samples":
        """Name individuals by IID, or by FID_IID if that is unique only within a family."""
        if families is None or not has_families(families, individuals):
            return cls(list(individuals))
        if len(set(individuals)) == len(individuals):
            return cls(list(individuals), dict(zip(individuals, families, strict=True)))
        return cls([f"{fid}_{iid}" for fid, iid in zip(families, individuals, strict=True)])

    def within_families(self, ids: list[str], families: list[str], source: Any) -> list[str]:
        """Rename a table's IDs where they belong to another family than the genes' do."""
        rows, known = list(zip(families, ids, strict=True)), set(self.ids)
        if not self.families:
            counts = Counter(iid for _, iid in set(rows) if iid in known)
            if shared := [iid for iid, count in counts.items() if count > 1]:
                raise ValueError(
                    f"{source} has the IDs {few(shared)} in several families, and the genes have no "
                    "family IDs to tell them apart. Name the genes' samples FID_IID."
                )
            return ids
        result = [
            iid if self.families.get(iid, fid) == fid else f"{iid} (family {fid})"
            for fid, iid in rows
        ]
        if not known & set(result):
            fid, iid = next(row for row in rows if row[1] in known)
            raise ValueError(
                f"There are no shared sample IDs: {iid!r} is in family {fid!r} in {source} and in "
                f"{self.families[iid]!r} in the genes, and so on. If the FIDs are only labelled "
                'differently, give match_ids="iid".'
            )
        return result


EVERYONE: Sequence[Collection[str]] = [()]


class Roster(NamedTuple):
    """The phenotypes' columns that may hold sample IDs, by which a gene file knows whom to read."""

    columns: Sequence[Collection[str]]
    rule: Rule

    def among(self, ids: Iterable[str]) -> set[str]:
        """Return those of a gene file's IDs that the phenotypes may have: all, if there are none."""
        ids = set(ids)
        if self.columns is EVERYONE:
            return ids
        return {a for column in self.columns for a, _ in paired(ids, column, self.rule)}

    def unjoined(self, names: Sequence[str]) -> Samples:
        """Read names that PLINK wrote as FID_IID. Either part may hold an underscore too."""
        if self.among(names) or not all("_" in name for name in names):
            return Samples(list(names))
        cuts = [
            [name.index("_") for name in names],
            [name.rindex("_") for name in names],
            [len(name) // 2 if name[len(name) // 2] == "_" else name.index("_") for name in names],
        ]
        places = [list(zip(names, cut, strict=True)) for cut in cuts]
        splits = [([n[:i] for n, i in each], [n[i + 1 :] for n, i in each]) for each in places]
        return Samples.of(*max(splits, key=lambda split: len(self.among(split[1]))))
