"""What "auto" makes of a trial's design."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.model import Request
from gxe_xr.model.adjustments import kinship
from gxe_xr.model.cohort import Cohort

from ...cases import QUICK, assert_draws_give_the_residual

AUTO = QUICK | {"adjust": "auto", "warmup": 300, "draws": 300}


def takes_kinship(data):
    return kinship.choose(Cohort(data), Request.checked("RBSG-SS"))[0]


@pytest.mark.parametrize("mapped", [False, True])
@pytest.mark.parametrize("families", [1, 2, 10])
def test_one_cross_has_no_relatives_even_after_selection(families, mapped):
    rng, size = np.random.default_rng(0), 6000 // families
    parts = []
    for _ in range(families):
        steps = rng.random((size, 10, 40)) < 0.04
        parent = (rng.integers(2, size=(size, 10, 1)) + steps.cumsum(axis=2)).reshape(size, -1) % 2
        merit = parent.sum(axis=1)
        kept = parent[merit > np.quantile(merit, 0.7)]
        parts.append(2 * kept * (rng.random(400) < (1 if families == 1 else 0.7)))
    genes = np.vstack(parts)
    data = gx.make_data(rng.normal(size=len(genes)), genes)
    if mapped:
        data = data.assign_coords(chromosome=("gene", (np.arange(400) // 40).astype(str)))
    assert takes_kinship(data) == (families > 1)


def test_a_map_leaves_the_sorghum_cross_as_it_is(shared):
    paths = shared / "sorghum/Genotype.txt", shared / "sorghum/Trait_records.txt"
    data = gx.read_data(*paths, outcome="FTgdd", env="env_code", repeated_ids=True)
    chromosome = [gene.split("_")[0] for gene in data.gene.values]
    assert not takes_kinship(data)
    assert not takes_kinship(data.assign_coords(chromosome=("gene", chromosome)))


def replicated(env, sites_each=3, effect=0.0, **options):
    """A hundred lines at some of ten sites, in four plots whose shared deviation has an sd of 1."""
    rng = np.random.default_rng(0)
    genes = pd.DataFrame(2 * rng.integers(2, size=(100, 30)), [f"L{i}" for i in range(100)])
    line = np.repeat(np.arange(100), 4 * sites_each)
    site = np.repeat([rng.permutation(10)[:sites_each] for _ in range(100)], 4)
    y = rng.normal(size=(100, 10))[line, site] + rng.normal(size=100)[line]
    y += rng.normal(0, 0.4, len(y)) + effect * genes.values[line, 0] * (site < 5)
    columns = {"site": site.astype(str), "rain": np.sqrt(site), "fed": np.arange(len(y)) % 2 == 0}
    table = pd.DataFrame(columns | {"y": y, "cell": 10 * line + site}, genes.index[line])
    named = {k: table[v] for k, v in options.items()}
    return gx.make_data(table.y, genes, table[env], repeated_ids=True, **named)


@pytest.mark.parametrize(
    ("env", "sites_each", "terms"),
    [
        (["site"], 3, ["subject × site"]),
        (["site"], 6, ["subject × site"]),
        (["rain"], 3, ["subject at rain"]),
        (["site", "fed"], 3, ["subject × site", "subject at site × fed"]),
    ],
)
@pytest.mark.slow
def test_replicates_count_as_one_cell(env, sites_each, terms):
    data = replicated(env, sites_each)
    post = gx.sample(data, **AUTO)
    assert "share an effect" in post.choice and set(terms) <= set(post.term.values)
    assert post.background_sd.sel(term=terms[0]).median() == pytest.approx(1, abs=0.25)
    assert not gx.select(post, fdr=0.05).any()
    assert_draws_give_the_residual(post, data)

    strangers = data.assign_coords(subject=("sample", np.char.add("new ", data.subject.values)))
    found = gx.predict(post, strangers, prob=0.68)
    half_width = ((found.upper - found.lower) / 2).values
    np.testing.assert_allclose(half_width, np.sqrt(2.16), rtol=0.3)


@pytest.mark.slow
def test_a_locus_still_shows_in_a_sparse_replicated_trial(tmp_path):
    data = replicated(["site"], effect=1.5)
    post = gx.sample(data, **AUTO)
    assert (
        "100 lines in 10 trials of 'site', each in 3 of them on average, with 4 repl" in post.choice
    )
    # The lines' own deviations can hold the effect for thousands of iterations before a chain finds it.
    warm = gx.sample(data, **AUTO | {"warmup": 15_000})
    assert gx.select(warm, fdr=0.05).isel(effect=1).values.nonzero()[0].tolist() == [0]
    gx.save(post, tmp_path / "run.nc")
    xr.testing.assert_identical(
        gx.extend(gx.load(tmp_path / "run.nc"), data, draws=10, progress=False),
        gx.sample(data, **AUTO | {"draws": 310}),
    )


def test_cells_that_the_user_names_get_no_second_term():
    post = gx.sample(replicated(["site"], groups=["cell"]), **AUTO | {"draws": 5})
    assert "cells" not in json.loads(post.attrs.get("implied", "{}"))
