"""Trials: an index, such as the rain, competes with the trial in which it was measured.

The fit sees the trial as a factor of E, so that a gene can differ between trials at random. The trials'
own means are random too, around what the indices predict. `data.indices` finds both.
"""

import numpy as np
import xarray as xr
from scipy.special import softmax

from ...arrays import Floats
from ...data.groups import groupings
from ...data.indices import Trial, find_trial, is_index, is_trial, levels_of, trial_name
from ...data.trial_design import count
from ...errors import few
from ...schema import declare, labelled
from .. import Model, Request
from ..cohort import Cohort, NewSamples
from ..working import RandomTerm
from .interface import Addition, Adjustment, Check, Context
from .patterns import directions

declare(
    trial_shift=(("chain", "draw", "trial"), "a trial's mean, beyond what its indices predict"),
    env_by_trial=(("trial", "env"), "E in each trial, or NaN where it varies"),
    leaning=(("trial", "env"), "change in the trial's weight in a new one, per unit of an index"),
)


def _in_words(trial: Trial) -> str:
    verb = "has" if len(trial.indices) == 1 else "have"
    where = f"each of the {count(trial.labels)} levels of {trial.name!r}"
    return f"{few(trial.indices)} {verb} one value in {where}"


def choose(cohort: Cohort, _request: Request) -> tuple[bool, str]:
    """Give the reason, if it was taken."""
    if not (name := trial_name(cohort.data)):
        return False, ""
    trial = Trial(name, cohort.trial.astype(str), cohort.indices)
    return (
        True,
        f"{_in_words(trial)}, so a slope must beat a gene's random differences between them",
    )


def refuse(data: xr.Dataset) -> None:
    """Refuse data with no index."""
    if find_trial(data) is None:
        raise ValueError(
            "`adjust` has 'trials', but no factor of E has one value in each level of a category. Name "
            "the trial, which needs three levels, in `env`, `covariates` or `groups`; or leave it out."
        )


def _leanings(context: Context, table: Floats) -> Floats:
    """Return (trial, column of E): how the known trials' weights in a new one change with its indices.

    It is a regression on the indices, shrunk by the hyper-g prior with a = 3, from the share of the lines'
    patterns that they explain. Loci and kinship differ along those patterns too, below what shows in each.
    """
    cohort, own, found = context.cohort, is_index(context.cohort.data), np.zeros(table.shape)
    patterns = directions(cohort, context.model.priors.hierarchy).get(trial_name(cohort.data), [])
    if not (patterns := patterns[:-1]):
        return found
    x = (table[:, own] - table[:, own].mean(axis=0)) / cohort.sd[: cohort.k][own]
    inverse, rows = np.linalg.pinv(x, 1e-9), cohort.trial_rows
    values = np.array([each.values[0, rows] for each in patterns])
    explained = (values @ x @ inverse).var(axis=1) / values.var(axis=1)
    r2 = min(np.average(explained, weights=[each.variance for each in patterns]), 1)
    kept, rank = np.linspace(0.0005, 0.9995, 1000), np.trace(x @ inverse)  # g / (1 + g)
    odds = (rank - 1) * np.log1p(-kept) - (len(x) - 1) * np.log1p(-kept * r2)
    found[:, own] = kept @ softmax(odds / 2) * inverse.T / cohort.sd[: cohort.k][own]
    return found


def build(context: Context) -> Addition | None:
    """Return a term for the trials' means, unless they are only a grouping and have one as such."""
    cohort, data = context.cohort, context.cohort.data
    if not (name := trial_name(data)):
        return None
    trial, env = cohort.trial, data.E.values.astype(float)
    table = env[np.unique(trial, return_index=True)[1]]
    table[:, (table[trial] != env).any(axis=0)] = np.nan
    coords = {
        "trial": levels_of(data),
        **labelled(env_by_trial=table, leaning=_leanings(context, table)),
    }
    is_grouped = "groups" in context.model.adjust and name in groupings(data)
    if is_grouped and cohort.added and not is_trial(data, "covariate").any():
        return Addition(coords, None)
    term = RandomTerm(f"{name} shift", trial, np.ones((1, cohort.n)), None)
    return Addition(coords, lambda effects: effects, [term])


def as_fixed_effects(cohort: Cohort, shifts: Floats) -> Floats:
    """Take (..., trial) to the intercept, θ and α that equal them, as users expect of a factor."""
    data, rows = cohort.data, cohort.trial_rows
    in_w = is_trial(data, "covariate")
    own = np.concatenate([[True], is_trial(data, "env") & ~in_w.any(), in_w])
    table = np.column_stack([np.ones(len(rows)), cohort.centred[rows, : cohort.k], data.W[rows]])
    back = np.zeros((len(own), len(rows)))
    back[own] = np.linalg.inv(table[:, own])
    # Not BLAS, whose rounding varies with the draw count.
    return np.einsum("...t,ct->...c", shifts, back)


def unseen_weights(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return (term, sample): a new trial has its own share of each term that differs between trials."""
    name = trial_name(post)
    differs = [
        term == f"{name} shift" or term.endswith(f" × {name}") or f" × {name} pattern" in term
        for term in post.term.values.tolist()
    ]
    return np.outer(differs, new.in_new_trial[part])


def check(cohort: Cohort, _model: Model) -> Check | None:
    """Look for an index that the model takes at its word."""
    if (trial := find_trial(cohort.data)) is None:
        return None
    words = (
        f"{_in_words(trial)}, but every sample counts as evidence for it, so a gene that differs "
        "between them for any reason can seem to interact with it"
    )
    return Check("trials", True, words)


ADJUSTMENT = Adjustment(
    choose, refuse, build, "trial_shift", check_before=check,
    further=(Adjustment(variable="env_by_trial", unseen_weights=unseen_weights),),
)  # fmt: skip
