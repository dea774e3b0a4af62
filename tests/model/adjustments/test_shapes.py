"""Dominance, curves and missing calls are found for what they are, and do not pass for interactions."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.data.genotypes.matrix import packed_genes
from gxe_xr.model import Model

from ...cases import assert_draws_give_the_residual, told
from ...readers.test_misreads import CASES

SHORT = {"chains": 1, "warmup": 300, "draws": 400, "thin": 1, "seed": 1, "progress": False}
N = 1200
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fitted_case(name, genes, factor):
    data = gx.read_data(CASES / name / genes, CASES / name / "p.csv", outcome="y", env=factor)
    with told() as words:
        post = gx.sample(data, **SHORT)
    table = gx.loci(post)
    return post, table, table[["m1" in genes for genes in table.genes]].iloc[0], " ".join(words)


def test_a_recessive_locus_that_follows_e_has_dominance_and_no_interaction():
    post, table, locus, _ = fitted_case("recessive-locus-two-regions", "g.csv", "region")
    assert locus.dominance > 0.95 and table["interaction[region]"].max() < 0.5
    means = gx.locus_effect(post, "m1", by="genotype")["median"]
    np.testing.assert_allclose(means, [0, 0.1, 1.85], atol=0.25)


@pytest.mark.parametrize(
    ("name", "effect"), [("snp-untyped-in-one-cohort", 1.0), ("mean-imputed-in-one-cohort", 1.15)]
)
def test_missing_calls_that_follow_e_make_no_interaction(name, effect):
    post, table, locus, _ = fitted_case(name, "g.bed", "cohort")
    assert table["interaction[cohort]"].max() < 0.5 and abs(locus.effect - effect) < 0.15
    assert "m1 has a missing share of" in locus.note and "at cohort" in locus.note
    assert "missing share" in gx.summary(post).note[0]


def test_failed_calls_that_were_written_as_the_reference_are_named(tmp_path):
    post, _, locus, said = fitted_case("missing-calls-filled-as-reference", "g.bed", "cohort")
    gx.report(post, tmp_path / "r.html")
    for text in (locus.note, said, (tmp_path / "r.html").read_text("utf-8")):
        assert "m1 has a frequency of 0.38 at cohort array and 0.58 elsewhere" in text


def test_strata_that_differ_at_every_snp_get_no_note():
    rng = np.random.default_rng(0)
    south = rng.random(N) < 0.5
    genes = rng.binomial(2, rng.uniform(0.1, 0.9, (2, 80))[1 * south]).astype(float)
    genes[south[:, None] & (rng.random(genes.shape) < 0.15)] = np.nan
    y = np.nan_to_num(genes[:, :4], nan=1).sum(axis=1) + rng.normal(size=N)
    table = gx.loci(gx.sample(gx.make_data(y, genes, {"south": south}), **SHORT))
    assert len(table) >= 4 and (table.note == "").all()


def cohort(seed=0):
    """G1 is overdominant in the exposed, G2's effect is a U in age, and G3 lacks calls beside a proxy."""
    rng = np.random.default_rng(seed)
    genes = rng.binomial(2, 0.5, (N, 30)).astype(float)
    genes[:, 3] = np.where(rng.random(N) < 0.9, genes[:, 2], genes[:, 3])
    env = pd.DataFrame({"exposed": rng.random(N) < 0.5, "age": rng.uniform(20, 80, N)})
    mean = (
        1.5 * (genes[:, 0] == 1) * env.exposed
        + genes[:, 1] * ((env.age - 50) / 20) ** 2
        + genes[:, 2]
    )
    genes[rng.random(N) < 0.3, 2] = np.nan
    return mean.to_numpy(), rng.normal(size=N), genes, env


@pytest.fixture(scope="module")
def fit():
    mean, noise, genes, env = cohort()
    data = gx.make_data(mean + noise, genes, env)
    return data, gx.sample(data, **SHORT)


def by_lead(post):
    return gx.loci(post).set_index("lead")


def test_each_shape_is_found_at_its_own_locus(fit):
    table = by_lead(fit[1])[
        ["interaction[exposed]", "interaction[age]", "dominance", "curved[age]"]
    ]
    expected = [[1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 0, 0]]
    np.testing.assert_allclose(table.loc[["G1", "G2", "G3"]], expected, atol=0.4)


def test_effects_follow_the_genotypes_and_the_curve(fit):
    effect = gx.locus_effect(fit[1], "G1", "exposed", by="genotype")["median"]
    np.testing.assert_allclose(
        effect.transpose(..., "genotype"), [[0, 0, 0], [0, 1.5, 0]], atol=0.4
    )
    ages = np.array([25.0, 35, 50, 65, 75])
    curve = gx.locus_effect(fit[1], "G2", {"age": ages})
    assert (abs(curve["median"] - ((ages - 50) / 20) ** 2) < curve.upper - curve.lower).all()
    assert (curve.upper - curve.lower).max() < 0.8 and curve.sign_change < 0.9


def test_new_samples_are_predicted_with_all_three(fit):
    data, post = fit
    assert_draws_give_the_residual(post, data)
    mean, noise, genes, env = cohort(1)
    new = gx.make_data(mean + noise, genes, env)
    error = gx.predict(post, new).values - mean
    # The mean for a missing call would leave 0.5 of its variance, and a straight line 0.7 everywhere.
    assert error[np.isnan(genes[:, 2])].var() < 0.25 and error.var() < 0.12


def test_they_are_saved_extended_and_refitted(fit, tmp_path):
    data, post = fit
    gx.save(post, tmp_path / "p.nc")
    longer = gx.extend(gx.load(tmp_path / "p.nc"), data, draws=50, progress=False)
    np.testing.assert_array_equal(longer.beta, gx.sample(data, **SHORT | {"draws": 450}).beta)
    again = gx.refit(data, gx.select(post), **SHORT)
    assert np.corrcoef(gx.predict(again, data), gx.predict(post, data))[0, 1] > 0.99


def test_the_report_and_the_command_show_genotypes_and_the_curve(fit, tmp_path, capsys):
    gx.report(fit[1], tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "G1, one copy" in page and "By genotype" in page and "across age." in page
    gx.save(fit[1], tmp_path / "p.nc")
    main(["summary", str(tmp_path / "p.nc")])
    assert "G1, two copies" in capsys.readouterr().out


def test_packed_genes_get_the_same_fills(fit, monkeypatch, tmp_path):
    monkeypatch.setattr("gxe_xr.data.genotypes.storing.COMPACT_CELLS", 0)
    monkeypatch.setattr("gxe_xr.data.genotypes.packed.PACKED_CELLS", 0)
    mean, noise, genes, env = cohort()
    to_bed(tmp_path / "g.bed", genes, {"iid": range(N), "sid": fit[0].gene.values})
    env.assign(y=mean + noise).to_csv(tmp_path / "p.csv", index_label="IID")
    data = gx.read_data(tmp_path / "g.bed", tmp_path / "p.csv", outcome="y", env=list(env))
    assert packed_genes(data) is not None
    post = gx.sample(data, **SHORT)
    assert_draws_give_the_residual(post, data)
    np.testing.assert_allclose(post.fill_weight, fit[1].fill_weight, atol=1e-5)
    assert abs(by_lead(post).effect["G3"] - by_lead(fit[1]).effect["G3"]) < 0.03


def test_filled_calls_are_exact():
    """The posterior is that of a dense G into which the same values were written."""
    rng = np.random.default_rng(0)
    genes = rng.binomial(2, 0.5, (300, 4)).astype(float)
    genes[:, 1] = np.where(rng.random(300) < 0.8, genes[:, 0], genes[:, 1])
    env = pd.DataFrame({"age": rng.normal(size=300)})
    y = genes[:, 0] * (0.4 + 0.15 * env.age.to_numpy()) + rng.normal(size=300)
    genes[:120, 0] = np.nan
    long = SHORT | {"draws": 20_000, "standardize": False}
    post = gx.sample(gx.make_data(y, genes, env), adjust="calls", **long)
    known = np.column_stack([np.ones(300), genes[:, 1], env.age])
    genes[:120, 0] = np.clip(known[:120] @ np.linalg.lstsq(known[120:], genes[120:, 0])[0], 0, 2)
    dense = gx.sample(gx.make_data(y, genes, env), adjust=None, **long)
    batches = [p.beta.values.reshape(40, 500, -1).mean(axis=1) for p in (post, dense)]
    error = np.sqrt(sum(each.var(axis=0) for each in batches) / 39)
    assert (abs(batches[0].mean(axis=0) - batches[1].mean(axis=0)) < 4.5 * error).all()


@pytest.mark.parametrize("kind", ["binary", "censored", "lines", "relatives"])
def test_other_kinds_of_data_have_them(kind):
    mean, noise, genes, env = cohort()
    rng, y, more = np.random.default_rng(1), mean + noise, {}
    if kind == "binary":
        y = 1 * (2 * (mean - mean.mean()) + rng.logistic(size=N) > 0)
    elif kind == "censored":
        y, more = np.maximum(y, 1.0), {"detection_limits": (1.0, None)}
    else:
        who = np.arange(N) // 4
        genes = rng.binomial(2, 0.5, (N // 4, 200))[who].astype(float)
        if kind == "relatives":
            genes = np.where(
                rng.random(genes.shape) < 0.6, genes, rng.binomial(2, 0.5, genes.shape)
            )
        y = 1.5 * (genes[:, 0] == 1) * env.exposed + genes[:, 1] * ((env.age - 50) / 20) ** 2
        y = y.to_numpy() + noise + genes @ rng.normal(0, 0.06, 200)
    post = gx.sample(gx.make_data(y, genes, env, **more), **SHORT)
    table = by_lead(post)
    assert {"lines": "groups", "relatives": "kinship"}.get(kind, "calls") in Model.of(post).adjust
    assert table.dominance["G1"] > 0.9 and table["interaction[exposed]"]["G1"] > 0.9
    assert table["curved[age]"]["G2"] > 0.9


@pytest.mark.parametrize("env", [True, False])
def test_a_missing_call_is_no_heterozygote(env):
    rng = np.random.default_rng(0)
    genes, exposed = rng.binomial(2, 0.4, (2000, 20)).astype(float), rng.random(2000) < 0.5
    y = 1.5 * (genes[:, 0] == 1) + rng.normal(size=2000)
    genes[gaps := exposed & (rng.random(2000) < 0.5), 0] = np.nan
    data = gx.make_data(y, genes, {"exposed": exposed} if env else None)
    post = gx.sample(data, **SHORT)
    assert (gx.loci(post).filter(like="interaction") < 0.5).all(axis=None)
    np.testing.assert_allclose(
        gx.locus_effect(post, "G1", by="genotype")["median"], [0, 1.5, 0], atol=0.25
    )
    assert abs(gx.predict(post, data)[gaps].mean() - y[gaps].mean()) < 0.15
    assert_draws_give_the_residual(post, data)


def test_a_candidate_with_few_calls_is_predicted_as_it_was_fitted():
    rng = np.random.default_rng(0)
    genes = np.column_stack([np.arange(24) % 3, rng.binomial(2, 0.5, 24)]).astype(float)
    y = 3 * (genes[:, 0] == 1) + rng.normal(0, 0.3, 24)
    genes[:6, 0] = np.nan
    post = gx.sample(data := gx.make_data(y, genes), **SHORT)
    assert post.beta.sel(gene="G1", effect="dominance[main]")[0, -1] != 0
    assert_draws_give_the_residual(post, data)


def test_a_curve_counts_once(fit):
    assert gx.credible_sets(fit[1]).effect.str.startswith("curved").sum() == 1
    selected = gx.summary(fit[1]).query("selected")
    assert gx.overlap({"one": gx.select(fit[1])}).sum() == len(selected)
    assert selected["median"].isna().tolist() == (selected.effect == "curved[age]").tolist()


def test_expression_can_curve():
    rng = np.random.default_rng(0)
    age = rng.normal(size=N)
    genes = rng.normal(size=(N, 20)) + 0.8 * age[:, None] * (np.arange(20) == 0)
    y = genes[:, 0] + 0.4 * genes[:, 0] ** 2 + rng.normal(size=N)
    locus = by_lead(gx.sample(gx.make_data(y, genes, {"age": age}), **SHORT)).loc["G1"]
    assert locus.dominance > 0.95 and locus["interaction[age]"] < 0.5
