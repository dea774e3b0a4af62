"""How screening's time and a fit's memory grow with a factor's levels.

    python examples/benchmarks/levels.py

Each data set has 4,000 samples, a numeric factor, a covariate, and a factor of 19 or 190 levels.
"""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
from measuring import ONE_CHAIN, one_core, row, timed

import gxe_xr as gx

N, LEVELS, SEEDS = 4000, (19, 190), range(3)


def cohort(seed, levels, genes, binary=False):
    rng = np.random.default_rng(seed)
    g, level = (
        rng.binomial(2, rng.uniform(0.1, 0.5, genes), (N, genes)),
        rng.integers(levels, size=N),
    )
    y = 0.3 * g[:, 0] + 0.3 * rng.normal(size=levels)[level] + rng.normal(size=N)
    env = pd.DataFrame({"farm": pd.Categorical(level), "age": rng.normal(size=N)})
    return gx.make_data(y > 0 if binary else y, g, env, rng.normal(size=(N, 1)))


def fit(data):
    """Return a ten-iteration fit's seconds, and its peak in MB."""
    tracemalloc.start()
    seconds = timed(gx.sample, data, warmup=5, draws=5, thin=1, **ONE_CHAIN)[0]
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak


def measure(seed, levels):
    data, binary = cohort(seed, levels, 500), cohort(seed, levels, 10, binary=True)
    return [
        timed(gx.screen, data)[0],
        timed(gx.screen, data, robust=False)[0],
        timed(gx.screen, binary)[0],
        *fit(cohort(seed, levels, 2000)),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    gx.sample(cohort(0, 19, 200), warmup=5, draws=5, **ONE_CHAIN)  # compiles
    with one_core():
        found = np.array([[measure(seed, levels) for levels in LEVELS] for seed in SEEDS])
    names = ["screen, s", "robust=False, s", "binary, s", "fit, s", "fit, MB"]
    for name, (few, many) in zip(names, found.T, strict=True):
        row(name, *(f"{each.min():.3g} to {each.max():.3g}" for each in (few, many, many / few)))
