"""Packed genotypes give what the same data give as plain arrays, without being decoded as a whole."""

import pickle
import warnings
from contextlib import contextmanager
from functools import partial

import bgen
import dask.array as da
import numpy as np
import pandas as pd
import pgenlib
import pytest
import xarray as xr
from bed_reader import to_bed
from distributed import Client

import gxe_xr as gx
from gxe_xr.data.genotypes.matrix import computed_but_genes, gene_digest, gene_matrix, reimputed
from gxe_xr.data.genotypes.packed import Calls, packed
from gxe_xr.execution.schedulers import running_blocks
from gxe_xr.model import Model, Request, checked_call
from gxe_xr.model.adjustments import kinship
from gxe_xr.model.adjustments.interface import Context
from gxe_xr.model.cohort import Cohort
from gxe_xr.model.working import WorkingModel
from gxe_xr.sampling import completion
from gxe_xr.sampling.fit import prepare
from gxe_xr.studies.shuffling import shuffled
from gxe_xr.system.encoding import digest

from ..cases import QUICK
from ..readers import cohort
from ..readers.test_misreads import BRIEF

pytestmark = pytest.mark.filterwarnings("ignore::gxe_xr.DataWarning")
N, P = 131, 70
IDS = [f"s{i}" for i in range(N)]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("gxe_xr.system.memory.BATCH_CELLS", 2**10)
    monkeypatch.setattr("gxe_xr.data.genotypes.storing.COMPACT_CELLS", 0)
    monkeypatch.setattr("gxe_xr.data.genotypes.packed.CACHED_CELLS", 400)
    monkeypatch.setattr("gxe_xr.data.genotypes.lazy.CHUNK_CELLS", 2**11)
    monkeypatch.setattr("gxe_xr.execution.blocks.INLINE_CELLS", 1)


@contextmanager
def packing(above=0):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gxe_xr.data.genotypes.packed.PACKED_CELLS", above)
        yield


def counts(gaps=True):
    rng = np.random.default_rng(0)
    g = rng.binomial(2, rng.uniform(0.05, 0.9, P), (N, P)).astype(float)
    g[:, 3] = 2  # its mean is an allele count
    if gaps:
        g[:, :50][rng.random((N, 50)) < 0.05] = np.nan
        g[5], g[9, :45], g[:, 7] = np.nan, np.nan, np.nan
    return g


def write_bed(path, g, genes=slice(None), rows=slice(None)):
    j = np.arange(P)[genes]
    labels = {"iid": np.array(IDS)[rows], "sid": [f"rs{i}" for i in j], "bp_position": j + 1}
    to_bed(path, g[rows, genes].copy(), labels | {"chromosome": np.where(j < 40, "1", "X")})
    return path


def write_traits(path, g, rows=slice(None)):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"id": IDS, "y": 2 * np.nan_to_num(g[:, 1])}).iloc[rows]
    table = table.assign(e=rng.normal(size=len(table)), y=table.y + rng.normal(size=len(table)))
    table.assign(other=table.y.where(table.e > -1)).to_csv(path, index=False)
    return path


def both(genes, traits, above=0, **options):
    """Read packed and plainly, with the same warnings."""

    def read():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data = gx.read_data(genes, traits, **{"outcome": "y", "env": "e"} | options)
        return data, [str(w.message) for w in caught if w.category is gx.DataWarning]

    with packing(above):
        lazy, said = read()
    eager, expected = read()
    assert said == expected and is_packed(lazy) and eager.G.chunks is None
    return lazy, eager


def is_packed(data):
    return isinstance(gene_matrix(data), Calls)


def assert_same(lazy, eager):
    xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), eager)
    assert dict(lazy.dtypes) == dict(eager.dtypes)
    np.testing.assert_array_equal(lazy.G.values, eager.G.values, strict=True)
    assert gene_digest(lazy) == digest(eager.G.values.T)


@pytest.fixture
def pair(tmp_path):
    g = counts()
    return both(write_bed(tmp_path / "g.bed", g), write_traits(tmp_path / "t.csv", g))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "rows", [slice(None), slice(None, 20, -1), slice(2, None, 3), np.arange(400) % 100]
)
def test_bed(tmp_path, gaps, rows):
    g = counts(gaps)
    traits = write_traits(tmp_path / "t.csv", g, rows)
    lazy, eager = both(write_bed(tmp_path / "g.bed", g), traits, repeated_ids=True)
    assert_same(lazy, eager)
    assert lazy.G.dtype == (np.float32 if gaps else np.int8)
    np.testing.assert_array_equal(Cohort(lazy).matrix, Cohort(eager).matrix)
    store = gene_matrix(lazy).store
    assert not np.unpackbits(store.codes, axis=1, bitorder="little")[:, 2 * store.n :].any()


@pytest.mark.parametrize("write", [cohort.bed, cohort.pgen, cohort.oxford])
def test_hard_calls_of_every_format_take_two_bits(tmp_path, write):
    c = cohort.Cohort.drawn(0)
    lazy, eager = both(write(c, tmp_path), cohort.phenotypes(c, tmp_path), env="sex")
    assert_same(lazy, eager)
    assert gene_matrix(lazy).store.bits == 2


def test_bed_with_a_row_for_each_sample(tmp_path):
    g = counts()
    path = write_bed(tmp_path / "g.bed", g)
    to_bed(path, g, {"iid": IDS, "bp_position": range(P)}, major="individual")
    assert_same(*both(path, write_traits(tmp_path / "t.csv", g)))


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("genes", [None, "rs*4"])
def test_several_files_end_in_one_store(tmp_path, order, genes):
    g = counts()
    paths = [
        write_bed(tmp_path / "a.bed", g, slice(40)),
        write_bed(tmp_path / "b.bed", g, slice(40, None), order),
    ]
    traits = write_traits(tmp_path / "t.csv", g)
    lazy, eager = both(paths, traits, above=N * 50 * (not genes), gene_columns=genes)
    assert_same(lazy, eager)
    assert len(gene_matrix(lazy).store.codes) == P
    write_bed(paths[1], g, slice(40, None), slice(1, None))
    with packing(), pytest.warns(gx.DataWarning, match="Dropped 1 of"):
        fewer = gx.read_data(paths, traits, outcome="y", gene_columns=genes)
    np.testing.assert_array_equal(fewer.imputed, eager.imputed.sel(sample=fewer["sample"]))
    assert (fewer.imputed | (fewer.G == eager.G)).all() and len(fewer.y) == len(eager.y) - 1


def write_dosages(path, g):
    if path.suffix == ".pgen":
        with pgenlib.PgenWriter(bytes(path), N, P, False, dosage_present=True) as writer:
            for column in np.nan_to_num(g, nan=-9).T:
                writer.append_dosages(np.ascontiguousarray(column))
        rows = [[1, j + 1, f"rs{j}", "A", "C"] for j in range(P)]
        cohort.text(path.with_suffix(".pvar"), [["#CHROM", "POS", "ID", "REF", "ALT"], *rows])
        cohort.text(path.with_suffix(".psam"), zip(["#IID", *IDS]))
        return path
    with bgen.BgenWriter(str(path), n_samples=N, samples=IDS) as writer:
        for j, column in enumerate(g.T):
            chances = np.maximum(1 - np.abs(column[:, None] - np.arange(3)), 0)
            writer.add_variant(f"rs{j}", f"rs{j}", "1", j + 1, ["A", "C"], chances, bit_depth=16)
        writer.add_variant("x", "x", "1", 99, ["A", "C", "G"], np.full((N, 6), 1 / 6))
    return path


@pytest.mark.parametrize("name", ["g.pgen", "g.bgen"])
def test_dosages_take_a_byte(tmp_path, name):
    g = counts()
    g[:, 30:45] = np.abs(g[:, 30:45] - np.random.default_rng(0).uniform(0, 0.4, (N, 15)))
    lazy, eager = both(write_dosages(tmp_path / name, g), write_traits(tmp_path / "t.csv", g))
    assert gene_matrix(lazy).store.bits == 8 and lazy.sizes["gene"] == P
    assert np.abs(lazy.G.values - eager.G.values).max() < 0.5 / 127 + 1e-6
    assert lazy.imputed.equals(eager.imputed) and lazy.G[:, 50:].equals(eager.G[:, 50:])
    some = lazy.isel(sample=slice(60))
    xr.testing.assert_allclose(reimputed(some), reimputed(some.compute()))
    xr.testing.assert_allclose(gx.snp_statistics(lazy), gx.snp_statistics(lazy.compute()))
    gx.save(some, tmp_path / "data.nc")
    assert_same(gx.load(tmp_path / "data.nc"), some.compute())


def test_traits_share_a_store_until_the_file_changes(tmp_path, pair):
    path, traits, store = tmp_path / "g.bed", tmp_path / "t.csv", gene_matrix(pair[0]).store
    other, eager = both(path, traits, outcome="other")
    assert_same(other, eager)
    assert gene_matrix(other).store is store and other.sizes["sample"] < N - 5
    g = counts()
    g[0, 60] = 2 - g[0, 60] // 2 * 2
    changed, eager = both(write_bed(path, g), traits)
    assert_same(changed, eager)
    assert_same(*pair)
    assert gene_matrix(changed).store.token != store.token


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.isel(sample=[9, 3, 3], gene=[5, 1]),
        lambda d: d.sel(gene=slice("rs3", "rs20")).copy(deep=True),
        lambda d: d.isel(gene=[]),
        lambda d: d.sortby("y").transpose("sample", ...),
        lambda d: reimputed(d.isel(sample=slice(0, None, 2))),
        lambda d: reimputed(d.isel(sample=slice(70)).assign(imputed_value=d.imputed_value + 1)),
        lambda d: shuffled(d, 1),
        lambda d: gx.filter_snps(d),
        lambda d: gx.screen(d, top=5).drop_vars(["p_value", "effect_p_value"]),
        lambda d: gx.make_data(d.y[::2], d.G, d.E),
        lambda d: gx.make_data(d.y, d.G[:, 3:4]),
    ],
)
def test_operations_keep_the_store(pair, change):
    lazy, eager = map(change, pair)
    assert gene_matrix(lazy).store is gene_matrix(pair[0]).store
    assert_same(lazy, eager)


def test_it_is_an_ordinary_dask_array_otherwise(pair):
    lazy, eager = (data.G for data in pair)
    points = {"sample": xr.DataArray([1, 2], dims="k"), "gene": xr.DataArray([4, 0], dims="k")}
    for change in [lambda g: g[-1], lambda g: g[:, 4], lambda g: g[2, 3], lambda g: g.isel(points)]:
        xr.testing.assert_identical(change(lazy).compute(), change(eager))
    edited = lazy.copy()
    edited[0, 0] = 7
    assert gene_matrix(edited.to_dataset(name="G"))[0, 0] == edited[:, :2].values[0, 0] == 7
    assert lazy.equals(eager)


@pytest.mark.parametrize(
    ("change", "packable"),
    [
        (lambda d: d.assign(G=2 - d.G), True),
        (lambda d: d.chunk(sample=50, gene=9), True),
        (lambda d: d.assign(imputed=d.imputed.compute()), True),
        (lambda d: d.assign(G=d.G * 0.7), False),
        (lambda d: d.assign(imputed=d.imputed.roll(sample=1)), False),
    ],
)
def test_other_lazy_genes_are_packed_if_they_can_be(pair, change, packable):
    with packing():
        lazy = computed_but_genes(change(pair[0]))
    assert is_packed(lazy) == packable
    eager, rows = change(pair[1]).compute(), {"sample": slice(60)}
    assert_same(lazy, eager)
    assert_same(reimputed(lazy.isel(rows)), reimputed(eager.isel(rows)))


def test_make_data_packs_dask_arrays_and_sgkit():
    g, c = counts(), cohort.Cohort.drawn(0)
    for y, given, plain in [
        (np.arange(N), da.from_array(g, (40, 9)), g),
        (c.y, cohort.sgkit(c), cohort.sgkit(c)),
    ]:
        with packing():
            lazy = gx.make_data(y, given)
        assert is_packed(lazy)
        assert_same(lazy, gx.make_data(y, plain))
    with packing(), pytest.raises(ValueError, match="the value -9"):
        gx.make_data(np.arange(N), da.from_array(np.nan_to_num(g, nan=-9)))


@pytest.mark.parametrize("genes", [slice(None), slice(5)])
def test_pickled_data_stay_packed(pair, genes):
    lazy = computed_but_genes(pickle.loads(pickle.dumps(pair[0].isel(gene=genes))))
    assert len(gene_matrix(lazy).store.codes) == lazy.sizes["gene"]
    assert_same(lazy, pair[1].isel(gene=genes))


def test_packing_a_matrix():
    g = np.nan_to_num(counts(), nan=0.25)
    calls = packed(g)
    np.testing.assert_array_equal(calls[[4, 4, 1], g[0] > 0], g[[4, 4, 1]][:, g[0] > 0])
    few = pickle.loads(pickle.dumps(calls[:, [8, 2]]))
    assert len(few.store.codes) == 2 and np.array_equal(few, g[:, [8, 2]])
    assert packed(g.copy()).store.token == calls.store.token
    g[0, 0] = 0.5
    assert packed(g) is None


def loadings(data):
    individuals, model = Cohort(data), Model(**vars(Request.checked("RBSG-SS")))
    working_with = partial(WorkingModel, individuals, weight=np.ones(individuals.n))
    found = kinship.build(Context(individuals, model, working_with))
    return xr.Dataset(coords=found.coords)


def test_passes_agree_wherever_they_run(pair, monkeypatch):
    monkeypatch.setattr("gxe_xr.data.genotypes.passes.BLOCK_CELLS", 2**12)
    passes = [gx.snp_statistics, gx.marginal_p_values, loadings]
    with running_blocks("synchronous", False):
        expected = [run(pair[0]) for run in passes]
    for run, found in zip(passes, expected, strict=True):
        xr.testing.assert_allclose(run(pair[1]), found, rtol=1e-9)
        xr.testing.assert_identical(run(pair[0]), found)
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        for run, found in zip(passes, expected, strict=True):
            xr.testing.assert_identical(run(pair[0]), found)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count > 30).popitem()[1]
        xr.testing.assert_identical(pair[0].compute(), pair[1])


def test_predictions_and_checks(pair, monkeypatch, tmp_path):
    lazy, eager = pair
    post = gx.sample(eager, adjust="kinship", **BRIEF)
    expected = gx.predict(post, eager)
    xr.testing.assert_allclose(gx.predict(post, lazy), expected)
    xr.testing.assert_allclose(
        gx.check_model(post, lazy).fitted, gx.check_model(post, eager).fitted
    )
    xr.testing.assert_allclose(gx.effect_support(lazy), gx.effect_support(eager))
    gx.save(gx.sample(eager, adjust="kinship", **BRIEF), tmp_path / "lean.nc")
    lean = gx.load(tmp_path / "lean.nc")
    assert (lean.kinship_row < 0).any()
    xr.testing.assert_allclose(gx.predict(lean.isel(gene=slice(None, None, -1)), lazy), expected)


def test_saving_keeps_it_packed_and_leaves_other_samples_out(pair, tmp_path):
    path, part = tmp_path / "data.nc", {"sample": [9, 2, 2, 40], "gene": slice(None, None, -2)}
    gx.save({"all": pair[0], "part": pair[0].isel(part)}, path)
    saved = gx.load(path)
    assert_same(saved["all"], pair[1])
    assert_same(saved["part"], pair[1].isel(part))
    assert gene_matrix(saved["part"]).store.n == 3

    gx.save(pair[0], path)
    plain = xr.load_dataset(path).drop_encoding()
    plain.isel(part).to_netcdf(path)
    assert_same(gx.load(path), pair[1].isel(part))
    for broken in (plain.isel(packed_byte=slice(9)), plain.drop_vars("packed_row")):
        broken.to_netcdf(path)
        with pytest.raises(ValueError, match="no longer agree"):
            gx.load(path)


def test_studies(pair):
    options = {"seed": 1, "draws": 20, "warmup": 20, "progress": False}
    for study in (
        lambda d: gx.cross_validate(d, "BL-SS", folds=2, top=5, refit=False, **options),
        lambda d: gx.shuffle_test(d, "BL-SS", shuffles=1, **options),
        lambda d: gx.simulate(4, n=100, p=60, genotypes=d, seed=1),
    ):
        xr.testing.assert_allclose(*map(study, pair))


@pytest.mark.parametrize("rows", [slice(None), slice(None, 20, -2)])
def test_sampling_gives_the_same_draws_and_copies_nothing(pair, rows):
    lazy, plain = (data.isel(sample=rows) for data in pair)
    codes = prepare(lazy, *checked_call("RBSG-SS"), is_part=True).panel.genes.codes
    assert codes is gene_matrix(pair[0]).store.codes
    post = gx.sample(lazy, **QUICK)
    xr.testing.assert_identical(post, gx.sample(plain, **QUICK))
    assert gx.extend(post, plain, draws=5, progress=False).sizes["draw"] == QUICK["draws"] + 5


def test_traits_on_different_samples_send_one_copy(pair, monkeypatch):
    sent, run_jobs = [], completion.run_rounds
    monkeypatch.setattr(completion, "run_rounds", lambda *a: sent.extend(a[2]) or run_jobs(*a))
    traits = {"most": pair[0].isel(sample=slice(9, None)), "half": pair[0].isel(sample=slice(60))}
    posts = gx.sample_many(traits, **QUICK)
    kinds = [name.split("-")[0] for name in sent]
    assert (kinds.count("codes"), kinds.count("genes")) == (1, 2)
    xr.testing.assert_identical(posts["half"], gx.sample(traits["half"], **QUICK))
