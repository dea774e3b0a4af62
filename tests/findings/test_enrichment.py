import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gxe_xr as gx

from ..cases import QUICK

GENES = [f"g{j}" for j in range(40)]
SETS = {
    "positive regulation of growth (GO:1)": [*GENES[:4], "never tested"],
    "negative regulation of growth": GENES[20:30],
    "regulation of sleep": GENES[3:6],
    "GOBP_CELL_CYCLE": GENES[:2],
    "untested": ["x"],
}


def selection(chosen, genes=GENES):
    values = np.column_stack([np.zeros(len(genes), bool), np.isin(genes, chosen)])
    return xr.DataArray(values, {"gene": genes, "effect": ["main", "age"]})


def test_against_fishers_exact_test():
    table = gx.enrich(selection(GENES[:5]), SETS).set_index("set")
    for name, row in table.iterrows():
        inside = len(set(SETS[name]) & set(GENES))
        cells = [
            [row.selected, 5 - row.selected],
            [inside - row.selected, 35 - inside + row.selected],
        ]
        assert row.p_value == pytest.approx(stats.fisher_exact(cells, "greater").pvalue)
    assert table.selected.tolist() == [4, 2, 2, 0]
    np.testing.assert_allclose(table.adjusted_p, table.p_value * 4 / np.arange(1, 5))
    assert (gx.enrich(selection([]), SETS).p_value == 1).all()


def test_snps_count_once_for_their_gene():
    snps = [f"rs{i}" for i in range(81)]
    gene_map = {snp: GENES[i // 2] for i, snp in enumerate(snps[:80])} | {"rs0": ["g0", "g4"]}
    found = gx.enrich(selection([*snps[:8], "rs80"], snps), SETS, gene_map=gene_map)
    pd.testing.assert_frame_equal(found, gx.enrich(GENES[:5], SETS, tested=GENES))
    with pytest.raises(ValueError, match="gene_map"):
        gx.enrich(selection(snps[:8], snps), SETS)


def test_regulation_profile():
    selections = {"a": selection(GENES[:4]), "b": selection(["g0", "g4"]), "none": selection([])}
    expected = [[1, 0, 0.25, 0.5], [0.5, 0, 0.5, 0.5], [np.nan] * 4]
    np.testing.assert_allclose(gx.regulation_profile(selections, SETS), expected)


def test_gmt_files(tmp_path):
    path = tmp_path / "sets.gmt.gz"
    path.write_bytes(gzip.compress("\ufeffa\t\tg1\tg2\t\r\n\r\nb\tabout b\t g3 \r\n".encode()))
    assert gx.read_gmt(path) == {"a": {"g1", "g2"}, "b": {"g3"}}
    path.write_text("a,,g1,g2\n")
    with pytest.raises(ValueError, match="line 1"):
        gx.read_gmt(path)


def test_real_gene_ontology(shared):
    sets = gx.read_gmt(shared / "formats" / "go_biological_process.gmt.gz")
    name = "2-oxoglutarate metabolic process (GO:0006103)"
    assert len(sets[name]) == 14
    assert gx.enrich(sets[name], sets, tested=set().union(*sets.values())).set[0] == name


def test_after_screening_the_background_is_all_that_was_tested(tmp_path):
    rng = np.random.default_rng(0)
    genes = rng.normal(size=(300, 500))
    data = gx.make_data(genes[:, :8].sum(axis=1) + rng.normal(size=300), genes)
    screened, sets = gx.screen(gx.screen(data, top=30), top=12), {"pathway": data.gene.values[:10]}
    gx.save(gx.sample(screened, **QUICK), tmp_path / "run.nc")
    selected = gx.select(gx.load(tmp_path / "run.nc"))
    table = gx.enrich(selected, sets)
    assert table.equals(gx.enrich(selected, sets, tested=data)) and table.p_value[0] < 1e-10

    parts = [gx.screen(data.isel(gene=slice(half, None, 2)), top=6) for half in (0, 1)]
    joined = gx.select(gx.sample(xr.concat(parts, "gene", data_vars="minimal"), **QUICK))
    with pytest.raises(ValueError, match="screened.*`tested`"):
        gx.enrich(joined, sets)
