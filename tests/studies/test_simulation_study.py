import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx

from ..cases import QUICK

OPTIONS = QUICK | {"chains": 1, "n": 300, "p": 15}


def test_scores():
    genotypes = np.random.default_rng(0).binomial(2, 0.4, (600, 15))
    scores = gx.simulation_study([1, 4], 1, ["RBSG-SS", "BG-SS"], 3, genotypes=genotypes, **OPTIONS)
    assert scores.tp.dims == ("example", "error", "model", "replicate") and scores.tp.min() >= 20
    means = scores.mean(["example", "error", "replicate"])
    # A group method takes all 54 effects of the nine genes. The errors alone give 0.80 and 1.
    assert means.fp[0] < 4 and 27 <= means.fp[1] <= 35
    assert 0.8 < means.pred[0] == means.pmad[0] < 0.95 and 1 < means.pred[1] == means.pmse[1] < 1.45


def test_a_stopped_study_resumes_and_can_grow(tmp_path):
    options = OPTIONS | {"checkpoint": tmp_path / "study", "scheduler": "synchronous"}

    def stop_after_three(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gx.simulation_study(1, 2, "BL-SS", 4, **options | {"progress": stop_after_three})
    seen = []
    grown = (1, [1, 2], ["BG", "BL-SS"], 4)
    resumed = gx.simulation_study(
        *grown, **options | {"progress": lambda *a: seen.append(a), "seed": None}
    )
    assert seen[0] == (3, 16)
    xr.testing.assert_identical(resumed, gx.simulation_study(*grown, **OPTIONS))
    with pytest.raises(ValueError, match="p was 15 and is now 16"):
        gx.simulation_study(*grown, **options | {"p": 16})
