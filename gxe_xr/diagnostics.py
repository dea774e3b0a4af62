"""Whether the chains can be trusted."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .errors import ConvergenceWarning, warn, whole_number
from .model import Method, Settings
from .posterior.draws import BetaDraws
from .schema import DRAW_DIMS, as_posterior
from .system.memory import batches

Floats = NDArray[np.float64]

MAX_RHAT = 1.1
MIN_ESS = 100.0
MAX_SPREAD = 0.3
# R-hat and ESS say nothing useful of an effect that is zero in nearly every draw.
LEAST_INCLUSION = 0.2
LEAST_DRAWS = 8
REMEDY = "Run longer, with extend(post, data, draws=...) or a larger `warmup` and `thin`."


def monitored_scalars(post: xr.Dataset, draws: BetaDraws, method: Method) -> dict[str, Floats]:
    """Return the fixed effects, the noise scale and the model size, as (chain, draw)."""
    series = {name: post[name].values for name in ("intercept", method.noise) if name in post}
    for name, dim in [("theta", "env"), ("alpha", "covariate")]:
        series |= {
            f"{name}[{label}]": post[name].values[..., i]
            for i, label in enumerate(post[dim].values)
        }
    return series | ({"model size": draws.model_size().astype(float)} if method.spike else {})


def _scale_reduction(means: Floats, variances: Floats, n: int) -> Floats:
    """Return Gelman and Rubin's statistic from (quantity, chain) moments; NaN if nothing varies."""
    within, between = variances.mean(axis=-1), means.var(axis=-1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((n - 1) / n + between / within)


def _halves(series: Floats) -> Floats:
    half = series.shape[-1] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], axis=-2)


def _rhat_and_ess(series: Floats, *, quick: bool) -> Floats:
    """Return rank-normalised R-hat and bulk ESS of (quantity, chain, draw); NaN where constant.

    `quick` skips ESS, and the ranking of series whose plain split R-hat is clearly fine.
    """
    result = np.full((2, len(series)), np.nan)
    if series.shape[-1] < LEAST_DRAWS:
        return result
    wanted = np.ptp(series, axis=(1, 2)) > 0
    if quick:
        halves = _halves(series)
        plain = _scale_reduction(
            halves.mean(axis=-1), halves.var(axis=-1, ddof=1), halves.shape[-1]
        )
        wanted &= ~(plain < 1.02)
    if wanted.any():
        from arviz_stats.base import array_stats

        chosen = series[wanted]
        with np.errstate(divide="ignore", invalid="ignore"):
            result[0, wanted] = array_stats.rhat(chosen if chosen.shape[1] > 1 else _halves(chosen))
            if not quick:
                result[1, wanted] = array_stats.ess(chosen, method="bulk")
    return result


class _Evidence(NamedTuple):
    """Statistics of every cell of beta, and then of the named scalars."""

    draws: BetaDraws
    scalars: list[str]
    rhat: Floats
    ess: Floats
    spread: Floats

    @classmethod
    def gather(cls, post: xr.Dataset, *, quick: bool) -> "_Evidence":
        draws = BetaDraws.of(post)
        scalars = monitored_scalars(post, draws, Method.named(post.method))
        n_draws, n_cells = draws.matrix.shape
        statistics = np.full((2, n_cells + len(scalars)), np.nan)
        cells = np.flatnonzero(draws.inclusion() >= LEAST_INCLUSION)
        for part in batches(len(cells), n_draws):
            statistics[:, cells[part]] = _rhat_and_ess(draws.dense(cells[part]), quick=quick)
        statistics[:, n_cells:] = _rhat_and_ess(np.array(list(scalars.values())), quick=quick)
        per_chain = draws.chain_inclusion() if draws.shape[0] > 1 else np.zeros((1, n_cells))
        spread = np.concatenate([np.ptp(per_chain, axis=0), np.zeros(len(scalars))])
        return cls(draws, list(scalars), statistics[0], statistics[1], spread)

    def name(self, i: int) -> str:
        n_cells, n_effects = self.draws.matrix.shape[1], self.draws.shape[3]
        if i >= n_cells:
            return self.scalars[i - n_cells]
        gene, effect = (self.draws.coords[dim].values for dim in ("gene", "effect"))
        return f"{gene[i // n_effects]} × {effect[i % n_effects]}"

    def problems(self) -> list[str]:
        """Say what fails, worst first."""
        checks = [
            (
                self.spread,
                self.spread > MAX_SPREAD,
                -1,
                f"inclusion probabilities differ between chains by more than {MAX_SPREAD}",
                ".2f",
            ),
            (self.rhat, self.rhat > MAX_RHAT, -1, f"R-hat exceeds {MAX_RHAT}", ".2f"),
            (
                self.ess,
                self.ess < MIN_ESS,
                1,
                f"the effective sample size is below {MIN_ESS:.0f}",
                ".0f",
            ),
        ]
        found = []
        for values, failed, direction, what, style in checks:
            worst = np.flatnonzero(failed)[np.argsort(direction * values[failed])]
            listed = ", ".join(f"{self.name(i)} ({values[i]:{style}})" for i in worst[:5])
            more = f" and {len(worst) - 5:,} more" if len(worst) > 5 else ""
            found += [f"{what} for {listed}{more}"] if len(worst) else []
        return found


def diagnose(post: xr.Dataset) -> xr.Dataset:
    """Judge convergence, in a way that suits draws that are mostly zero.

    The run passes if no inclusion probability differs between chains by more than 0.3, and if R-hat is
    at most 1.1 and ESS at least 100 for the fixed effects, the noise scale, the model size, and every
    effect with an inclusion probability of 0.2 or more. One chain is judged by its parts, which cannot
    reveal a mode that it never left.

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
    evidence = _Evidence.gather(post, quick=False)
    problems = evidence.problems()
    if post.sizes["draw"] < LEAST_DRAWS:
        problems.append(f"{post.sizes['draw']} draws a chain are too few to judge")
    verdict = (
        "Converged: the chains agree."
        if post.sizes["chain"] > 1
        else "Converged, as far as one chain can show."
    )
    if problems:
        verdict = f"Not converged: {'; '.join(problems)}. {REMEDY}"

    n_cells = evidence.draws.matrix.shape[1]
    per_cell = {"rhat": evidence.rhat, "ess": evidence.ess, "inclusion_spread": evidence.spread}
    variables: dict[str, Any] = {
        "converged": not problems,
        "verdict": verdict,
        **{name: evidence.draws.label(values[:n_cells], name) for name, values in per_cell.items()},
        "parameter_rhat": ("parameter", evidence.rhat[n_cells:]),
        "parameter_ess": ("parameter", evidence.ess[n_cells:]),
    }
    return xr.Dataset(variables, {"parameter": evidence.scalars})


def warn_of_disagreement(post: xr.Dataset, prefix: str = "") -> None:
    """Warn if a new posterior's chains disagree. It is quicker than `diagnose`, and ignores ESS."""
    if post.sizes["chain"] > 1 and (problems := _Evidence.gather(post, quick=True).problems()):
        message = (
            f"{prefix}The chains disagree: {'; '.join(problems)}. {REMEDY} See diagnose(post)."
        )
        warn(message, ConvergenceWarning)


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
    draws, settings = BetaDraws.of(post), Settings.from_attrs(post.attrs)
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
    iterations = settings.warmup + settings.thin * (post.draw.values[ends - 1] + 1)
    return xr.concat(curves, "iteration").assign_coords(iteration=iterations)
