"""A locus's whole effect and the variance explained, against least squares and the truth."""

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.cli import main
from gxe_xr.output.answer import Answer

from ..cases import QUICK
from ..output.test_report import Page

SITES, N = list("abc"), 900
TRUE = {"reverses": [-1.0, 0.0, 1.5], "only": [0.0, 0.0, 1.5], "keeps": [1.0, 2.0, 3.0]}


@pytest.fixture(scope="module")
def fitted():
    """Three loci, of which the first has four SNPs that share it, two of them counting the other allele."""
    rng = np.random.default_rng(0)
    g = rng.binomial(2, 0.4, (N, 12)).astype(float)
    g[:, 1], g[:, 2], g[:, 3] = 2 - g[:, 0], g[:, 0], 2 - g[:, 0]
    env = pd.DataFrame({"site": rng.choice(SITES, N), "age": rng.uniform(20, 60, N)})
    site, centred = env.site.map(SITES.index).to_numpy(), g - g.mean(axis=0)
    effects = np.array(list(TRUE.values()))[:, site].T
    parts = {"main": centred[:, [0, 6, 9]] @ effects.mean(axis=0)}
    parts["interaction[site]"] = (centred[:, [0, 6, 9]] * effects).sum(axis=1) - parts["main"]
    parts["environment"] = 0.05 * env.age.to_numpy()
    names = [f"S{1 + j // 6}_{(1 + j) * 3_000_000}" for j in range(12)]
    data = gx.make_data(
        sum(parts.values()) + rng.normal(size=N), pd.DataFrame(g, columns=names), env
    )
    post = gx.sample(data, **QUICK | {"adjust": "auto", "draws": 600})
    return (
        data,
        post,
        {term: values.var() / data.y.values.var() for term, values in parts.items()},
        site,
    )


def test_a_shared_effect_is_that_of_least_squares(fitted):
    data, post, _, site = fitted
    table = gx.loci(post)
    row = table[table.snps >= 4].iloc[0]
    assert (row.chromosome, row.start) == ("1", 3_000_000)
    assert abs(gx.gene_effect(post, row.lead, {"site": "c"})["median"]) < 0.5, (
        "one SNP alone shows little"
    )
    with pytest.warns(gx.InterpretationWarning, match="locus_effect gives the whole"):
        gx.gene_effect(post, row.lead)
    x = np.column_stack(
        [data.G.sel(gene=row.lead), data.G[:, [6, 9]], data.E.sel(env="age"), np.ones(N)]
    )
    expected = [np.linalg.lstsq(x[site == s], data.y.values[site == s])[0][0] for s in range(3)]
    found = gx.locus_effect(post, row.name, "site")
    np.testing.assert_allclose(found["mean"], expected, atol=0.1)
    np.testing.assert_allclose(found.upper - found.lower, 3.92 / np.sqrt(0.48 * N / 3), rtol=0.3)
    np.testing.assert_allclose(
        row[[f"effect[site={s}]" for s in SITES]].astype(float), found["median"]
    )
    assert found.sign_change == row.sign_change > 0.99
    alone = gx.locus_effect(post, row.genes[-1], {"site": "a"})["median"]
    np.testing.assert_allclose(alone, found["median"][0], rtol=1e-13)
    assert gx.locus_effect(post, data.gene.values[9], {"age": [20, 60]}).sign_change < 0.01
    assert gx.locus_effect(post, row.name, {"age": [30, 50]}).sign_change_at < 0.2
    with pytest.raises(ValueError, match="numbered from 0"):
        gx.locus_effect(post, 50)


def test_the_shares_are_the_true_ones(fitted):
    data, post, true, _ = fitted
    shares = gx.variance_explained(post, data)
    for term, share in true.items():
        own = shares.sel(term=term)
        assert abs(own["mean"] - share) < own.upper - own.lower < 0.1
    assert shares["median"].sel(term="interaction[age]") < 0.002
    by_locus = gx.variance_explained(post, data, by="locus")["mean"]
    np.testing.assert_allclose(
        by_locus.sum("locus"), shares["mean"].sel(term=by_locus.term), atol=0.03
    )
    with pytest.warns(gx.InterpretationWarning, match="other outcomes"):
        gx.variance_explained(post, data.assign(y=data.y / 10))
    kinds = gx.variance_explained(post, data, by="kind")["mean"]
    np.testing.assert_allclose(kinds, [true["main"], true["interaction[site]"]], atol=0.05)


def test_a_binary_trait_and_a_background_have_their_shares():
    rng, ids = np.random.default_rng(0), np.repeat([f"l{i}" for i in range(300)], 6)
    genes = pd.DataFrame(rng.binomial(2, 0.5, (300, 3)), ids[::6])
    gene, line = 1.5 * (genes.loc[ids, 0].to_numpy() - 1), np.repeat(rng.normal(size=300), 6)
    y = pd.Series(gene + line + rng.logistic(size=1800) > 0, ids)
    data = gx.make_data(y, genes, repeated_ids=True)
    shares = gx.variance_explained(gx.sample(data, adjust="auto", **QUICK), data)["mean"]
    total = gene.var() + line.var() + np.pi**2 / 3
    np.testing.assert_allclose(
        shares.sel(term=["main", "background"]), [gene.var() / total, line.var() / total], atol=0.09
    )


def test_the_report_and_the_command_give_the_answer(fitted, tmp_path, capsys):
    gx.save(fitted[1].isel(draw=slice(30)), path := tmp_path / "post.nc")
    assert (
        main(["report", str(path), "-o", str(tmp_path / "page.html")])
        == main(["summary", str(path)])
        == 0
    )
    text, printed = " ".join(Page(tmp_path / "page.html").text), capsys.readouterr().out
    for words in ("reverses", "keeps its sign", "interactions with E"):
        assert words in text and words in printed
    assert "site[c] vs a" in text and "reference level: site[a]" in printed
    places = [
        text.rindex(part)
        for part in (
            "3 loci change their effect with site",
            "By site",
            "Shares of",
            "R-hat compares",
            "Priors",
        )
    ]
    assert places == sorted(places)
    assert (
        "--max-draws" in text
        and "extend(" not in text
        and "Do not rely on" in text
        and "passed" in text
    )


@pytest.mark.parametrize("has_env", [False, True])
def test_a_trait_with_no_locus_has_an_answer_too(has_env):
    rng = np.random.default_rng(0)
    env = rng.normal(size=300) if has_env else None
    data = gx.make_data(rng.normal(size=300), rng.binomial(2, 0.4, (300, 60)), env)
    post = gx.sample(data, **QUICK | {"adjust": "auto"})
    assert Answer.of(post).sentences()[0].startswith("No locus is more likely than not")
    assert gx.variance_explained(post, data)["mean"].sel(term="main") < 0.02
    assert gx.variance_explained(post, data, by="locus").sizes["locus"] == len(gx.loci(post))


@pytest.mark.parametrize(
    ("names", "places"),
    [
        (["chr1:1000", "chrX:5:A:G"], [("1", 1000), ("X", 5)]),
        (["Gm01_3321482_T_C", "S10_77"], [("1", 3321482), ("10", 77)]),
        (["m1_2", "m1_3"], None),
        (["1_1", "1_2"], None),
        (["S1_100000", "TP53"], None),
    ],
)
def test_names_serve_as_a_map(names, places):
    data = gx.make_data(np.arange(4.0), pd.DataFrame(np.eye(4)[:, :2], columns=names))
    found = "position" in data.coords and list(
        zip(data.chromosome.values, data.position.values, strict=True)
    )
    assert found == (places or False)
