import fcntl
import gc
import os
from pathlib import Path

# Test processes run side by side, and BLAS threads would only fight over their cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import gxe_xr as gx
from gxe_xr.sampling import completion

from .cases import PAPER

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# The compiler leaves millions of objects, which the collector would scan again and again.
gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def one_compiler():
    """Let one test process compile at a time, on both cores. The other then finds it in the cache."""
    compile_kernels = completion.compile_kernels

    def in_turn(*arguments):
        with Path(__file__).open() as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            compile_kernels(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(completion, "compile_kernels", in_turn)
        yield


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def tables():
    """Labelled tables. The outcome is 1.5 g1 + 0.1 g2 (age − mean) + fixed effects + noise."""
    rng = np.random.default_rng(0)
    ids = [f"s{i:03}" for i in range(120)]
    genes = pd.DataFrame(rng.normal(1, 1, (120, 6)), ids, [f"g{j}" for j in range(6)])
    env = pd.DataFrame(
        {"age": rng.normal(50, 10, 120), "site": rng.choice(["east", "north", "west"], 120)}, ids
    )
    covariates = pd.DataFrame(
        {"year": rng.normal(2000, 3, 120), "smoker": rng.random(120) < 0.4}, ids
    )
    y = 1.5 * genes.g1 + 0.1 * (genes.g2 - genes.g2.mean()) * (env.age - env.age.mean())
    y += 0.05 * env.age + (env.site == "west") + 0.2 * covariates.year + rng.normal(0, 0.5, 120)
    return {"y": y, "genes": genes, "env": env, "covariates": covariates}


@pytest.fixture(scope="session")
def data(tables):
    return gx.make_data(**tables)


@pytest.fixture(scope="session")
def post(data):
    return gx.sample(data, **PAPER | {"chains": 3, "draws": 600, "thin": 2})
