"""After ordinary xarray operations, every function agrees with NumPy or refuses with the cause."""

import json
import re
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import laplace

import gxe_xr as gx
from gxe_xr.posterior.records import distinct

from ..cases import PAPER

DIMS = ("chain", "draw", "gene", "effect")
pytestmark = pytest.mark.filterwarnings(
    "ignore::gxe_xr.InterpretationWarning", "ignore::FutureWarning"
)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    genes, env = rng.binomial(2, 0.3, (150, 8)).astype(float), rng.normal(size=(150, 2))
    genes[:, 5] = genes[:, 0]
    y = 2 * genes[:, 0] * env[:, 1] + 2 * genes[:, 3] + rng.normal(size=150)
    return gx.make_data(y, genes, env, rng.normal(size=150))


@pytest.fixture(scope="module")
def runs(data):
    options = PAPER | {"draws": 60}
    changes = [{}, {"seed": 2}, {"seed": 3, "draws": 40}, {"method": "BSG-SS"}, {"quantile": 0.4}]
    small = [gx.sample(data, **options | change) for change in changes]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gxe_xr.posterior.draws.LAZY_BYTES", 0)
        patch.setattr("gxe_xr.system.memory.BATCH_CELLS", 1000)
        lazy = gx.sample(data, **options)
    assert lazy.beta.chunks
    return lazy, small


def some(post, rng, dim):
    size = post.sizes[dim]
    return rng.permutation(size)[: rng.integers(-(-size // 2), size + 1)]


def operate(name, post, rng, others, path):
    dim = str(rng.choice([d for d in DIMS if d in post.dims] or ["env"]))
    if name == "isel":
        return post.isel({dim: some(post, rng, dim) if rng.random() < 0.85 else 0})
    if name == "sel" and post.indexes[dim].is_unique:
        return post.sel({dim: post[dim].values[some(post, rng, dim)]})
    if name == "sortby":
        return post.sortby(dim, ascending=bool(rng.integers(2)))
    if name == "where":
        keep = xr.DataArray(np.isin(range(post.sizes[dim]), some(post, rng, dim)), dims=dim)
        return post.where(keep, drop=bool(rng.integers(2)))
    if name == "concat" and all(d in post.dims and post.indexes[d].is_unique for d in DIMS[1:]):
        if rng.random() < 0.3:
            halves = [post.isel({dim: slice(1)}), post.isel({dim: slice(1, None)})]
            return xr.concat(halves[::-1], dim)
        other = others[rng.choice(5, p=[0, 0.6, 0.2, 0.1, 0.1])]
        return xr.concat([post, other], "chain") if "chain" in post.dims else post
    if name == "assign_coords":
        labels = np.arange(post.sizes[dim])
        return post.assign_coords({dim: labels if dim in DIMS[:2] else [f"x{i}" for i in labels]})
    if name == "transpose":
        return post.transpose(*rng.permutation(list(post.dims)).tolist())
    if name == "chunk":
        return post.chunk({dim: -(-post.sizes[dim] // 2)})
    if name == "save":
        gx.save(post, path)
        loaded = gx.load(path)
        xr.testing.assert_identical(loaded, post)
        return loaded
    return post


def drawn(post):
    """Return the posterior in the order of DIMS, less the chains and draws that are wholly masked."""
    post = post.compute()
    beta = post.beta.expand_dims([dim for dim in DIMS if dim not in post.beta.dims])
    beta = beta.transpose(*DIMS)
    return beta.dropna("chain", how="all").dropna("draw", how="all")


def check_summaries(post, beta):
    values, flat = beta.values, beta.values.reshape(-1, *beta.shape[2:])
    inclusion = (flat != 0).mean(axis=0)
    np.testing.assert_allclose(gx.inclusion_probability(post), inclusion)
    np.testing.assert_allclose(gx.gene_inclusion_probability(post), flat.any(axis=2).mean(axis=0))
    selected = gx.median_probability_model(post)
    assert selected.gene.values.tolist() == beta.gene.values.tolist()
    np.testing.assert_array_equal(selected, inclusion >= 0.5)
    bounds = np.moveaxis(np.quantile(flat, [0.025, 0.975], axis=0), 0, -1)
    np.testing.assert_allclose(gx.credible_interval(post), bounds, atol=1e-12)
    table = gx.summary(post)
    for row in table.head(3).itertuples():
        assert row.mean == pytest.approx(float(beta.sel(gene=row.gene, effect=row.effect).mean()))
    medians = np.where(inclusion >= 0.5, np.median(flat, axis=0), np.nan)
    np.testing.assert_allclose(gx.estimate_table(post), medians[(inclusion >= 0.5).any(axis=1)])
    spread = np.ptp((values != 0).mean(axis=1), axis=0)
    np.testing.assert_allclose(gx.diagnose(post).inclusion_spread, spread, atol=1e-12)
    np.testing.assert_array_equal(gx.to_arviz(post).posterior.beta, values)
    if min(beta.shape[:2]) > 1:
        n, within = beta.shape[1], values.var(axis=1, ddof=1).mean(axis=0)
        between = values.mean(axis=1).var(axis=0, ddof=1)
        expected = np.sqrt((n - 1) / n + between[within > 0] / within[within > 0])
        np.testing.assert_allclose(gx.psrf(post).values[-1][within > 0], expected)


def check_sets(post, beta):
    sets = gx.credible_sets(post)
    for found in sets.itertuples():
        held = beta.sel(gene=list(found.genes), effect=found.effect) != 0
        assert found.probability == float(held.any("gene").mean()) >= 0.95
    twins = beta.isel(gene=np.isin(post.fitted_gene.values.ravel(), ["G1", "G6"]))
    for effect in twins.effect.values[(twins != 0).any("gene").mean(DIMS[:2]) >= 0.95]:
        assert sets[sets.effect == effect].lead.isin(twins.gene.values).any()


def check_loci(post, beta):
    for found in gx.loci(post).itertuples():
        held = beta.sel(gene=list(found.genes)) != 0
        assert found.probability == float(held.any(DIMS[2:]).mean())


def check_predictions(post, beta, data):
    """These match by label, so they may refuse a posterior whose labels no longer say enough."""
    try:
        predicted, density = gx.predict(post, data, estimate="mean"), gx.log_likelihood(post, data)
    except ValueError as error:
        assert re.search("lacks (some effects|\\d+ genes)", str(error))
        assert len(beta.effect) < 3 or any(x[0] == "x" for d in DIMS[2:] for x in beta[d].values)
        return
    z = np.column_stack([np.ones(150), data.E - data.E.mean("sample")])
    g = (data.G - data.G.mean("sample")).sel(gene=beta.gene.values).values
    values = beta.sel(effect=["main", "E1", "E2"]).values
    fitted = np.einsum("cdge,ig,ie->cdi", values, g, z)
    own = gx.to_arviz(post).posterior
    fitted += own.intercept.values[..., None] + own.theta.values @ z[:, 1:].T
    fitted += own.alpha.values @ data.W.values.T
    np.testing.assert_allclose(predicted, fitted.mean(axis=(0, 1)))
    if "nu" in own and "0.4" not in gx.to_arviz(post).posterior.settings:
        scale = 2 / own.nu.values[..., None]
        np.testing.assert_allclose(density, laplace.logpdf(data.y.values, fitted, scale))
    effect = gx.gene_effect(post, beta.gene.values[0], {"E2": 1})
    expected = values[:, :, 0] @ [1, 0, 1 - float(data.E[:, 1].mean())]
    assert float(effect["mean"]) == pytest.approx(expected.mean())


def check_extension(post, beta, data, ends):
    """It must go on if every gene, effect and draw is there, and the draws have their order and labels."""
    last = post.intercept.dropna("chain", how="all") if "chain" in post.dims else post.intercept
    is_whole = beta.shape[2:] == (8, 3) and beta.draw.values.tolist() == list(range(60))
    if not (is_whole and np.isin(last.isel(draw=-1), ends).all()):
        with pytest.raises(ValueError, match="sliced along|does not end where"):
            gx.extend(post, data, draws=3, progress=False)
        return
    longer = gx.extend(post, data, draws=3, progress=False)
    np.testing.assert_array_equal(longer.beta[:, :-3], beta)
    assert longer.gene.values.tolist() == beta.gene.values.tolist()


OPERATIONS = "sel isel sortby where concat assign_coords transpose chunk save".split()  # noqa: SIM905


@pytest.mark.parametrize("lazy", [False, True])
@settings(
    max_examples=30,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.lists(st.sampled_from(OPERATIONS), min_size=1, max_size=4), st.integers(0, 2**32))
@pytest.mark.slow
def test_any_run_of_operations(data, runs, lazy, tmp_path, monkeypatch, names, seed):
    post, rng = runs[0] if lazy else runs[1][0], np.random.default_rng(seed)
    if lazy:
        monkeypatch.setattr("gxe_xr.posterior.draws.LAZY_BYTES", 0)
    for name in names:
        post = operate(name, post, rng, runs[1], tmp_path / "post.nc")
    beta = drawn(post)
    try:
        gx.select(post)
    except ValueError as error:
        mixed = len(distinct(post, "model")) > 1
        assert beta.isnull().any() or mixed, error
        assert re.search("different models|NaN|has dimensions", str(error))
        for function in (
            gx.summary,
            gx.diagnose,
            gx.credible_sets,
            gx.credible_interval,
            gx.to_arviz,
        ):
            with pytest.raises(ValueError, match=re.escape(str(error))):
                function(post)
        return
    assert not beta.isnull().any()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        check_summaries(post, beta)
        check_sets(post, beta)
        check_loci(post, beta)
        check_predictions(post, beta, data)
        check_extension(post, beta, data, [run.intercept[:, -1] for run in runs[1]])


def test_masked_draws_are_not_draws(runs):
    first, _, shorter, *_ = runs[1]
    xr.testing.assert_identical(
        gx.select(first.where(first.draw >= 30)), gx.select(first.isel(draw=slice(30, None)))
    )
    with pytest.raises(ValueError, match="missing draws in some chains, which hold 60, 60, 40, 40"):
        gx.select(xr.concat([first, shorter], "chain"))
    with pytest.raises(ValueError, match="NaN"):
        gx.gene_effect(first.assign(beta=first.beta.where(first.draw > 0)), "G1")


def test_different_models_are_not_pooled(runs, data):
    first, *_, gaussian, tail = runs[1]
    other_trait = gx.sample(data.assign(y=-data.y), **PAPER | {"draws": 60})
    for cause, other in {"method": gaussian, "quantile": tail, "data": other_trait}.items():
        for dim in ("chain", "draw"):
            with pytest.raises(ValueError, match=f"different models, which differ in {cause}"):
                gx.summary(xr.concat([first, other], dim))
        own = xr.concat([first, other], "chain").isel(chain=[2, 3])
        assert gx.log_likelihood(own, data).equals(gx.log_likelihood(other, data))


def test_renamed_genes_keep_their_sets_even_if_they_share_a_name(runs, data):
    post = runs[1][0]
    renamed = post.assign_coords(gene=list("ABBCDEFF"))
    names = dict(zip(post.gene.values, renamed.gene.values, strict=True))
    expected = [tuple(map(names.get, genes)) for genes in gx.credible_sets(post).genes]
    assert gx.credible_sets(renamed).genes.tolist() == expected != []
    assert gx.summary(renamed).note.equals(gx.summary(post).note)
    with pytest.raises(ValueError, match="repeated gene labels, 'B', 'F'"):
        gx.predict(renamed, data)


def test_records_do_not_get_in_the_way_of_dask(runs, tmp_path):
    first, second, *_ = runs[1]
    gx.save(first, tmp_path / "post.nc")
    pooled = gx.credible_sets(xr.concat([first, second], "chain"))
    for post in (first, gx.load(tmp_path / "post.nc"), first.isel(draw=slice(None)).copy()):
        chunked = post.chunk("auto")
        assert chunked.beta.chunks and post.beta.chunk("auto").chunks
        xr.testing.assert_identical(chunked.compute(), first)
        assert gx.credible_sets(xr.concat([chunked, second], "chain")).equals(pooled)


@pytest.mark.parametrize("name", ["nu", "beta", "theta"])
def test_a_variable_is_plain_xarray(runs, name, tmp_path):
    first, second = (post[name] for post in runs[1][:2])
    assert not {"chain_record", "fitted_gene", "fitted_effect"} & set(first.coords)
    assert xr.Dataset({"a": first, "b": second}).b.equals(second)
    assert xr.merge([first.rename("a"), second.rename("b")]).b.equals(second)
    assert xr.DataArray.from_dict(json.loads(json.dumps(first.to_dict()))).equals(first)
    assert xr.concat([first, second], "chain").chunk("auto").chunks
    first.to_netcdf(tmp_path / "variable.nc")
    assert xr.load_dataarray(tmp_path / "variable.nc").equals(first)


def test_a_table_of_variables_has_only_those(runs):
    post = runs[1][0]
    means = post[["nu", "pi0"]].to_dataframe().groupby("chain").mean()
    np.testing.assert_allclose(means, post[["nu", "pi0"]].mean("draw").to_array().T)


@pytest.mark.parametrize(
    "bare",
    [
        lambda post: post.reset_coords(drop=True),
        lambda post: post.reset_coords(),
        lambda post: post[list(post.data_vars)],
        lambda post: post.drop_vars("chain_record"),
    ],
)
def test_sets_and_notes_outlive_the_coordinates(runs, bare):
    post = runs[1][0]
    for changed in (post, post.isel(gene=[5, 3, 0]), post.assign_coords(gene=list("abcdefgh"))):
        if changed.gene[0] == "a" and "fitted_gene" not in bare(changed).variables:
            with pytest.raises(ValueError, match="coordinate"):  # nothing says which gene is which
                gx.credible_sets(bare(changed))
        else:
            assert gx.credible_sets(bare(changed)).equals(gx.credible_sets(changed))


def test_pooled_runs_chunk_by_themselves(runs, data):
    pooled = xr.concat(runs[1][:2], "chain")
    chunked = pooled.chunk("auto")
    assert chunked.beta.chunks and gx.credible_sets(chunked).equals(gx.credible_sets(pooled))
    assert gx.extend(chunked, data, draws=2, progress=False).sizes["chain"] == 4
    assert pooled.stack(sample=("chain", "draw")).chunk("auto").beta.chunks
    with pytest.warns(gx.InterpretationWarning, match="joins several runs"):
        gx.select(pooled.reset_coords(drop=True))


def test_other_runs_are_noticed_without_their_records(runs):
    first, *_, tail = (post[list(post.data_vars)] for post in runs[1])
    with warnings.catch_warnings(action="error", category=UserWarning):
        gx.select(first.isel(chain=[1], draw=slice(None, None, -2)))
    with pytest.warns(gx.InterpretationWarning, match="joins several runs"):
        gx.select(xr.concat([first, tail.isel(chain=[1])], "chain"))


def test_other_writers_take_a_posterior(runs, data, tmp_path):
    post = runs[1][0]
    gx.to_arviz(post, data).to_netcdf(tmp_path / "arviz.nc")
    post.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    assert gx.credible_sets(xr.load_dataset(tmp_path / "plain.nc")).equals(gx.credible_sets(post))
    gx.save(xr.concat(runs[1][:2], "chain").reset_coords(), tmp_path / "bare.nc")
    assert len(distinct(gx.load(tmp_path / "bare.nc"), "run")) == 4


def test_print_shows_nothing_encoded(runs):
    post = runs[1][0]
    assert not re.search(r"[A-Za-z0-9+/]{30}", f"{post}{post.beta}{post.attrs}")


def test_records_follow_variables_and_stay_out_of_tables(runs, data):
    post = runs[1][0]
    assert gx.credible_sets(post[list(post.data_vars)]).equals(gx.credible_sets(post))
    table = post[["intercept", "nu"]].to_dataframe()
    assert len(table) == 120 and len(table.to_csv()) < 120 * 100
    assert len(gx.summary(post.sel(gene="G4").expand_dims("gene"))) == 3
    assert "copies" in gx.diagnose(xr.concat([post, post], "chain")).verdict.item()
    with pytest.raises(ValueError, match="draws were changed"):
        gx.extend(post.assign(beta=10 * post.beta), data)
