"""Noise that depends on E: log s is linear in standardised E and the squares of continuous E."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from ...arrays import Floats
from ...kernels.updates.noise_scale import PRIOR_SD
from ...schema import declare, labelled
from .. import Model, Request
from ..algebra import (
    by_draw,
    clipped,
    huber_residuals,
    left_of,
    normal_scores,
    orthonormal,
    signed,
    strongest,
)
from ..cohort import Cohort, NewSamples, positions
from .interface import LEVEL, Addition, Adjustment, Check, Context, Residuals
from .shapes import TOO_MANY, are_too_many, bends, continuous, labels_of, product_pairs, steps

PRIOR_PRECISION = PRIOR_SD**-2
LEAST_SD_RATIO = 1.3
# Beyond three standard deviations a square stays flat, or one far sample could take any weight.
LARGEST_SQUARE = 9.0
SAMPLES_PER_TERM = 100  # with so many, needless terms cost about 3% of the information
GREEDY_ROUNDS = 5

declare(
    noise_effect=(("chain", "draw", "noise_term"), "effects on the log of the errors' scale"),
    noise_env=(("noise_term",), "the column of E"),
    noise_power=(("noise_term",), "1, or 2 for its square, which stops at 9"),
    noise_unit=(("noise_term",), "the sd by which it is first divided"),
    noise_mean=(("noise_term",), "training mean of the term"),
)


def term_values(centred: Floats, unit: Floats, power: Any) -> Floats:
    """Return the terms of log s, before they are centred."""
    standard = centred / unit
    return np.where(power == 2, np.minimum(standard**2, LARGEST_SQUARE), standard)


class NoiseModel(NamedTuple):
    """The columns of log s, rotated to be orthogonal. That leaves their prior as it is."""

    columns: Floats  # (sample, term)
    back: Floats  # from coefficients of those to coefficients of the posterior's terms
    coords: dict[str, Any]

    @classmethod
    def of(cls, cohort: Cohort) -> "NoiseModel":
        """Build it from the data's E."""
        k, labels = cohort.k, cohort.data.env.values
        squared = continuous(cohort)
        env = np.array([*range(k), *squared], int)
        power = np.repeat([1, 2], [k, len(squared)])
        values = term_values(cohort.centred[:, env], cohort.sd[env], power)
        mean, sd = values.mean(axis=0), values.std(axis=0, ddof=1)
        standard = (values - mean) / sd
        rotation = signed(
            np.linalg.eigh(standard.T @ standard + np.diag(np.arange(len(sd)) / 1e6))[1]
        )
        coords = {
            "noise_term": [f"{labels[i]}{'²' * (p - 1)}" for i, p in zip(env, power, strict=True)],
            **labelled(
                noise_env=labels[env], noise_power=power, noise_unit=cohort.sd[env], noise_mean=mean
            ),
        }
        return cls(standard @ rotation, rotation.T / sd, coords)

    def pilot(self, residual: Floats) -> Floats:
        """Estimate the coefficients roughly, to start from and to shape proposals."""
        gamma, squares = np.zeros(self.columns.shape[1]), (self.columns**2).sum(axis=0)
        for _ in range(30):
            size = np.abs(residual) * np.exp(-self.columns @ gamma)
            size = np.minimum(size, np.quantile(size, 0.99))
            score = (size / (size.mean() or 1) - 1) @ self.columns - PRIOR_PRECISION * gamma
            gamma += np.clip(0.7 * score / (squares + PRIOR_PRECISION), -0.3, 0.3)
        return gamma

    def sd_ratio(self, residual: Floats) -> float:
        """Estimate how many times larger the noise is at one end of the columns than at the other."""
        return float(np.exp(np.ptp(np.quantile(self.columns @ self.pilot(residual), [0.03, 0.97]))))

    def p_value(self, residual: Floats) -> float:
        """Test whether the size of residuals depends on the columns, by its normal scores."""
        scores = normal_scores(np.abs(residual - np.median(residual)))
        basis = orthonormal(self.columns)
        return float(
            chdtrc(basis.shape[1], ((scores @ basis) ** 2).sum() / (scores.var() + 1e-300))
        )


def _without_clear_effects(cohort: Cohort) -> Floats:
    """Return residuals after a greedy fit of genes, whose interactions would pass for unequal noise."""
    z, columns, residual = cohort.fixed[:, : 1 + cohort.k], cohort.fixed, cohort.residual
    genes, n = cohort.genotypes, cohort.n
    for _ in range(min(GREEDY_ROUNDS, n // 60) if len(genes) else 0):
        slopes = z * clipped(residual, 2)[:, None]
        slopes /= np.linalg.norm(slopes, axis=0) * np.sqrt(1 - 1 / n) + 1e-300
        scores = np.abs(genes.scores(cohort.by_individual(slopes), "Looking for clear effects"))
        cells = np.argsort(-scores, axis=None, kind="stable")[:10]
        gene, effect = np.divmod(
            cells[scores.flat[cells] > np.sqrt(1.5 * np.log(scores.size + 100))], len(z.T)
        )
        if len(gene) == 0:
            break
        columns = np.hstack([columns, genes.take(gene).values()[cohort.individual] * z[:, effect]])
        residual = huber_residuals(residual, orthonormal(columns))
    return residual


def choose(cohort: Cohort, request: Request) -> tuple[bool, str]:
    """Tell whether to model the noise, and why. Its terms cost power where samples are few."""
    if not (cohort.k and request.trait.has_scale):
        return False, ""
    noise = NoiseModel.of(cohort)
    if cohort.n >= SAMPLES_PER_TERM * noise.columns.shape[1]:
        return True, "it may differ with E"
    if noise.p_value(_without_clear_effects(cohort) * cohort.weight**0.5) < 0.1:
        return True, "it seems to differ with E"
    return False, "Equal noise: it shows no sign of differing with E."


def build(context: Context) -> Addition | None:
    """Return the columns of log s, or None if there is no E."""
    if not context.cohort.k:
        return None
    noise = NoiseModel.of(context.cohort)
    log_scale = noise.columns, noise.pilot(context.cohort.residual * context.cohort.weight**0.5)
    return Addition(noise.coords, partial(by_draw, matrix=noise.back), log_scale=log_scale)


def columns(post: xr.Dataset, new: NewSamples, part: slice) -> Floats:
    """Return what `noise_effect` multiplies. Beyond the training range, the noise stays level."""
    low, high = (post[name].values - post.env_mean.values for name in ("env_min", "env_max"))
    env = np.clip(new.env[part], low, high)[:, positions(post, "env", post.noise_env.values)]
    return (
        term_values(env, post.noise_unit.values, post.noise_power.values) - post.noise_mean.values
    )


def check(seen: Residuals, model: Model) -> Check:
    """Regress the size of the residuals on E."""
    if seen.cohort.k == 0 or not model.trait.has_scale:
        return Check("noise", False, "not checked: it needs E and a trait with a scale")
    noise, residual = NoiseModel.of(seen.cohort), seen.standard - np.median(seen.standard)
    scores, p = normal_scores(np.abs(residual)), noise.p_value(residual)
    ratio = noise.sd_ratio(residual)
    terms = noise.columns @ np.linalg.inv(noise.back).T
    worst = noise.coords["noise_env"].values[np.abs(scores @ terms / terms.std(axis=0)).argmax()]
    words = f"the noise differs {ratio:.1f}-fold with E, most with {worst}"
    return Check("noise", p < LEVEL and ratio > LEAST_SD_RATIO, words, p)


def check_left(seen: Residuals, _model: Model) -> Check:
    """Regress the size of the residuals on what log s lacks: finer shapes, products, and W."""
    if are_too_many(cohort := seen.cohort):
        return Check("noise", False, f"adjusted for, and {TOO_MANY}")
    labels, z = labels_of(cohort), cohort.fixed[:, 1:]
    shapes = steps(cohort) | bends(cohort)
    shapes |= dict(zip(labels[cohort.k :], z.T[cohort.k :], strict=True))
    for a, b in (pair for pair in product_pairs(cohort).T if pair[0] != pair[1]):
        shapes[f"{labels[a]} × {labels[b]}"] = z[:, a] * z[:, b]
    if not (cohort.k and shapes):
        return Check("noise", False, "adjusted for")
    noise, residual = NoiseModel.of(cohort), seen.standard - np.median(seen.standard)
    basis = orthonormal(cohort.fixed[:, :1], noise.columns)
    best, p = strongest(
        np.column_stack(list(shapes.values())), normal_scores(np.abs(residual)), basis
    )
    if p < LEVEL:
        name, column = list(shapes.items())[best]
        left = left_of(column[:, None], basis)
        if (ratio := noise._replace(columns=left / left.std()).sd_ratio(residual)) > LEAST_SD_RATIO:
            words = f"beyond its adjustment, the noise differs {ratio:.1f}-fold with {name}"
            remedy = "Give that a column in `env`, where the model of the noise can follow it."
            return Check("noise", True, words, p, remedy)
    return Check("noise", False, "adjusted for, and no unequal noise is left that matters", p)


ADJUSTMENT = Adjustment(
    choose, build=build, variable="noise_effect", scale_columns=columns,
    check_after=check, check_left=check_left,
)  # fmt: skip
