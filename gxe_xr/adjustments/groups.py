"""Groups: an effect for each subject, cage or family, and a slope where E varies within them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import fdtrc

from ..arrays import Floats
from ..data.groups import SUBJECT, groupings, informative, subjects_of
from ..errors import few
from ..model import Settings
from ..schema import MAIN, declare, labelled
from .algebra import clipped
from .cohort import Cohort, NewSamples, positions
from .interface import LEVEL, Addition, Adjustment, Basis, Check, Residuals
from .patterns import PATTERNS
from .working import Term

# With fewer rows than this for each of a group's effects, slopes could not be told from noise.
ROWS_PER_EFFECT = 1.5
LEAST_LIKENESS = 0.03

declare(
    group_effect=(("chain", "draw", "group"), "each group's shift, or slope in E"),
    group_name=(("group",), "subject, or a column of groups"),
    group_level=(("group",), "the group"),
    group_env=(("group",), "main for a shift, or the slope's column of E"),
    group_term=(("group",), "the term that has its variance"),
    group_unit=(("group",), "background_sd over its own prior sd"),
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


def choose(cohort: Cohort, _settings: Settings) -> tuple[bool, str]:
    """Take it whenever samples share a group."""
    grouped = informative(cohort.data)
    return bool(grouped), f"samples share their {few(grouped)}" * bool(grouped)


def refuse(data: xr.Dataset) -> None:
    """Refuse data with no groups."""
    if not informative(data):
        raise ValueError(
            "`adjust` has 'groups', but no samples share a group. Build the data with `groups` "
            "or `repeated_ids`, or leave it out."
        )


def build(basis: Basis) -> Addition | None:
    """Return a term for each grouping and each of its slopes, or None if the data have no groups."""
    cohort, terms, rows = basis.cohort, [], []
    for name, (level, levels) in informative(cohort.data).items():
        terms.append(Term(name, level, np.ones((1, cohort.n)), None))
        rows += [(name, each, MAIN, name, 1.0) for each in levels]
        for factor, own in _sloped_factors(cohort, level).items():
            units, term = cohort.sd[own] * np.sqrt(len(own)), f"{name} × {factor}"
            terms.append(Term(term, level, (cohort.centred[:, own] / units).T, None))
            for env, unit in zip(cohort.data.env.values[own], units, strict=True):
                rows += [(name, each, env, term, unit) for each in levels]
    if not terms:
        return None
    fields = ("group_name", "group_level", "group_env", "group_term", "group_unit")
    table = dict(zip(fields, map(np.array, zip(*rows, strict=True)), strict=True))
    labels = [f"{a}[{b}]" + f" × {env}" * (env != MAIN) for a, b, env, *_ in rows]
    coords = {"group": labels, **labelled(**table)}
    return Addition(
        coords, lambda effects: (effects / table["group_unit"]).astype(np.float32), terms
    )


def _matched(post: xr.Dataset, new: NewSamples, part: slice) -> Any:
    """Yield, for each kind of effect, its first place, each sample's place or -1, and multiplier."""
    known = groupings(new.data)
    if (subjects := subjects_of(new.data)) is not None:
        known[SUBJECT] = subjects
    kinds = pd.DataFrame({"name": post.group_name.values, "env": post.group_env.values})
    for (name, env), places in kinds.groupby(["name", "env"], sort=False).indices.items():
        z = np.ones(len(new.env[part]))
        z = z if env == MAIN else new.env[part, positions(post, "env", [env])[0]]
        found = np.full(len(z), -1)
        if name in known:
            found = pd.Index(post.group_level.values[places]).get_indexer(known[name][part])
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
    for first, place, z in _matched(post, new, part):
        term = positions(post, "term", post.group_term.values[[first]])[0]
        weights[term] += (place < 0) * (z / post.group_unit.values[first]) ** 2
    return weights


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


def check(cohort: Cohort, _settings: Settings) -> Check:
    """Compare the residuals' spread between and within groups."""
    checks = []
    for name, (level, _) in informative(cohort.data).items():
        alike, p = _likeness(cohort.tamed(cohort.residual, 3), level, np.zeros_like(level))
        words = f"samples of one {name} have residuals that correlate at {alike:.2f}"
        checks.append(Check("groups", bool(p < LEVEL and alike > LEAST_LIKENESS), words, p))
    nothing = Check("groups", False, "no samples share a group")
    return min(checks, key=lambda check: (not check.flagged, check.p_value), default=nothing)


def check_left(seen: Residuals, _settings: Settings) -> Check:
    """Do so for a group's samples at one value of a factor, which share a deviation that has no term."""
    cohort, tests = seen.cohort, {}
    residual = clipped(seen.standard - np.median(seen.standard), 3)
    for name, (level, _) in informative(cohort.data).items():
        for factor, own in cohort.factors.items():
            rows = pd.DataFrame(np.column_stack([level, cohort.centred[:, own]]))
            cell = rows.groupby(list(rows)).ngroup().to_numpy()
            if level.max() < cell.max() < cohort.n - 1:
                tests[f"one {name} and one {factor}"] = _likeness(residual, cell, level)
    if not tests:
        return Check("groups", False, "adjusted for")
    cell, (alike, p) = min(tests.items(), key=lambda test: test[1][1])
    if (p := min(p * len(tests), 1.0)) >= LEVEL or alike <= LEAST_LIKENESS:
        return Check("groups", False, "adjusted for, and no likeness is left that matters", p)
    words = f"beyond their groups, samples of {cell} have residuals that correlate at {alike:.2f}"
    return Check("groups", True, words, p, "Add a column to `groups` that names each such pair.")


ADJUSTMENT = Adjustment(
    choose, refuse, build, "group_effect", columns,
    unseen_weights=unseen_weights, check_before=check, check_left=check_left, stands_in=True,
    further=(PATTERNS,),
)  # fmt: skip
