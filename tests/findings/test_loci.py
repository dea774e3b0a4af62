from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.findings.linkage import record_linkage
from gxe_xr.model.cohort import Cohort
from gxe_xr.posterior.draws import BetaDraws
from gxe_xr.posterior.record_keys import Record
from gxe_xr.posterior.records import with_records

from ..cases import QUICK, posterior_with

DRAWS = 4000


def made_up(held, correlation, prior=0.01, **coords):
    """A posterior with main effects where (draw, gene) is true, on genes that correlate as given."""
    post = posterior_with(held[None, :, :, None] * 1.0)
    rng = np.random.default_rng(0)
    genes = rng.multivariate_normal(np.zeros(len(correlation)), correlation, 5000)
    data = gx.make_data(None, genes).assign_coords(gene=post.gene)
    record = Record({}, {}, {}, record_linkage(BetaDraws.of(post), Cohort(data)), "")
    post = with_records(post, [record]).assign(pi0=xr.full_like(post.intercept, prior))
    return post.assign_coords({name: ("gene", values) for name, values in coords.items()})


def decaying(count, rate):
    return rate ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def one_of(count):
    return np.random.default_rng(1).integers(count, size=(DRAWS, 1)) == np.arange(count)


def test_noise_neither_chains_nor_adds_up():
    held = np.random.default_rng(0).random((DRAWS, 200)) < 0.04
    table = gx.loci(made_up(held, decaying(200, 0.85), 0.04), min_probability=0)
    assert table.probability.max() < 0.15 and table.snps.sum() == 200

    held[:, 100] = True
    table = gx.loci(made_up(held, decaying(200, 0.85), 0.04))
    assert table.genes[0] == ("g100",) and table.probability[1:].lt(0.15).all()


def test_one_signal_is_one_row_though_its_ends_are_hardly_linked():
    table = gx.loci(made_up(one_of(12), decaying(12, 0.8)))
    assert table.snps.tolist() == [12] and table.probability.tolist() == [1]


def test_signals_along_a_chromosome_stay_apart():
    held = np.zeros((DRAWS, 40), bool)
    held[:, ::3] = True
    assert gx.loci(made_up(held, decaying(40, 0.85))).snps.max() <= 3


@pytest.mark.parametrize(
    ("chromosome", "position", "rows"),
    [("11", [5e6, 5.5e6], 1), ("11", [5e6, 9e6], 2), ("12", [5e6, 5e6], 2), ("11", [3, 9.5], 1)],
)
def test_the_map_joins_unlinked_rivals_only_if_they_are_near(chromosome, position, rows):
    table = gx.loci(made_up(one_of(2), np.eye(2), chromosome=list(chromosome), position=position))
    assert len(table) == rows and [table.start.min(), table.end.max()] == position


def test_a_region_keeps_to_one_chromosome_and_adopts_unplaced_snps():
    held = one_of(5)
    held[:, 0] |= held[:, 4]
    where = {"chromosome": list("0112"), "position": [np.nan, 10, 12, 11]}
    table = gx.loci(made_up(held[:, :4], decaying(4, 0.97), **where))
    assert table.chromosome.tolist() == ["1", "2"] and table.snps.tolist() == [3, 1]
    assert (table.start[0], table.end[0]) == (10, 12)


def test_nothing_found_is_an_empty_table(tmp_path):
    post = made_up(np.zeros((50, 3), bool), np.eye(3), chromosome=list("111"), position=[1, 2, 3])
    table = gx.loci(post)
    assert table.empty and {"chromosome", "start", "lead", "probability", "main"} <= set(table)
    with pytest.raises(ValueError, match="has 0 loci"):
        gx.plot_locus(post)
    with pytest.raises(ValueError, match="`min_probability`"):
        gx.loci(post, min_probability=2)


@pytest.fixture(scope="module")
def planted():
    """Blocks of five near copies. G8 has a main effect, and G33 one that differs by site."""
    rng, n = np.random.default_rng(0), 600
    genes = np.repeat(rng.binomial(2, 0.4, (n, 12)), 5, axis=1)
    genes = np.where(rng.random(genes.shape) < 0.003, 1, genes)
    env = {"site": rng.choice(list("abcd"), n), "age": rng.normal(size=n)}
    y = genes[:, 7] + 2 * (genes[:, 32] - 0.8) * (env["site"] == "c") + rng.normal(size=n)
    data = gx.make_data(y, genes, env).assign_coords(
        chromosome=("gene", np.repeat(["1", "2"], 30)),
        position=("gene", np.tile(np.arange(30) * 400_000, 2)),
        counted_allele=("gene", list("ACG" * 20)),
    )
    return gx.sample(data, **QUICK | {"draws": 400})


def test_planted_effects(planted):
    table = gx.loci(planted)
    assert table.probability.is_monotonic_decreasing and table.probability[2:].lt(0.8).all()
    first, second = (row for _, row in table[:2].sort_values("chromosome").iterrows())
    assert "G8" in first.genes and first.main > 0.95 > first["interaction[site]"]
    assert "G33" in second.genes and second["interaction[site]"] > 0.95 > second["interaction[age]"]
    assert 2_000_000 <= first.start <= 2_800_000 <= first.end <= 3_600_000


def test_every_column_agrees_with_the_draws(planted):
    effects = {
        "probability": planted.effect.values,
        "main": ["main"],
        "interaction[site]": ["site[b]", "site[c]", "site[d]"],
        "interaction[age]": ["age"],
    }
    table = gx.loci(planted, min_probability=0)
    assert len(set(table.genes.sum())) == table.snps.sum()
    for _, row in table.iterrows():
        held = planted.beta.sel(gene=list(row.genes)) != 0
        for column, labels in effects.items():
            assert row[column] == float(held.sel(effect=labels).any(["gene", "effect"]).mean())
        each = held.any("effect").mean(["chain", "draw"])
        assert each.sel(gene=row.lead) == each.max()
        assert row.counted_allele == planted.counted_allele.sel(gene=row.lead)
        assert (row.start, row.end) == (held.position.min(), held.position.max())


def test_slicing_renaming_and_joining(planted):
    table = gx.loci(planted)
    renamed = planted.assign_coords(gene=[f"rs{g[1:]}" for g in planted.gene.values])
    renamed = renamed.assign_coords(effect=list("vwxyz"))
    assert gx.loci(renamed).lead.tolist() == [f"rs{g[1:]}" for g in table.lead]
    assert gx.loci(renamed)["interaction[site]"].equals(table["interaction[site]"])
    assert gx.loci(xr.concat([planted.isel(chain=[c]) for c in (1, 0)], "chain")).equals(table)
    assert gx.loci(planted.isel(gene=slice(30, 35))).probability.round(1).tolist() == [1]
    columns = list(gx.loci(planted.sel(effect="age")))
    assert columns[-4:] == ["probability", "interaction[age]", "genes", "note"]
    bare = gx.loci(planted.drop_vars(["chromosome", "position", "counted_allele"]))
    assert bare.lead[:2].equals(table.lead[:2]) and list(bare)[:2] == ["snps", "lead"]


def test_a_lazy_beta_stays_sparse(planted, tmp_path, monkeypatch):
    monkeypatch.setattr("gxe_xr.posterior.draws.LAZY_BYTES", 0)
    monkeypatch.setattr("gxe_xr.posterior.draws._densify", lambda *_: pytest.fail("densified"))
    gx.save(planted, tmp_path / "run.nc")
    lazy = gx.load(tmp_path / "run.nc")
    assert lazy.beta.chunks and gx.loci(lazy).equals(gx.loci(planted))


@pytest.mark.parametrize("name", ["format_1.nc", "format_1_runs.nc", "format_2.nc"])
def test_released_files(name):
    post = gx.load(Path(__file__).parents[1] / "fixtures" / name)["posterior"]
    best = gx.loci(post).iloc[0]
    held = (post.beta.sel(gene=list(best.genes)) != 0).any(["gene", "effect"])
    assert best.probability == float(held.mean()) > 0.9


def test_the_regional_plot_shows_the_draws(planted):
    row = next(row for row in gx.loci(planted).itertuples() if "G33" in row.genes)
    ax = gx.plot_locus(planted, "G33")
    own = planted.beta.sel(
        gene=planted.gene.isin(row.genes), effect=["site[b]", "site[c]", "site[d]"]
    )
    expected = [own.position / 1e6, (own != 0).any("effect").mean(["chain", "draw"])]
    [points] = [c for c in ax.collections if c.get_label().startswith("× site")]
    np.testing.assert_allclose(points.get_offsets().T, expected)
    assert ax.get_xlabel() == "Position on chromosome 2 (Mb)"
    assert "place" in gx.plot_locus(planted.drop_vars("position"), row.Index).get_xlabel()
    with pytest.raises(ValueError, match="is in no locus"):
        gx.plot_locus(planted, "absent")
    plt.close("all")
