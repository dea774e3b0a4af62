import tracemalloc

import numpy as np
import pytest

import gxe_xr as gx
from gxe_xr.data.genotypes.matrix import as_lazy
from gxe_xr.data.genotypes.packed import packed
from gxe_xr.findings.linkage import record_linkage
from gxe_xr.model.cohort import Cohort
from gxe_xr.posterior.draws import BetaDraws
from gxe_xr.system.encoding import from_text, unpack

from ..cases import posterior_with


def recorded(genotypes, included):
    beta = np.zeros((1, 2, genotypes.shape[1], 1))
    beta[:, :, included] = 1
    post = posterior_with(beta)
    data = gx.make_data(None, np.zeros((len(genotypes), 1)), np.arange(len(genotypes))).drop_dims(
        "gene"
    )
    data = data.assign(G=(("sample", "gene"), genotypes)).assign_coords(gene=post.gene)
    return unpack(from_text(record_linkage(BetaDraws.of(post), Cohort(data))))


@pytest.mark.parametrize("offset", [0, 1e8])
def test_blocks_of_samples_give_the_correlations(monkeypatch, offset):
    monkeypatch.setattr("gxe_xr.data.genotypes.passes.GRAM_CELLS", 1000)
    monkeypatch.setattr("gxe_xr.system.memory.BATCH_CELLS", 1000)
    rng = np.random.default_rng(0)
    genotypes = rng.binomial(1, 0.5, (333, 1)) + rng.binomial(1, 0.3, (333, 12)) + offset
    genotypes[:, 3] = offset + 1
    record = recorded(genotypes, [0])
    assert record["counts"] == (offset == 0) and "g3" not in record["genes"]
    expected = np.tril(np.abs(np.corrcoef(np.delete(genotypes, 3, axis=1).T)), -1)
    found = np.zeros_like(expected)
    found[*record["pairs"][:2]] = record["pairs"][2] / 1e4
    assert found.any()
    np.testing.assert_allclose(found, expected * (expected >= 0.49995), atol=1e-4)


def test_a_packed_g_is_never_whole_in_memory():
    column = np.random.default_rng(0).binomial(2, 0.3, (200_000, 1)).astype(np.float32)
    genotypes = as_lazy(packed(column)[:, np.zeros(5000, int)])
    tracemalloc.start()
    record = recorded(genotypes, np.arange(0, 5000, 50))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 70e6 and record["pairs"][2].tolist() == [10_000] * (100 * 99 // 2)
