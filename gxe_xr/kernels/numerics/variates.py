"""Random variates that numpy lacks, or draws inaccurately."""

import math

from numpy.random import Generator

from ...arrays import Floats
from ..compiler.decorators import inlined, step

# Latent variances stay within [TINY, 1 / TINY], where their products and reciprocals are finite.
TINY = 1e-100


@step
def bounded(value: float) -> float:
    """Keep a positive value away from underflow and overflow."""
    return min(max(value, TINY), 1.0 / TINY)


@step
def draw_gamma(rng: Generator, shape: float, rate: float) -> float:
    """Draw from Gamma(shape, rate)."""
    return bounded(rng.standard_gamma(shape) / rate)


@step
def fill_gammas(rng: Generator, shape: float, out: Floats) -> None:
    """Draw many from Gamma(shape ≥ 1, 1), by Marsaglia and Tsang's method with its constants kept."""
    d, i = shape - 1.0 / 3.0, 0
    c = 1.0 / math.sqrt(9.0 * d)
    while i < len(out):
        x, u = rng.standard_normal(), rng.random()
        v = (1.0 + c * x) ** 3
        if v > 0.0 and (
            u < 1.0 - 0.0331 * x**4 or math.log(u) < 0.5 * x * x + d * (1.0 - v + math.log(v))
        ):
            out[i], i = d * v, i + 1


@step
def draw_beta(rng: Generator, a: float, b: float) -> float:
    """Draw from Beta(a, b), strictly between 0 and 1."""
    inside = draw_gamma(rng, a, 1.0)
    return min(inside / (inside + draw_gamma(rng, b, 1.0)), 1.0 - 1e-15)


@step
def draw_binomial(rng: Generator, trials: int, chance: float) -> int:
    """Count rare successes, by the geometric waits between them."""
    count, used, rate = 0, 0.0, -math.log1p(-chance)
    while rate > 0.0:
        used += math.floor(min(rng.standard_exponential() / rate, 1e15)) + 1.0
        if used > trials:
            break
        count += 1
    return count


@inlined
def draw_excess(rng: Generator, bound: float) -> float:
    """Draw by how much a standard normal exceeds a bound, given that it does."""
    while bound < 0.2:
        normal = rng.standard_normal()
        if normal > bound:
            return normal - bound
    gap = 2.0 / (bound + math.sqrt(bound * bound + 4.0))  # Robert's best rate, less the bound
    while True:
        excess = rng.standard_exponential() / (bound + gap)
        if not 2.0 * rng.standard_exponential() < (excess - gap) ** 2:  # NaN must end the loop too
            return excess


@inlined
def reciprocal_wald(a: float, shape: float, normal: float, uniform: float) -> float:
    """Turn a normal and a uniform into u, where 1/u ~ InverseGaussian(mean 1/a, shape).

    Solving for u itself has no cancellation, unlike `Generator.wald`, and holds at a = 0.
    """
    h = normal * normal / (2.0 * shape)
    root = a + h + math.sqrt(h * (h + 2.0 * a)) + TINY
    return root if uniform * (root + a) <= root else a * a / root + TINY


@inlined
def draw_laplace_variance(rng: Generator, norm: float, eta: float) -> float:
    """Draw s from the density ∝ s^(-1/2) exp(-norm²/(2s) - ηs/2)."""
    return reciprocal_wald(norm / math.sqrt(eta), eta, rng.standard_normal(), rng.random())


@step
def draw_product_variance(rng: Generator, beta: float, s2: float) -> float:
    """Draw ω² given β = ωb, where ω ~ N(0, s²) and b ~ N(0, 1).

    x = log(ω² / (s|β|)) has the log-concave density ∝ exp(-z cosh x), with z = |β|/s. The envelope
    is flat until that has fallen by a factor e, and follows the tangent from there.
    """
    z = bounded(abs(beta) / math.sqrt(s2))
    edge = 2.0 * math.asinh(math.sqrt(0.5 / z))
    slope = math.sqrt(1.0 + 2.0 * z)
    while True:
        x = rng.random() * (edge + math.exp(-1.0) / slope)
        envelope = 0.0
        if x > edge:
            excess = rng.standard_exponential()
            x, envelope = edge + excess / slope, 1.0 + excess
        if rng.standard_exponential() >= 2.0 * z * math.sinh(0.5 * x) ** 2 - envelope:
            return bounded(s2 * z * math.exp(x if rng.random() < 0.5 else -x))


@step
def draw_shrinkage(rng: Generator, prior: tuple[float, float], count: int, total: float) -> float:
    """Draw η from the density ∝ Gamma(η | prior) η^(count/2) exp(-total √η).

    t = √η has density ∝ t^(shape-1) exp(-d2 t² - total t). Replacing t² by its tangent at `centre`
    gives a gamma envelope.
    """
    shape, d2 = 2.0 * prior[0] + count, prior[1]
    centre = 2.0 * shape / (total + math.sqrt(total * total + 8.0 * d2 * shape))
    while True:
        t = draw_gamma(rng, shape, total + 2.0 * d2 * centre)
        if not rng.standard_exponential() < d2 * (t - centre) ** 2:  # NaN must end the loop too
            return bounded(t * t)
