"""What "auto" makes of a trial's design."""

import numpy as np
import pytest

import gxe_xr as gx
from gxe_xr.adjustments import kinship
from gxe_xr.adjustments.cohort import Cohort
from gxe_xr.model import Settings


def takes_kinship(data):
    return kinship.choose(Cohort(data), Settings.checked("RBSG-SS"))[0]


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
