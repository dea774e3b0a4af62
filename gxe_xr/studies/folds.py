"""Which samples each fold predicts, and which it may learn from."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..data.groups import SUBJECT, groupings, informative
from ..data.indices import with_trial
from ..data.trial_design import (
    Labels,
    categories_of,
    cell_labels,
    codes,
    count,
    environments_of,
    values_of,
)
from ..errors import InterpretationWarning, few, suggestion, warn, whole_number

Codes = NDArray[np.intp]

CELLS = "cells"
USUAL, MOST = 5, 500


class Folds(NamedTuple):
    """A fold is one part of each split. It learns from the samples that are in none of those parts."""

    splits: list[Codes]
    by_level: bool = False  # whole levels of a factor or grouping are held out
    level: Labels | None = None  # each sample's, if a fold holds out only one

    @property
    def of_sample(self) -> Codes:
        """Each sample's fold."""
        return np.unique(np.column_stack(self.splits), axis=0, return_inverse=True)[1].ravel()

    def masks(self, fold: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return the samples to learn from, and those to predict."""
        first = (held := self.of_sample == fold).argmax()
        return ~np.any([split == split[first] for split in self.splits], axis=0), held


def _dealt(labels: Any, what: str, folds: int | None, seed: int, marked: Any) -> Codes:
    """Deal the labels into folds at random, and keep the `marked` level."""
    groups, member = np.unique(labels, return_inverse=True)
    if (folds := whole_number("folds", USUAL if folds is None else folds, 2)) > len(groups):
        raise ValueError(f"`folds` is {folds}, but there are only {len(groups)} {what}. Lower it.")
    order = np.random.default_rng(seed).permutation(len(groups))
    if marked is not None:
        order = np.argsort(np.lexsort((order, np.bincount(member, marked) / np.bincount(member))))
    return (order % folds)[member]


def _warn_of_split_groups(data: xr.Dataset, ids: Any) -> None:
    grouped = informative(data).items()
    if split := [k for k, (level, _) in grouped if count(level) < count(ids, level) == count(ids)]:
        warn(
            f"The folds split each {few(split)}, so the errors are those for new members of known ones. "
            "For wholly new ones, name it in `leave_out`.",
            InterpretationWarning,
        )


def _levels(data: xr.Dataset, name: Any) -> Labels:
    known = values_of(data, "covariate") | categories_of(data) | values_of(data, "env")
    if len(alike := [k for k in known if k.casefold() == str(name).casefold()]) == 1:
        name = alike[0]
    if not isinstance(name, str) or name not in known:
        raise ValueError(
            f"`leave_out` names {name!r}, which is no factor or grouping of the data. "
            + suggestion(name, [*known, CELLS])
            + f" The individuals themselves are {SUBJECT!r}." * (SUBJECT in known)
        )
    if count(known[name]) < 2:
        raise ValueError(f"`leave_out` names {name!r}, which has only one level.")
    return known[name]


def assign_folds(
    data: xr.Dataset, leave_out: Any, folds: int | None, seed: int, marked: Any
) -> Folds:
    """Split the data as `cross_validate` describes."""
    ids = data.subject.values if SUBJECT in data.coords else np.arange(data.sizes["sample"])
    names = list(leave_out) if isinstance(leave_out, list | tuple) else [leave_out]
    if names == [None] or all(name == SUBJECT for name in names):
        _warn_of_split_groups(data, ids)
        return Folds([_dealt(ids, "individuals", folds, seed, marked)])
    if names == [CELLS] and CELLS not in groupings(data):
        if (where := environments_of(with_trial(data))) is None:
            raise ValueError(
                "`leave_out` is 'cells', but no individual is in several environments. Build the data "
                "with `repeated_ids`, and with the trial in `env` or `groups`."
            )
        return Folds([_dealt(codes(ids, where), CELLS, folds, seed, marked)])
    others = [name for name in names if name != SUBJECT]
    level = cell_labels(*(_levels(data, name) for name in others))
    if folds is not None and SUBJECT not in names:
        return Folds([_dealt(level, f"levels of {few(others)}", folds, seed, marked)], True)
    if count(level) > MOST:
        raise ValueError(
            f"`leave_out` would hold out {count(level):,} levels in turn. Give `folds`."
        )
    lines = [_dealt(ids, "individuals", folds, seed, marked)] if SUBJECT in names else []
    return Folds([codes(level), *lines], True, level)
