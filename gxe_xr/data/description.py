"""One screen that shows what was read."""

import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..errors import listed
from ..schema import TRAIT, as_data
from ..system.memory import evenly
from .factors import VARIABLE_OF, columns_of
from .genotypes.matrix import computed_but_genes, observed_genes
from .groups import SUBJECT, groupings
from .history import DESCRIPTION, HISTORY
from .many_traits import has_traits, without_traits
from .traits.binary import class_names
from .trial_design import is_dummy, values_of

WIDTH, MOST_LISTED, MOST_LINES = 100, 8, 12
FOLDERS = re.compile(
    r"""(?<![^\s('"]) (?:[A-Za-z]:|~|\.\.?)? [/\\]+  # the start of a path
    (?: (?: (?!\.\w+[,:;]?\ ) [^/\\] )* [^\s/\\] [/\\] )*  # a suffix and then more words would end it
    (?=\S)""",
    re.VERBOSE,
)
QUOTED = re.compile(r"(?<!\w)(?:'(?:\\.|[^'\\])*'|\"[^\"]*'[^\"]*\")")
CELLS = 2**20  # of G that are looked at


def _listed(items: list[str]) -> str:
    return listed(items, MOST_LISTED)


def _numbers(values: Floats) -> str:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= MOST_LISTED:
        return "a number: " + _listed(
            [f"{v:g} ({n:,})" for v, n in zip(distinct, counts, strict=True)]
        )
    return f"a number from {distinct[0]:.4g} to {distinct[-1]:.4g}, with the median {np.median(values):.4g}"


def _outcome(data: xr.Dataset) -> str:
    y = data.y.values
    if has_traits(data):
        return (
            f"{data.sizes[TRAIT]:,} traits, {np.isnan(y).mean():.1%} missing: "
            f"{_listed(list(map(str, data[TRAIT].values)))}"
        )
    if np.isnan(y).all():
        return "none: these samples are for prediction"
    if "event" in data.coords:
        events = int(data.event.sum())
        return (
            f"a time from {y.min():.4g} to {y.max():.4g}, with {events:,} events and "
            f"{len(y) - events:,} censored"
        )
    if "censored" in data.coords:
        low, high = (int((data.censored == side).sum()) for side in (-1, 1))
        return f"{_numbers(y)}; {low:,} are censored at the lower limit, and {high:,} at the upper"
    if len(np.unique(y)) == 2:
        names, is_case = class_names(data.y), y == y.max()
        case, control = (f"{str(names[own][0])!r} ({own.sum():,})" for own in (is_case, ~is_case))
        return f"binary: the case is {case}, and the control {control}"
    return _numbers(y)


def _factors(data: xr.Dataset, dim: str) -> Iterator[str]:
    columns, values = columns_of(data, dim), data[VARIABLE_OF[dim]].values
    labels = values_of(data, dim, is_dummy(data, dim))
    for name, i in {c.factor: i for i, c in enumerate(columns)}.items():
        if not columns[i].level:
            yield f"{name} is {_numbers(values[:, i])}"
            continue
        counts, base = Counter(labels[name].tolist()), columns[i].reference
        levels = [
            f"{k} ({counts[k]:,}{', the reference' * (k == base)})"
            for k in sorted(counts, key=lambda k: (k != base, k))
        ]
        yield f"{name} has {len(levels)} level{'s' * (len(levels) > 1)}: {_listed(levels)}"


def _groups(data: xr.Dataset) -> Iterator[str]:
    for name, labels in groupings(data).items():
        sizes = np.unique(labels, return_counts=True)[1]
        who = "individuals" if name == SUBJECT else f"levels of {name}"
        yield (
            f"{len(sizes):,} {who}, with "
            f"{' to '.join(map(str, np.unique([sizes.min(), sizes.max()])))} rows each"
        )


def _genes(data: xr.Dataset) -> Iterator[str]:
    n, p = data.G.shape
    tried = (
        f", screened from {int(data.genes_tried.max()):,}"
        if "genes_tried" in data.coords and p
        else ""
    )
    yield f"{p:,}{tried}: {_listed(list(map(str, data.gene.values[:3]))) + ', ...' * (p > 3)}"
    if not p * n:
        return
    some = evenly(np.arange(p), max(CELLS // n, 8))
    values = observed_genes(data, some)
    seen = values[np.isfinite(values)]
    distinct, counts = np.unique(seen, return_counts=True)
    shares = [f"{v:.4g} ({c / len(seen):.1%})" for v, c in zip(distinct[:9], counts, strict=False)]
    what = (
        _listed(shares)
        if len(distinct) <= MOST_LISTED
        else f"from {distinct[0]:.4g} to {distinct[-1]:.4g}"
    )
    where = f", in {len(some):,} evenly spaced genes" * (len(some) < p)
    yield f"Values: {what}. {1 - len(seen) / values.size:.1%} were missing{where}."
    if "counted_allele" in data.coords and (allele := str(data.counted_allele.values[0])):
        yield f"Each counts its `counted_allele`, such as {allele} for {data.gene.values[0]}."
    if "chromosome" in data.coords:
        yield f"Chromosomes: {_listed(list(dict.fromkeys(data.chromosome.values.astype(str))))}"


def _section(title: str, lines: list[str]) -> Iterator[str]:
    if len(lines) > MOST_LINES and title != "Warnings":
        lines = [*lines[: MOST_LINES - 1], f"and {len(lines) - MOST_LINES + 1:,} more"]
    for i, line in enumerate(lines):
        first = f"{title * (i == 0):<12}"
        yield textwrap.fill(
            line, WIDTH, initial_indent=first, subsequent_indent=" " * 14, break_long_words=False
        )


def describe(data: Any) -> str:
    """Show what was read, on one screen. Look at it before you fit.

    No list of rules catches every misreading. This gives the column that joined each file and how many
    samples matched, what was dropped and why, how the outcome and each factor are coded, and the genes'
    values and missing share.

    Parameters
    ----------
    data
        Data from `read_data` or `make_data`, or a posterior, for the data that it was fitted to. That
        names no sample and no folder.

    Returns
    -------
    str
        Text to print. What it says of the files and the losses is from when the data were built. The rest
        describes them as they are now.
    """
    if isinstance(data, xr.Dataset) and "beta" in data:
        return str(data.encoding.get(DESCRIPTION, "This posterior has no record of its data."))
    return describe_in(data, str)


def describe_for_sharing(data: xr.Dataset) -> str:
    """Describe data for a posterior, which names no folder and no sample.

    A warning keeps what it quotes only if that is known to be the name of a column, a gene or a level.
    """
    history = [(kind, FOLDERS.sub("", words)) for kind, words in data.encoding.get(HISTORY, ())]
    known = {m[1:-1] for kind, words in history if not kind for m in QUOTED.findall(words)}
    known |= {part for dim in VARIABLE_OF for column in columns_of(data, dim) for part in column}
    known |= set(groupings(data))

    def hidden(words: str) -> str:
        words = QUOTED.sub(
            lambda m: m[0] if m[0][1:-1] in known or m[0][1:-1] in data.indexes["gene"] else "…",
            words,
        )
        return re.sub(r"(?<=…)(, …)+|, line \d+(?=, column)", "", words)

    data = data.copy()
    data.encoding = {HISTORY: history}
    return describe_in(data, hidden)


def describe_in(data: xr.Dataset, terms: Callable[[str], str]) -> str:
    """Describe data, with the warnings put in other terms, such as the command line's."""
    rest = computed_but_genes(as_data(without_traits(data)))
    history = data.encoding.get(HISTORY, ())
    sections = {
        "Files": [words for is_warning, words in history if not is_warning],
        "Samples": [f"{rest.sizes['sample']:,} rows", *_groups(rest)],
        "Outcome": [_outcome(data if has_traits(data) else rest)],
        "Weights": [_numbers(rest["weights"].values)] if "weights" in rest.variables else [],
        "E factors": list(_factors(rest, "env")) or ["none: genes have main effects only"],
        "Covariates": list(_factors(rest, "covariate")),
        "Genes": list(_genes(rest)),
        "Warnings": [terms(words) for is_warning, words in history if is_warning],
    }
    return "\n".join(line for title, lines in sections.items() for line in _section(title, lines))
