import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx


@pytest.fixture(scope="package")
def trial():
    """Sixty lines from six families, each in four rows, with every trap but the tail."""
    rng = np.random.default_rng(0)
    frequency = rng.beta(1, 1, (6, 200)).clip(0.1, 0.9)
    genes = pd.DataFrame(
        rng.binomial(2, frequency[np.arange(60) % 6]), [f"L{i}" for i in range(60)]
    )
    ids, line = np.repeat(genes.index, 4), np.repeat(np.arange(60), 4)
    env = pd.DataFrame(
        {"site": np.tile(["a", "a", "b", "b"], 60), "rain": rng.normal(5, 2, 240)}, ids
    )
    block = rng.integers(12, size=240)
    y = 3 * (line % 6 < 3) + rng.normal(size=60)[line] + rng.normal(size=12)[block]
    y += 0.3 * (env.rain - 5) ** 2 + rng.normal(size=240) * np.where(env.site == "a", 0.3, 0.9)
    covariates = pd.DataFrame({"depth": rng.normal(size=240)}, ids)
    groups = pd.DataFrame({"block": block}, ids)
    return gx.make_data(y, genes, env, covariates, groups=groups, repeated_ids=True)


@pytest.fixture(scope="package")
def adjusted(trial):
    return gx.sample(
        trial, adjust="auto", chains=2, warmup=400, draws=300, thin=1, seed=1, progress=False
    )
