"""Patterns across a factor's levels along which individuals differ, as in a factor-analytic model.

Lines seldom deviate in each trial independently: those that do well in one dry trial do so in the others.
If the background lacks that, every SNP's evidence of an interaction is inflated along the pattern. So under
the hierarchical prior, each individual has a random slope on each pattern, and kinship has a term for it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ...arrays import Floats
from ...data.groups import subjects_of
from ...schema import declare, labelled
from ..algebra import signed
from ..cohort import Cohort, NewSamples, positions
from ..working import RandomTerm
from .interface import BACKGROUND_BY_E, Addition, Adjustment, Context
from .relatedness import relatedness

MOST_PATTERNS = 3
LEAST_SHARE = 0.5  # a pattern's variance, over a level's own
DOMINANT = 6.0  # likewise
INDIVIDUALS_PER_LEVEL = 3

declare(
    pattern_effect=(
        ("chain", "draw", "individual", "pattern"),
        "an individual's slope on a pattern",
    ),
    pattern_loading=(("pattern", "env"), "weight of centred E in the pattern"),
    pattern_mean=(("pattern",), "its value at the mean of E"),
)


class Direction(NamedTuple):
    """Functions of a factor whose effects share a variance."""

    name: str
    mixing: Floats  # (1 + column of E, function)
    values: Floats  # (function, sample), whose samples have a mean square norm of 1
    variance: float = 0.0  # of a pattern's contrast among the individuals, roughly

    @classmethod
    def of(cls, cohort: Cohort, name: str, mixing: Floats, variance: float = 0.0) -> "Direction":
        """Scale the weights of the intercept and of centred E."""
        values = (mixing[0] + cohort.centred[:, : cohort.k] @ mixing[1:]).T
        size = np.sqrt((values**2).sum(axis=0).mean())
        return cls(name, mixing / size, values / size, variance)


def _common(table: Floats) -> tuple[Floats, float]:
    """Return the covariance that the (individual, level) table's levels share, and their own variance."""
    (m, levels), seen = table.shape, np.isfinite(table)
    filled = np.where(seen, table - np.nanmean(table, axis=0), 0) / np.sqrt(seen.sum(axis=0))
    covariance = filled.T @ filled
    covariance += 1e-6 * np.diag(covariance).mean() * np.eye(levels) + 1e-100 * np.eye(levels)
    own = np.diag(np.linalg.inv(covariance)) ** -0.5
    values, vectors = np.linalg.eigh(covariance / np.outer(own, own))
    real = values > 1.2 * (1 + np.sqrt(levels / m)) ** 2  # beyond the largest that noise gives
    loadings = own[:, None] * vectors[:, real] * np.sqrt(values[real] - 1)
    return loadings @ loadings.T, float(np.mean(own**2))


def _directions(cohort: Cohort, factor: str) -> list[Direction]:
    own, m = cohort.factors[factor], len(cohort.first_rows)
    levels = len(own) + 1
    if levels < 3 or m < INDIVIDUALS_PER_LEVEL * levels or cohort.n < 2 * m:
        return []
    level = (cohort.data.E.values[:, own] @ np.arange(1, levels)).round().astype(int)
    cells = pd.Series(cohort.tamed(cohort.residual, 4)).groupby([cohort.individual, level]).mean()
    if (table := cells.unstack().to_numpy()).shape[1] != levels:
        return []
    common, unshared = _common(table)
    contrasts = np.linalg.eigh(np.eye(levels) - 1 / levels)[1][:, 1:]
    values, vectors = np.linalg.eigh(-contrasts.T @ common @ contrasts)
    if not (count := min((-values > LEAST_SHARE * unshared).sum(), MOST_PATTERNS, levels - 2)):
        return []
    patterns, others = np.split(signed(contrasts @ vectors), [count], axis=1)
    # An individual's mean goes with its slopes, as when good lines gain most from a good trial. But
    # kinship's terms mix slowly once they overlap, so among relatives only a dominant pattern has that.
    related = cohort.once(relatedness)
    least = DOMINANT * unshared if related and related.has_relatives else 0
    patterns = (
        patterns - (-values[:count] > least) * (common.mean(axis=0) @ patterns) / values[:count]
    )
    by_level, mixing = np.hstack([patterns, others]), np.zeros((1 + cohort.k, levels - 1))
    mixing[0, :count], mixing[1:][own] = patterns[level].mean(axis=0), by_level[1:] - by_level[0]
    found = [
        Direction.of(cohort, f"{factor} pattern {i + 1}", mixing[:, [i]], -values[i])
        for i in range(count)
    ]
    return [*found, Direction.of(cohort, factor, mixing[:, count:])]


def _every_direction(cohort: Cohort) -> dict[str, list[Direction]]:
    return {factor: found for factor in cohort.factors if (found := _directions(cohort, factor))}


def directions(cohort: Cohort, is_hierarchical: bool) -> dict[str, list[Direction]]:
    """Return, for each factor that has patterns, those and then the rest of its contrasts."""
    return cohort.once(_every_direction) if is_hierarchical else {}


def build(context: Context) -> Addition | None:
    """Return a term for each pattern, or None if there is none."""
    cohort, terms, loadings = context.cohort, [], []
    for found in directions(cohort, context.model.priors.hierarchy).values():
        for name, mixing, values, _ in found[:-1]:
            loadings.append(mixing[:, 0])
            terms.append(RandomTerm(f"subject × {name}", cohort.individual, values, None))
    if not terms:
        return None

    def label(effects: Floats) -> Floats:
        by_pattern = effects.reshape(*effects.shape[:2], len(terms), -1)
        return by_pattern.swapaxes(2, 3).astype(np.float32)

    coords = {
        "individual": cohort.data.subject.values[cohort.first_rows].astype(str),
        "pattern": [term.name for term in terms],
    }
    weights = np.array(loadings)
    described = labelled(pattern_mean=weights[:, 0], pattern_loading=weights[:, 1:])
    return Addition(coords | described, label, terms)


def _matched(post: xr.Dataset, new: NewSamples, part: slice) -> tuple[np.ndarray, Floats]:
    """Return each sample's individual in the fit or -1, and its value on each pattern."""
    values = post.pattern_mean.values + new.env[part] @ post.pattern_loading.values.T
    if (ids := subjects_of(new.data)) is None:
        return np.full(len(values), -1), values
    return post.indexes["individual"].get_indexer(ids[part]), values


def columns(post: xr.Dataset, new: NewSamples, part: slice) -> sparse.csr_array:
    """Return what `pattern_effect` multiplies. An individual that the fit has not seen gets nothing."""
    place, values = _matched(post, new, part)
    rows, patterns = np.nonzero((place >= 0)[:, None] & np.ones(values.shape, bool))
    at = rows, place[rows] * values.shape[1] + patterns
    shape = len(values), post.sizes["individual"] * values.shape[1]
    return sparse.csr_array((values[rows, patterns], at), shape)


def unseen_weights(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return (term, sample): what `background_sd`² multiplies, for unseen individuals."""
    place, values = _matched(post, new, part)
    weights = np.zeros((post.sizes["term"], len(values)))
    weights[positions(post, "term", post.pattern.values)] = (place < 0) * values.T**2
    return weights


PATTERNS = Adjustment(
    build=build, variable="pattern_effect", columns=columns, unseen_weights=unseen_weights,
    stands_in=True, terms_of=lambda post, _: np.full(post.pattern_effect[0, 0].size, BACKGROUND_BY_E),
)  # fmt: skip
