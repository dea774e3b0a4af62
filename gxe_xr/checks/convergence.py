"""Whether the chains can be trusted."""

from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..arrays import Floats
from ..errors import whole_number
from ..findings.loci import find_regions
from ..findings.locus_draws import summed
from ..model import Model, settings_of
from ..model.adjustments import EVERY
from ..posterior.checking import as_posterior, terms_of
from ..posterior.draws import BetaDraws
from ..posterior.records import distinct
from ..schema import DRAW_DIMS
from ..system.memory import batches

MAX_RHAT = 1.1
MIN_ESS = 100.0
MAX_SPREAD = 0.3
# R-hat and ESS say nothing useful of an effect that is zero in nearly every draw.
LEAST_INCLUSION = 0.2
LEAST_DRAWS = 8
LEAST_BATCHES = 32
NAMED = 2  # quantities for each cause in a verdict
REMEDY = "Run longer, with extend(post, data, draws=...) or a larger `warmup` and `thin`."


def monitored_scalars(post: xr.Dataset, draws: BetaDraws) -> dict[str, Floats]:
    """Return the fixed effects, the noise, amplification, the background and counts, as (chain, draw)."""
    model = Model.of(post)
    method, scalars = model.method, ("intercept", *model.errors.monitored)
    series = {name: post[name].values for name in scalars if name in post}
    scales = [each.variable for each in EVERY.values() if each.scale_columns]
    for name in [
        k for k in ("theta", "alpha", *scales, "amplification", "background_sd") if k in post
    ]:
        labels = post[post[name].dims[-1]].values
        series |= {f"{name}[{label}]": post[name].values[..., i] for i, label in enumerate(labels)}
    if method.spike:
        series["model size"] = draws.model_size().astype(float)
    if model.priors.hierarchy:  # hundreds of main effects would hide it
        series["interactions"] = draws.model_size(terms_of(post).interacts).astype(float)
    return series


def _locus_draws(post: xr.Dataset, draws: BetaDraws) -> tuple[list[str], Any]:
    """Return the names and the sparse (draw, quantity) of the whole effects of loci of several genes."""
    if not (Model.of(post).method.spike and distinct(post, "linkage")):
        return [], draws.matrix[:, :0]
    regions = [genes for genes in find_regions(post, draws) if len(genes) > 1]
    leads, effects = post.gene.values[[genes[0] for genes in regions]], post.effect.values
    names = [f"the locus at {lead} × {effect}" for lead in leads for effect in effects]
    return names, sparse.hstack([draws.matrix[:, :0], *summed(post, draws, regions)], "csc")


def _scale_reduction(means: Floats, variances: Floats, n: int) -> Floats:
    """Return Gelman and Rubin's statistic from (quantity, chain) moments; NaN if nothing varies."""
    within, between = variances.mean(axis=-1), means.var(axis=-1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((n - 1) / n + between / within)


def _halves(series: Floats) -> Floats:
    half = series.shape[-1] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], axis=-2)


def _clearly_mixed(series: Floats) -> NDArray[np.bool_]:
    """Tell which of (quantity, chain, draw) pass by so wide a margin that ranking them is needless."""
    halves = _halves(series)
    length = halves.shape[-1] // -(-LEAST_BATCHES // halves.shape[1])
    if length < 2:
        return np.zeros(len(series), bool)
    halves = halves[..., : halves.shape[-1] // length * length]
    offset = halves - np.median(halves[..., ::4], axis=(1, 2), keepdims=True)
    far = np.abs(offset) > np.median(np.abs(offset[..., ::4]), axis=(1, 2), keepdims=True)
    mixed = np.ones(len(series), bool)
    for values in (offset, np.sign(offset), far):  # the last two stand in for the ranks
        means = values.reshape(*values.shape[:2], -1, length).mean(axis=-1)
        variance = values.var(axis=(1, 2))
        mixed &= means.var(axis=(1, 2)) * 4 * MIN_ESS <= variance * means[0].size
        mixed &= means.mean(axis=-1).var(axis=-1) * 2 * MIN_ESS <= variance * halves.shape[1] / 4
    return mixed


def rhat_and_ess(series: Floats, *, doubtful_only: bool) -> Floats:
    """Return rank-normalised R-hat and bulk ESS of (quantity, chain, draw); NaN where constant."""
    result = np.full((2, len(series)), np.nan)
    if series.shape[-1] < LEAST_DRAWS:
        return result
    wanted = np.ptp(series, axis=(1, 2)) > 0
    if doubtful_only:
        wanted &= ~_clearly_mixed(series)
    if wanted.any():
        from arviz_stats.base import array_stats

        chosen = series[wanted]
        with np.errstate(divide="ignore", invalid="ignore"):
            result[0, wanted] = array_stats.rhat(chosen if chosen.shape[1] > 1 else _halves(chosen))
            result[1, wanted] = array_stats.ess(chosen, method="bulk")
    return result


def _of_effects(draws: BetaDraws, **which: bool) -> Floats:
    """Return R-hat, ESS and the spread of the chains' inclusion probabilities, by cell."""
    n_draws, n_cells = draws.matrix.shape
    statistics, cells = (
        np.full((3, n_cells), np.nan),
        np.flatnonzero(draws.inclusion() >= LEAST_INCLUSION),
    )
    for part in batches(len(cells), 16 * n_draws):
        statistics[:2, cells[part]] = rhat_and_ess(draws.dense(cells[part]), **which)
    statistics[2] = np.ptp(draws.chain_inclusion(), axis=0) if draws.shape[0] > 1 else 0
    return statistics


class _Evidence(NamedTuple):
    """Statistics of every cell of beta, and then of the named scalars and the loci."""

    draws: BetaDraws
    scalars: list[str]
    rhat: Floats
    ess: Floats
    spread: Floats

    @classmethod
    def gather(cls, post: xr.Dataset, draws: BetaDraws, **which: bool) -> "_Evidence":
        scalars, (names, whole) = monitored_scalars(post, draws), _locus_draws(post, draws)
        own = np.pad(rhat_and_ess(np.array(list(scalars.values())), **which), [(0, 1), (0, 0)])
        loci = replace(draws, matrix=whole, shape=(*draws.shape[:2], len(names), 1))
        of_loci = _of_effects(loci, **which)
        judged = (loci.inclusion() >= LEAST_INCLUSION) | (of_loci[2] > MAX_SPREAD)
        statistics = np.hstack([_of_effects(draws, **which), own, of_loci[:, judged]])
        return cls(draws, [*scalars, *compress(names, judged)], *statistics)

    def worst(self, what: str, values: Floats, excess: Floats, style: str) -> list[str]:
        """Name the few quantities that fail a check by most, if any does."""
        n_cells, failed = self.draws.matrix.shape[1], np.flatnonzero(excess > 0)
        named = [
            f"{self.draws.name(i) if i < n_cells else self.scalars[i - n_cells]} ({values[i]:{style}})"
            for i in failed[np.argsort(-excess[failed])][:NAMED]
        ]
        more = f" and {len(failed) - NAMED:,} more" if len(failed) > NAMED else ""
        return [f"{what} for {', '.join(named)}{more}"] if named else []


class Verdict(NamedTuple):
    """Whether a run has converged, and the same in words."""

    converged: bool
    text: str


def judge(post: xr.Dataset, draws: BetaDraws) -> Verdict:
    """Give the one verdict on a checked posterior, for `sample`, `diagnose` and `max_draws` alike."""
    chains, length = draws.shape[:2]
    if length < LEAST_DRAWS:
        return Verdict(False, f"Not converged: {length} draws a chain are too few. {REMEDY}")
    if len({chain.tobytes() for chain in post.intercept.values}) < chains:
        return Verdict(
            False, "Not converged: some chains are copies. Join runs with different seeds."
        )
    seen = _Evidence.gather(post, draws, doubtful_only=True)
    spread = f"inclusion probabilities differ by more than {MAX_SPREAD}"
    causes = seen.worst(spread, seen.spread, seen.spread - MAX_SPREAD, ".2f")
    causes += seen.worst(f"R-hat exceeds {MAX_RHAT}", seen.rhat, seen.rhat - MAX_RHAT, ".2f")
    opening = "Not converged. The chains disagree" if causes and chains > 1 else "Not converged"
    few_draws = f"the effective sample size is below {MIN_ESS:.0f}"
    causes += seen.worst(few_draws, seen.ess, MIN_ESS - seen.ess, ".0f")
    if causes:
        return Verdict(False, f"{opening}: {'; '.join(causes[:2])}. {REMEDY}")
    agree = "Converged: the chains agree."
    return Verdict(True, agree if chains > 1 else "Converged, as far as one chain can show.")


def shortfall(post: xr.Dataset, draws: BetaDraws) -> float:
    """Estimate how many times as long a new run must be, to only just pass `judge`."""
    seen = _Evidence.gather(post, draws, doubtful_only=False)
    by_ess = MIN_ESS / np.nanmin(seen.ess, initial=np.inf)
    by_rhat = (np.nanmax(seen.rhat, initial=1) ** 2 - 1) / (MAX_RHAT**2 - 1)
    return float(max(by_ess, by_rhat, (seen.spread.max() / MAX_SPREAD) ** 2))


def diagnose(post: xr.Dataset) -> xr.Dataset:
    """Judge convergence, in a way that suits draws that are mostly zero.

    The run passes if no inclusion probability differs between chains by more than 0.3, and if R-hat is
    at most 1.1 and ESS at least 100 for the fixed effects, the noise, amplification, the background's sds,
    the numbers of effects and of interactions, and every effect of a gene or of a whole locus with an
    inclusion probability of 0.2 or more. One chain is judged by its parts, which cannot
    reveal a mode that it never left. `sample` warns with this same verdict.

    Parameters
    ----------
    post
        A posterior.

    Returns
    -------
    xarray.Dataset
        ``converged``, and the same in words as ``verdict``. Rank-normalised ``rhat``, bulk ``ess`` and
        ``inclusion_spread`` over ``(gene, effect)``, with NaN for effects that are not judged.
        ``parameter_rhat`` and ``parameter_ess`` over ``parameter``.
    """
    post = as_posterior(post)
    draws = BetaDraws.of(post)
    verdict, evidence = judge(post, draws), _Evidence.gather(post, draws, doubtful_only=False)
    n_cells = evidence.draws.matrix.shape[1]
    per_cell = {"rhat": evidence.rhat, "ess": evidence.ess, "inclusion_spread": evidence.spread}
    variables: dict[str, Any] = {
        "converged": verdict.converged,
        "verdict": verdict.text,
        **{name: evidence.draws.label(values[:n_cells], name) for name, values in per_cell.items()},
        "parameter_rhat": ("parameter", evidence.rhat[n_cells:]),
        "parameter_ess": ("parameter", evidence.ess[n_cells:]),
    }
    return xr.Dataset(variables, {"parameter": evidence.scalars})


def psrf(post: xr.Dataset, *, points: int = 20) -> xr.DataArray:
    """Return the potential scale reduction factor of each effect against iteration.

    This is the paper's statistic, Gelman and Rubin's sqrt((n − 1)/n + B/(nW)), on the first n kept
    draws. The paper's cutoff is 1.1.

    Parameters
    ----------
    post
        A posterior with at least two chains.
    points
        The number of chain lengths at which to compute it.

    Returns
    -------
    xarray.DataArray
        Over ``(iteration, gene, effect)``, and NaN where an effect has only been zero. ``iteration``
        counts warm-up and thinned iterations too.
    """
    post, points = as_posterior(post), whole_number("points", points, 1)
    chains, n = (post.sizes[dim] for dim in DRAW_DIMS)
    if chains < 2 or n < 2:
        raise ValueError(
            f"`post` has {chains} chains of {n} draws. PSRF needs at least two of each."
        )
    draws, settings = BetaDraws.of(post), settings_of(post)
    ends = np.unique(np.maximum(np.arange(1, points + 1) * n // points, 2))
    sums, squares = np.zeros((2, chains, draws.matrix.shape[1]))
    # Shifting an effect that is always in keeps its sum of squares from cancelling.
    shifted = draws.matrix.copy()
    shifted.data -= np.repeat(
        draws.moments()[0] * (draws.inclusion() == 1), np.diff(shifted.indptr)
    )
    rows, curves = shifted.tocsr(), []
    for start, end in zip([0, *ends[:-1]], ends, strict=True):
        for c in range(chains):
            block = rows[c * n + start : c * n + end]
            sums[c] += block.sum(axis=0)
            squares[c] += block.power(2).sum(axis=0)
        variances = (squares - sums**2 / end) / (end - 1)
        curves.append(draws.label(_scale_reduction(sums.T / end, variances.T, end), "psrf"))
    labels = post.draw.values
    in_order = labels.dtype.kind in "iu" and (np.diff(labels) > 0).all()
    iterations = settings.warmup + settings.thin * (labels[ends - 1] + 1 if in_order else ends)
    return xr.concat(curves, "iteration").assign_coords(iteration=iterations)
