"""Measure how often `marginal_p_values` falls below 0.001, for null effects and for real ones.

python examples/screening.py [data sets for each row, by default 20]
"""

import sys

import numpy as np
import pandas as pd
from scipy import special, stats

import gxe_xr as gx

N, LEVEL = 4000, 0.001
# Each latent outcome's noise, and how far a unit of risk moves it.
TRAITS = {
    "2% cases": (stats.logistic(-4.2), 1.0),
    "3% events": (stats.gumbel_l(scale=0.7), -0.7),  # Weibull times, so the normal model is wrong
    "3% detected": (stats.norm(), 0.4),
    "lognormal": (stats.lognorm(1), 0.3),
    "t(3)": (stats.t(3), 0.3),
}
EFFECTS = {0.25: 0.65, 0.015: 1.6}  # in units of risk, by allele frequency


def observed(rng, trait, latent):
    """Return each value or bound, the side on which the latent one lies, and make_data's arguments."""
    if trait == "2% cases":
        return np.zeros(N), np.sign(latent), {"y": latent > 0}
    if trait == "3% events":
        y = np.minimum(latent, np.log(rng.uniform(0.04, 0.1, N)))
        return y, 1 * (latent > y), {"y": np.exp(y), "event": latent == y}
    if trait == "3% detected":
        return (
            np.maximum(latent, 2),
            -1 * (latent < 2),
            {"y": latent, "detection_limits": (2, None)},
        )
    return latent, np.zeros(N), {"y": latent}


def dataset(rng, trait, maf, count, main=0.0, interaction=0.0):
    """Return data in which each of `count` genes, taken alone, has these effects.

    The outcome comes from one hidden gene, and the others are drawn from that gene's distribution
    given the outcome. E is a normal and an exposure that 30% have, and both raise the risk.
    """
    (noise, scale), prior = TRAITS[trait], stats.binom.pmf([0, 1, 2], 2, maf)
    env = np.column_stack([rng.normal(size=N), rng.random(N) < 0.3])
    alleles = np.arange(3)[:, None] - 2 * maf
    shift = scale * (0.5 * env.sum(axis=1) + alleles * (main + interaction * env[:, 0]))
    latent = shift[rng.choice(3, N, p=prior), np.arange(N)] + noise.rvs(N, random_state=rng)
    y, side, arguments = observed(rng, trait, latent)
    fits = np.select(
        [side < 0, side > 0],
        [noise.logcdf(y - shift), noise.logsf(y - shift)],
        noise.logpdf(y - shift),
    )
    steps = special.softmax(fits + np.log(prior)[:, None], axis=0).cumsum(axis=0)
    uniform = rng.random((count, N))
    genes = (uniform > steps[0]).astype(np.int8) + (uniform > steps[1])
    return gx.make_data(genes=genes.T, env=env, **arguments)


def measure(rng, trait, maf):
    """Yield a row without `robust` and one with it. Null rates are multiples of the nominal one."""
    sets = [
        dataset(rng, trait, maf, 1000),
        dataset(rng, trait, maf, 250, main=EFFECTS[maf]),
        dataset(rng, trait, maf, 50, interaction=EFFECTS[maf]),
    ]
    for robust in (False, True):
        null, main, both = (gx.marginal_p_values(d, robust=robust).values < LEVEL for d in sets)
        yield {
            "trait": trait,
            "maf": maf,
            "robust": robust,
            "main": null[:, 0].mean() / LEVEL,
            "interaction": null[:, 1:].mean() / LEVEL,
            "gene": null.any(axis=1).mean() / (3 * LEVEL),
            "beside main": main[:, 1:].mean() / LEVEL,
            "power, main": main[:, 0].mean(),
            "power, interaction": both[:, 1].mean(),
        }


if __name__ == "__main__":
    rng, repeats = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 20
    cells = [(trait, maf) for trait in TRAITS for maf in EFFECTS] * repeats
    rows = pd.DataFrame([row for cell in cells for row in measure(rng, *cell)])
    print(rows.groupby(["trait", "maf", "robust"], sort=False).mean().round(2).to_string())
