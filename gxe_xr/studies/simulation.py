"""The paper's simulated data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import Floats
from ..data import make_data
from ..data.traits.continuous import KINDS, Trait
from ..errors import few, probability, whole_number
from ..model import resolve_seed
from ..schema import MAIN, labelled
from ..system.memory import batches

N_ENV, N_COVARIATES = 5, 3
TRUE_GENES, TRUE_EFFECTS = 9, 25
ALLELE_FREQUENCY, LINKAGE = 0.3, 0.6

TRAITS = {"continuous": Trait} | KINDS
EXAMPLES = (1, 2, 3, 4)
ERRORS: dict[int, Callable[[Generator, int], Floats]] = {
    1: lambda rng, n: rng.standard_normal(n),
    2: lambda rng, n: rng.laplace(0, 2, n),
    3: lambda rng, n: rng.laplace(0, np.where(rng.random(n) < 0.1, 1, np.sqrt(5))),
    4: lambda rng, n: rng.standard_t(2, n),
    5: lambda rng, n: rng.lognormal(0, 1, n),
    6: lambda rng, n: np.where(rng.random(n) < 0.1, rng.standard_cauchy(n), rng.standard_normal(n)),
}


def _autoregressive(rng: Generator, n: int, columns: int, rho: float) -> Floats:
    values = rng.standard_normal((columns, n))
    for j in range(1, columns):
        values[j] = rho * values[j - 1] + np.sqrt(1 - rho**2) * values[j]
    return values.T


def _factors(rng: Generator, n: int, columns: int) -> Floats:
    """Draw AR(0.5) normals, the last cut at 0."""
    values = _autoregressive(rng, n, columns, 0.5)
    values[:, -1] = values[:, -1] > 0
    return values


def _linked_snps(rng: Generator, n: int, p: int) -> NDArray[np.int8]:
    counts = np.empty((p, n), np.int8)
    chance = np.full((2, n), ALLELE_FREQUENCY)
    for j in range(p):
        haplotypes = rng.random((2, n)) < chance
        counts[j] = haplotypes.sum(axis=0)
        chance = ALLELE_FREQUENCY + LINKAGE * (haplotypes - ALLELE_FREQUENCY)
    return counts.T


def genotype_matrix(genotypes: Any, n: int, p: int) -> NDArray[Any]:
    """Return the first p columns of example 4's genotypes, which must have n rows."""
    if genotypes is None:
        raise ValueError("Example 4 needs `genotypes`, a real samples × SNPs matrix to draw from.")
    matrix = genotypes.G if isinstance(genotypes, xr.Dataset) else genotypes
    if not getattr(matrix, "chunks", None):  # of lazy ones, only these columns are computed
        matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.shape[0] < n or matrix.shape[1] < p:
        raise ValueError(
            f"`genotypes` has shape {matrix.shape}, too small for {n} samples and {p} SNPs. "
            "Lower `n` or `p`."
        )
    return np.asarray(matrix[:, :p]).copy()


def _genes(rng: Generator, example: int, n: int, p: int, genotypes: Any) -> NDArray[Any]:
    if example == 3:
        return _linked_snps(rng, n, p)
    if example == 4:
        matrix = genotype_matrix(genotypes, n, p)
        return matrix[rng.choice(len(matrix), n, replace=False)]
    values = _autoregressive(rng, n, p, 0.3)
    if example == 2:
        for part in batches(p, n):
            low, high = np.quantile(values[:, part], [0.25, 0.75], axis=0)
            values[:, part] = (values[:, part] > low).astype(int) + (values[:, part] > high)
        values *= np.sqrt(2)  # unit variance
    return values


def _true_beta(rng: Generator, p: int, effects: int) -> Floats:
    """Spread the effects over exactly nine genes, or proportionally fewer of both if p is less."""
    n_genes = min(TRUE_GENES, p, effects)
    if p < TRUE_GENES:
        effects = max(round(effects * p / TRUE_GENES), n_genes)
    chosen = np.zeros((n_genes, N_ENV + 1), bool)
    chosen[np.arange(n_genes), rng.integers(N_ENV + 1, size=n_genes)] = True
    chosen.flat[rng.choice(np.flatnonzero(~chosen), effects - n_genes, replace=False)] = True
    beta = np.zeros((p, N_ENV + 1))
    beta[rng.choice(p, n_genes, replace=False)] = chosen * rng.uniform(0.3, 0.9, chosen.shape)
    return beta


def check_scenario(example: Any, error: Any, n: Any, p: Any, effects: Any) -> None:
    """Refuse what cannot be simulated."""
    whole_number("n", n, 2)
    whole_number("p", p, 1)
    if whole_number("effects", effects, 0) > TRUE_GENES * (N_ENV + 1):
        raise ValueError(f"`effects` must be at most 54, which fills nine genes, not {effects}.")
    if whole_number("example", example, 1) not in EXAMPLES:
        raise ValueError(f"`example` must be 1, 2, 3 or 4, not {example!r}.")
    if whole_number("error", error, 1) not in ERRORS:
        raise ValueError(f"`error` must be from 1 to 6, not {error!r}.")


def simulate(
    example: int = 1,
    error: int = 1,
    *,
    n: int = 500,
    p: int = 100,
    seed: int | None = None,
    effects: int = TRUE_EFFECTS,
    genotypes: Any = None,
    trait: str = "continuous",
    censoring: float = 0.5,
) -> xr.Dataset:
    """Simulate data as in Ren et al. (2023), with five E factors and three covariates.

    For a test set from the same model, simulate more samples and split them with ``isel``.

    Parameters
    ----------
    example
        The genes. 1: AR(0.3) normal. 2: those cut at their quartiles into three equally spaced
        values, with unit variance. 3: allele counts with frequency 0.3 and neighbour correlation
        0.6. 4: rows drawn from the first `p` columns of `genotypes`.
    error
        1: N(0, 1). 2: Laplace(0, 2). 3: 10% Laplace(0, 1) + 90% Laplace(0, √5). 4: t(2).
        5: LogNormal(0, 1). 6: 90% N(0, 1) + 10% Cauchy.
    n, p
        The numbers of samples and genes.
    seed
        Makes the data repeatable. The same seed gives the same design under every error law.
    effects
        The number of true effects, each U(0.3, 0.9), in nine genes. 0 gives null data.
    genotypes
        For example 4, a real samples × SNPs matrix, or data that holds one.
    trait
        ``"continuous"``; ``"binary"``, with the effects as log odds ratios and `error` unused;
        ``"survival"``, with the continuous outcome as the log of a time; or ``"limited"``, with a floor.
    censoring
        The share of times that are censored, independently, or of outcomes on the floor.

    Returns
    -------
    xarray.Dataset
        Data as from `make_data`, with ``true_beta(gene, effect)``.
    """
    check_scenario(example, error, n, p, effects)
    if genotypes is not None and example != 4:
        raise ValueError(f"`genotypes` is for example 4 only, but `example` is {example}.")
    if trait not in list(TRAITS):
        raise ValueError(f"`trait` {trait!r} is unknown. Choose from {few(TRAITS)}.")
    seed, censoring = resolve_seed(seed), probability("censoring", censoring)
    rng = np.random.default_rng(seed)

    genes = _genes(rng, example, n, p, genotypes)
    env, covariates = _factors(rng, n, N_ENV), _factors(rng, n, N_COVARIATES)
    env[:, -1] *= 2  # unit variance
    data = make_data(None, genes, env, covariates)
    beta = _true_beta(rng, p, effects)
    causal = np.flatnonzero(beta.any(axis=1))
    g = data.G[:, causal].values.astype(float)
    z = np.column_stack([np.ones(n), env - env.mean(axis=0)])
    y = (((g - g.mean(axis=0)) @ beta[causal]) * z).sum(axis=1)
    y += z[:, 1:] @ rng.uniform(0.8, 1.5, N_ENV) + covariates @ rng.uniform(0.8, 1.5, N_COVARIATES)
    y += ERRORS[error](rng, n) if TRAITS[trait].has_scale else rng.logistic(-y.mean(), 1, n)
    y, coords = TRAITS[trait].simulated(rng, y, censoring)
    data = data.assign_coords({"effect": np.array([MAIN, *data.env.values]), **labelled(**coords)})
    return data.assign(labelled(y=y, true_beta=beta)).assign_attrs(
        example=example, error=error, seed=str(seed)
    )
