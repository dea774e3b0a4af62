"""Missing calls of the genes that matter are filled from linked genes and E, and not with one mean.

A mean shrinks a gene's effect wherever its calls are missing, and its neighbours make up for that. If that
follows E, as in merged cohorts, both pass for interactions. A regression's fill leaves the slope unbiased.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ...arrays import Floats, Ints
from ...data.genotypes.matrix import observed_genes
from ...schema import declare, labelled
from ...system.memory import evenly
from .. import Request
from ..cohort import Cohort
from .interface import Adjustment

LEAST_SHARE = 0.01  # of missing calls, for a gene to be worth filling
WINDOW, DONORS, MOST_INDIVIDUALS = 60, 8, 3000  # columns on either side, and the most that are used
LEAST_GAIN = 12.0  # χ², for a linked gene to be used
LEAST_CALLS = 20

declare(
    fill_gene=(("fill",), "a gene whose missing calls are filled, by its fitted label"),
    fill_donor=(("fill", "donor"), "the linked genes from which, likewise"),
    fill_weight=(("fill", "donor"), "slope on each, centred"),
    fill_on_env=(("fill", "env"), "slopes on centred E"),
    fill_variance=(("fill",), "what the regression leaves of the gene's variance"),
    fill_limit=(("fill", "fill_part"), "the constant, and the least and greatest value, centred"),
)


class Fill(NamedTuple):
    """One gene's regression. All genes are centred, and a donor's missing call counts as its mean."""

    gene: int
    donors: Ints  # -1 for none
    weights: Floats
    on_env: Floats
    limits: Floats
    variance: float

    def values(self, genes: Callable[[Ints], Floats], env: Floats) -> Floats:
        """Return it for some rows, from a function that gives their genes."""
        used = self.donors >= 0
        fitted = self.limits[0] + genes(self.donors[used]) @ self.weights[used] + env @ self.on_env
        return np.clip(fitted, *self.limits[1:])


def choose(cohort: Cohort, _request: Request) -> tuple[bool, str]:
    """Take it if any call was missing."""
    is_taken = "imputed" in cohort.data
    return is_taken, "missing ones are filled from linked genes" * is_taken


def missing(cohort: Cohort, genes: Ints, rows: Any = slice(None)) -> Any:
    """Tell where some genes have no call, as (individual, gene)."""
    return np.isnan(observed_genes(cohort.data, genes, cohort.first_rows[rows]))


def worth_filling(cohort: Cohort, genes: Ints, *, is_needed: bool = False) -> Ints:
    """Keep the genes that lack enough calls and have enough, or if it `is_needed`, that lack any."""
    gaps = np.array([missing(cohort, np.array([j])).sum() for j in genes], int)
    count = len(cohort.first_rows)
    return genes[
        gaps > 0 if is_needed else (gaps > LEAST_SHARE * count) & (count - gaps >= LEAST_CALLS)
    ]


def _own_env(cohort: Cohort) -> Floats:
    """Return centred E by individual, with zeros for what varies within one."""
    return cohort.centred[cohort.first_rows, : cohort.k] * cohort.is_kept


def _forward(y: Floats, columns: Floats, worth: Floats) -> list[int]:
    """Choose columns in turn by what each adds to a regression, times its `worth`."""
    gram, score, left, chosen = columns.T @ columns, y @ columns, y @ y, list[int]()
    whole = gram.diagonal().copy()
    while len(chosen) < DONORS and len(score):
        gains = score**2 / (gram.diagonal() + 1e-300) * (gram.diagonal() > 0.02 * whole)
        if (
            gains[j := int((gains * worth).argmax())] * worth[j] * len(y)
            <= LEAST_GAIN * left + 1e-9
        ):
            break
        along = gram[j] / gram[j, j]
        gram, score, left = (
            gram - np.outer(along, gram[j]),
            score - along * score[j],
            left - gains[j],
        )
        chosen.append(j)
    return chosen


def _regressed(cohort: Cohort, j: int, env: Floats, is_missing: Any) -> Fill:
    genotypes, known = cohort.genotypes, evenly(np.flatnonzero(~is_missing), MOST_INDIVIDUALS)
    near = np.arange(max(j - WINDOW, 0), min(j + WINDOW + 1, len(genotypes)))
    near = near[near != j]
    # A donor is of use only where it has a call itself.
    called = 1 - missing(cohort, near, evenly(np.flatnonzero(is_missing), 200)).mean(axis=0)
    near, called = near[called > 0.5], called[called > 0.5]
    both = genotypes.block(np.append(j, near), known).centred()
    # The ridge leaves a level in which the gene has no call at all with the others' constant.
    own = env[known] - env[known].mean(axis=0)
    ridge = np.diag(env.var(axis=0) + 1e-12)
    slopes = np.linalg.solve(own.T @ own + ridge, own.T @ both)
    left = both - both.mean(axis=0) - own @ slopes
    chosen = np.array(_forward(left[:, 0], left[:, 1:], called), int)
    weights = np.linalg.lstsq(left[:, 1 + chosen], left[:, 0])[0]
    on_env = slopes[:, 0] - slopes[:, 1 + chosen] @ weights
    rest = both[:, 0] - both[:, 1 + chosen] @ weights - env[known] @ on_env
    limits, spare = (
        np.array([rest.mean(), both[:, 0].min(), both[:, 0].max()]),
        (0, DONORS - len(chosen)),
    )
    donors = np.pad(near[chosen], spare, constant_values=-1)
    return Fill(j, donors, np.pad(weights, spare), on_env, limits, rest.var())


def fill_genes(cohort: Cohort, genes: Ints) -> tuple[Any, dict[str, xr.Variable]]:
    """Return what filling these adds to G, as sparse (individual, gene), and coordinates to repeat it."""
    if not len(genes):
        return None, {}
    env, fills, rows, shifts = _own_env(cohort), list[Fill](), [], []
    for j in genes:
        rows.append(gaps := np.flatnonzero(is_missing := missing(cohort, np.array([j]))[:, 0]))
        fills.append(fill := _regressed(cohort, j, env, is_missing))

        def at_gaps(which: Ints, gaps: Ints = gaps) -> Floats:
            return cohort.genotypes.block(which, gaps).centred()

        shifts.append(fill.values(at_gaps, env[gaps]) - at_gaps(np.array([j]))[:, 0])
    places = np.concatenate(rows), np.repeat(genes, list(map(len, rows)))
    labels = np.append(cohort.data.gene.values.astype(str), "")
    gene, donors, weights, on_env, limits, variance = map(np.array, zip(*fills, strict=True))
    coords = labelled(
        fill_gene=labels[gene], fill_donor=labels[donors], fill_weight=weights, fill_on_env=on_env,
        fill_limit=limits, fill_variance=variance,
    )  # fmt: skip
    return sparse.csc_array((np.concatenate(shifts), places), cohort.matrix.shape), coords


def stored_fills(post: xr.Dataset, fitted_genes: Any) -> dict[int, Fill]:
    """Return a posterior's, by the place of the gene. A donor that was sliced away counts as its mean."""
    if "fill" not in post.dims:
        return {}
    place = {label: j for j, label in enumerate(fitted_genes)}
    parts = (
        post[f"fill_{k}"].values for k in ("gene", "donor", "weight", "on_env", "limit", "variance")
    )
    return {
        place[gene]: Fill(place[gene], np.array([place.get(k, -1) for k in donors]), *rest)
        for gene, donors, *rest in zip(*parts, strict=True)
        if gene in place
    }


ADJUSTMENT = Adjustment(choose)
