"""A factor of many levels is held sparsely, and gives what dense columns give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.data import columns

from ..cases import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def wide(binary=False, **roles):
    """Some genes are so rare that they are constant in many levels."""
    rng, n = np.random.default_rng(0), 800
    genes, level = rng.binomial(2, [0.4, 0.3, 0.05, 0.02], (n, 4)), rng.integers(40, size=n)
    env = pd.DataFrame({"age": rng.normal(size=n), "farm": pd.Categorical(level)})
    y = genes[:, 0] * (1 + rng.normal(size=40)[level]) + rng.normal(size=n)
    return gx.make_data(y > 1 if binary else y, genes, env, rng.normal(size=(n, 1)), **roles)


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("options", [{}, {"binary": True}, {"weights": np.arange(1, 801.0)}])
def test_screening(monkeypatch, options, robust):
    found = gx.marginal_p_values(data := wide(**options), robust=robust)
    monkeypatch.setattr(columns, "LEAST_SPARSE", 1000)
    xr.testing.assert_allclose(found, gx.marginal_p_values(data, robust=robust), rtol=1e-3)
    assert 0 < found.isnull().sum() < found.size / 2


@pytest.mark.parametrize(("method", "adjust"), [("RBSG-SS", "auto"), ("BSG-SS", None)])
def test_the_chains_take_the_same_steps(monkeypatch, method, adjust):
    options = QUICK | {"chains": 1, "warmup": 10, "draws": 10, "adjust": adjust}
    found = gx.sample(data := wide(), method, **options)
    monkeypatch.setattr(columns, "LEAST_SPARSE", 1000)
    xr.testing.assert_allclose(found.beta, gx.sample(data, method, **options).beta, atol=1e-4)
    assert found.beta[:, :, 0, 2:].any()


@pytest.mark.parametrize("trials", [60, 120])
@pytest.mark.slow
def test_a_random_index_must_beat_any_number_of_trials(trials):
    rng = np.random.default_rng(0)
    genes = pd.DataFrame(2 * rng.binomial(1, 0.5, (40, 6))).add_prefix("m").add_prefix("L", axis=0)
    line, trial = np.divmod(np.arange(40 * trials), trials)
    effects, rain = rng.normal(size=(2, trials))
    rain += (0.1 - np.polyfit(effects, rain, 1)[0]) * effects  # as near as chance often puts it
    table = pd.DataFrame({"rain": rain[trial], "site": trial.astype(str)}, genes.index[line])
    y = pd.Series(genes.m0.values[line] * effects[trial] + rng.normal(size=len(line)), table.index)
    data = gx.make_data(y, genes, table[["rain"]], groups=table[["site"]], repeated_ids=True)
    locus = gx.loci(gx.sample(data, **QUICK | {"chains": 1})).iloc[0]
    assert locus.lead == "m0" and locus["interaction[site]"] > 0.9 > locus["interaction[rain]"]
