"""Groups: an effect for each subject, cage or family, and a slope where E varies within them.

The replicates of a subject in one environment share a deviation too, and so count as one cell.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import fdtrc

from ...arrays import Floats
from ...data.factors import columns_of, factor_values, factors_of
from ...data.groups import SUBJECT, groupings, informative, subjects_of
from ...data.indices import recoded
from ...data.trial_design import Labels, cell_labels, codes, count, replicated_cells, values_of
from ...errors import few
from ...schema import MAIN, declare, labelled
from .. import Model, Request
from ..algebra import clipped
from ..cohort import Cohort, NewSamples, positions
from ..terms import Terms
from ..working import RandomTerm
from .interface import (
    BACKGROUND,
    BACKGROUND_BY_E,
    LEVEL,
    Addition,
    Adjustment,
    Check,
    Context,
    Residuals,
)
from .patterns import PATTERNS

# With fewer rows than this for each of a group's effects, slopes could not be told from noise.
ROWS_PER_EFFECT = 1.5
LEAST_LIKENESS = 0.03
CELL = "subject at "  # begins the name of a grouping by cell

declare(
    group_effect=(("chain", "draw", "group"), "each group's shift, or slope in E"),
    group_state=(("chain", "group_entry"), "the groups' effects from which extend goes on"),
    group_name=(("group",), "subject, or a column of groups"),
    group_level=(("group",), "the group"),
    group_env=(("group",), "main for a shift, or the slope's column of E"),
    group_within=(("group", "nesting"), "for a subject's shift, the group that holds all its rows"),
    group_term=(("group",), "the term that has its variance"),
    group_unit=(("group",), "background_sd over its own prior sd"),
    group_by_level=(
        ("group",),
        "1 if it is the difference of two levels' effects, each with that sd",
    ),
)


def _sloped_factors(cohort: Cohort, level: NDArray[np.intp]) -> dict[str, list[int]]:
    counts, chosen = np.bincount(level), {}
    room = cohort.n / len(counts) / ROWS_PER_EFFECT - 1
    for factor, own in sorted(cohort.factors.items(), key=lambda item: len(item[1])):
        z = cohort.fixed[:, 1:][:, own]
        means = np.column_stack([np.bincount(level, column) / counts for column in z.T])
        if len(own) <= room and (z - means[level]).var() > 0.05:
            chosen[factor], room = own, room - len(own)
    return chosen


def cells_to_add(cohort: Cohort) -> dict[tuple[str, ...], Labels]:
    """Return the replicated cells, but for those of a two-valued factor whose slope covers them."""
    if not (cells := replicated_cells(cohort.data)):
        return {}
    sloped, values = (
        _sloped_factors(cohort, codes(cohort.data.subject.values)),
        values_of(cohort.data, "env"),
    )
    covered = [(factor,) for factor in sloped if count(values[factor]) == 2]
    return {factors: labels for factors, labels in cells.items() if factors not in covered}


def choose(cohort: Cohort, _request: Request) -> tuple[bool, str]:
    """Take it whenever samples share a group."""
    grouped, cells = informative(cohort.data), cohort.once(cells_to_add)
    words = f"samples share their {few(grouped)}" * bool(grouped)
    if cells:
        words += f", and a subject's rows at one {' and '.join(map(repr, list(cells)[-1]))} share an effect"
    return bool(grouped), words


def refuse(data: xr.Dataset) -> None:
    """Refuse data with no groups."""
    if not informative(data):
        raise ValueError(
            "`adjust` has 'groups', but no samples share a group. Build the data with `groups` "
            "or `repeated_ids`, or leave it out."
        )


class _Kind(NamedTuple):
    """A term, with what labels its effects."""

    term: RandomTerm
    grouping: str
    levels: Any
    units: dict[str, float]  # by column of E, or for MAIN
    has_reference: bool = False  # a last multiplier is that level's

    def reported(self, effects: Floats) -> Floats:
        """Take (..., effect) to differences from the reference."""
        if not self.has_reference:
            return effects
        m = len(self.levels)
        return effects[..., :-m] - np.tile(effects[..., -m:], len(self.units))


def _shifts(name: str, level: NDArray[np.intp], levels: Any) -> _Kind:
    return _Kind(RandomTerm(name, level, np.ones((1, len(level))), None), name, levels, {MAIN: 1.0})


def _slopes(cohort: Cohort, shifts: _Kind, factor: str, *, by_level: bool) -> _Kind:
    own = cohort.factors[factor]
    z, units = cohort.centred[:, own], cohort.sd[own] * np.sqrt(len(own))
    if by_level:  # a cell at the reference deviates like any other
        z = np.column_stack([z, -z.sum(axis=1)])
        units = np.full(len(z.T), np.sqrt((z**2).sum(axis=1).mean()))
    term = RandomTerm(f"{shifts.grouping} × {factor}", shifts.term.level, (z / units).T, None)
    by_env = dict(zip(cohort.data.env.values[own], units, strict=False))
    return _Kind(term, shifts.grouping, shifts.levels, by_env, by_level)


def _kinds(cohort: Cohort, cells: dict[tuple[str, ...], Labels]) -> Iterator[_Kind]:
    """Yield the terms. Where they can, cells are a subject's slopes, since those make way for genes."""
    whole = [f for f, own in cohort.factors.items() if (f,) in cells and len(own) > 1]
    for name, (level, levels) in informative(cohort.data).items():
        yield (shifts := _shifts(name, level, levels))
        by_level = whole if name == SUBJECT else []
        for factor in dict.fromkeys([*_sloped_factors(cohort, level), *by_level]):
            yield _slopes(cohort, shifts, factor, by_level=factor in by_level)
    for factors, labels in cells.items():
        if len(factors) > 1 or factors[0] not in whole:
            yield _shifts(CELL + " × ".join(factors), *pd.factorize(labels))


def _nesting(cohort: Cohort, is_subject: NDArray[np.bool_]) -> dict[str, Any]:
    """Return coordinates with each subject's family or the like, so that its ID is enough to predict it."""
    named = groupings(cohort.data)
    subjects = named.pop(SUBJECT, None)
    nested = [
        k for k, v in named.items() if is_subject.any() and count(subjects, v) == count(subjects)
    ]
    if not nested:
        return {}
    first = np.unique(codes(subjects), return_index=True)[1]
    table = np.column_stack([named[name][first] for name in nested])
    within = np.full((len(is_subject), len(nested)), "", table.dtype)
    within[is_subject] = table
    return {"nesting": nested, **labelled(group_within=within)}


def build(context: Context) -> Addition | None:
    """Return a term for each grouping and each of its slopes, or None if the data have no groups."""
    cohort = context.cohort
    if not (kinds := list(_kinds(cohort, cohort.once(cells_to_add)))):
        return None
    rows = [
        (kind.grouping, each, env, kind.term.name, unit)
        for kind in kinds
        for env, unit in kind.units.items()
        for each in kind.levels
    ]
    fields = ("group_name", "group_level", "group_env", "group_term", "group_unit")
    table = dict(zip(fields, map(np.array, zip(*rows, strict=True)), strict=True))
    labels = [f"{a}[{b}]" + f" × {env}" * (env != MAIN) for a, b, env, *_ in rows]
    terms = [kind.term for kind in kinds]
    if whole := [kind.term.name for kind in kinds if kind.has_reference]:
        table["group_by_level"] = np.isin(table["group_term"], whole).astype(np.int8)

    def label(effects: Floats) -> Any:
        parts = np.split(effects, np.cumsum([term.size for term in terms])[:-1], axis=-1)
        found = np.concatenate(list(map(_Kind.reported, kinds, parts)), axis=-1)
        return (found / table["group_unit"]).astype(np.float32)

    coords = {"group": labels, **labelled(**table)}
    return Addition(coords | _nesting(cohort, table["group_term"] == SUBJECT), label, terms)


def _matched(post: xr.Dataset, new: NewSamples, part: slice) -> Any:
    """Yield, for each kind of effect, its first place, each sample's place or -1, and multiplier."""
    known = {name: labels[part] for name, labels in groupings(new.data).items()}
    if (factors_of(new.data, "env").keys() - known) & set(post.group_name.values):
        known = values_of(new.data[["E"]].isel(sample=part), "env") | known  # a trial can be either
    if (subjects := subjects_of(new.data)) is not None:
        known[SUBJECT] = subjects[part]
        if "group_within" in post.coords and post.group_within.ndim == 2:
            own = post.group_within.isel(group=post.group_term.values == SUBJECT)
            table = pd.DataFrame(own.values, own.group_level.values, own.nesting.values)
            known = dict(table.reindex(known[SUBJECT], fill_value="").items()) | known
        cells = {name for name in post.group_name.values.tolist() if name.startswith(CELL)}
        if cells:
            values = factor_values(recoded(new.data, post, "env")[part], columns_of(post, "env"))
        for name in cells:
            factors = name.removeprefix(CELL).split(" × ")
            known[name] = cell_labels(
                known[SUBJECT], *(v for k, v in values.items() if k in factors)
            )
    kinds = pd.DataFrame({"name": post.group_name.values, "env": post.group_env.values})
    for (name, env), places in kinds.groupby(["name", "env"], sort=False).indices.items():
        z = np.ones(len(new.env[part]))
        z = z if env == MAIN else new.env[part, positions(post, "env", [env])[0]]
        found = np.full(len(z), -1)
        if name in known:
            found = pd.Index(post.group_level.values[places]).get_indexer(known[name])
        yield places[0], np.where(found < 0, -1, places[found]), z


def columns(post: xr.Dataset, new: NewSamples, part: slice) -> sparse.csr_array:
    """Return what `group_effect` multiplies. A group that the fit has not seen gets no effect."""
    shape = (len(new.env[part]), post.sizes["group"])
    total = sparse.csr_array(shape)
    for _, place, z in _matched(post, new, part):
        rows = np.flatnonzero(place >= 0)
        total += sparse.csr_array((z[rows], (rows, place[rows])), shape)
    return total


def unseen_weights(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return (term, sample): what `background_sd`² multiplies, for the variance of unseen groups."""
    weights = np.zeros((post.sizes["term"], len(new.env[part])))
    reference = np.zeros(weights.shape)  # minus that level's own multiplier
    for first, place, z in _matched(post, new, part):
        term = positions(post, "term", post.group_term.values[[first]])[0]
        unseen = (place < 0) * z / post.group_unit.values[first]
        weights[term] += unseen**2
        if "group_by_level" in post.coords and post.group_by_level.values[first]:
            reference[term] += unseen
    return weights + reference**2


def terms_of(post: xr.Dataset, _terms: Terms) -> Labels:
    """Tell the individuals' own effects, and their differences with E, from those of other groups."""
    name, is_shift = post.group_name.values.astype(str), post.group_env.values == MAIN
    is_own = (name == SUBJECT) | np.char.startswith(name, CELL)
    return np.select(
        [(name == SUBJECT) & is_shift, is_own], [BACKGROUND, BACKGROUND_BY_E], "groups"
    )


def _likeness(
    residual: Floats, cell: NDArray[np.intp], group: NDArray[np.intp]
) -> tuple[float, float]:
    """Return how residuals correlate within cells, beyond the groups that hold those, and a p-value."""
    cells, groups = (np.bincount(a, residual)[a] / np.bincount(a)[a] for a in (cell, group))
    df = cell.max() - group.max(), len(cell) - 1 - cell.max()
    if min(df) < 1:
        return 0.0, 1.0
    between = ((cells - groups) ** 2).sum() / df[0]
    within = ((residual - cells) ** 2).sum() / df[1] + 1e-300
    alike = (between - within) / (between + (len(cell) / (cell.max() + 1) - 1) * within)
    return max(alike, 0), float(fdtrc(*df, between / within))


def check(cohort: Cohort, _model: Model) -> Check:
    """Compare the residuals' spread between and within groups."""
    checks = []
    for name, (level, _) in informative(cohort.data).items():
        alike, p = _likeness(cohort.tamed(cohort.residual, 3), level, np.zeros_like(level))
        words = f"samples of one {name} have residuals that correlate at {alike:.2f}"
        checks.append(Check("groups", bool(p < LEVEL and alike > LEAST_LIKENESS), words, p))
    nothing = Check("groups", False, "no samples share a group")
    return min(checks, key=lambda check: (not check.flagged, check.p_value), default=nothing)


def check_left(seen: Residuals, _model: Model) -> Check:
    """Do so for a group's samples at one value of a factor, which share a deviation that has no term."""
    cohort, tests = seen.cohort, {}
    residual = clipped(seen.standard - np.median(seen.standard), 3)
    for name, (level, _) in informative(cohort.data).items():
        for factor, own in cohort.factors.items():
            cell = codes(level, *cohort.centred[:, own].T)
            if level.max() < cell.max() < cohort.n - 1:
                tests[f"one {name} and one {factor}"] = _likeness(residual, cell, level)
    if not tests:
        return Check("groups", False, "adjusted for")
    worst, (alike, p) = min(tests.items(), key=lambda test: test[1][1])
    if (p := min(p * len(tests), 1.0)) >= LEVEL or alike <= LEAST_LIKENESS:
        return Check("groups", False, "adjusted for, and no likeness is left that matters", p)
    words = f"beyond their groups, samples of {worst} have residuals that correlate at {alike:.2f}"
    return Check("groups", True, words, p, "Add a column to `groups` that names each such pair.")


ADJUSTMENT = Adjustment(
    choose, refuse, build, "group_effect", columns,
    unseen_weights=unseen_weights, check_before=check, check_left=check_left, stands_in=True,
    further=(PATTERNS,), terms_of=terms_of,
)  # fmt: skip
