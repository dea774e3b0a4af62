"""An E that scales all main effects."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import gxe_xr as gx
from gxe_xr.cli import main

from ...cases import QUICK

AUTO = QUICK | {"adjust": "auto", "warmup": 300, "draws": 300}
SLOPE = 0.02  # a year, whose sd is 10


def polygenic(slope=0.0, noise_slope=0.0, loci=30):
    """The loci explain three quarters of the variance, so a has a standard error of about 0.0015."""
    rng = np.random.default_rng(0)
    genes, age = rng.binomial(2, 0.4, (1500, 100)), rng.normal(50, 10, 1500)
    score = (genes[:, :loci] - genes[:, :loci].mean(axis=0)) @ rng.choice([-1, 1], loci)
    score *= np.sqrt(3) / score.std()
    years = age - age.mean()
    y = score * (1 + slope * years) + rng.normal(size=1500) * np.exp(noise_slope * years)
    return gx.make_data(y, genes, {"age": age, "sex": rng.random(1500) < 0.5})


def interactions(post):
    return int(gx.select(post).isel(effect=slice(1, None)).sum())


@pytest.fixture(scope="module")
def amplified():
    data = polygenic(SLOPE)
    return data, gx.sample(data, **AUTO)


def test_it_is_one_number_in_the_units_of_e_and_not_a_list_of_genes(amplified):
    data, post = amplified
    table = gx.amplification_table(post)
    assert table.amplification["age"] == pytest.approx(SLOPE, abs=0.005)
    assert table.noise_slope["age"] == pytest.approx(0, abs=0.008)
    assert table.reading.to_list() == ["genetic", "none"] and interactions(post) <= 1
    without = AUTO | {"adjust": "noise", "priors": gx.Priors.hierarchical()}
    assert interactions(gx.sample(data, **without)) > 10


@pytest.mark.parametrize("adjust", ["auto", "amplification"])
def test_unequal_noise_does_not_pass_for_it(adjust):
    post = gx.sample(polygenic(noise_slope=0.04), **AUTO | {"adjust": adjust})
    row = gx.amplification_table(post).loc["age"]
    assert row.amplification == pytest.approx(0, abs=0.006)
    assert row.noise_slope == pytest.approx(0.04, abs=0.008) or adjust != "auto"


@pytest.mark.parametrize("shape", ["exponential", "linear", "step"])
def test_noise_that_grows_alike_points_to_the_scale(shape):
    data = polygenic()
    age, exposed = data.E.values[:, 0] - 50, np.arange(1500) < 225
    by = {"exponential": np.exp(0.04 * age), "linear": 1 + 0.02 * age, "step": 1 + 1.5 * exposed}
    env = {"x": 1.0 * exposed if shape == "step" else age}
    with pytest.warns(gx.InterpretationWarning, match="grow alike with 'x'"):
        post = gx.sample(gx.make_data(data.y.values * by[shape], data.G.values, env), **AUTO)
    row = gx.amplification_table(post).loc["x"]
    assert row.reading == "scale" and row.ratio == pytest.approx(row.noise_ratio, rel=0.25)


def test_a_level_is_compared_with_the_reference():
    data, level = polygenic(), np.arange(1500) % 3
    y, env = data.y.values * (1 + level), {"site": np.array(list("ABC"))[level]}
    data = gx.make_data(y, data.G.values, env, reference={"site": "C"})
    table = gx.amplification_table(gx.sample(data, **AUTO))
    np.testing.assert_allclose(table[["ratio", "noise_ratio"]].T, [[1 / 3, 2 / 3]] * 2, rtol=0.2)
    alone = gx.amplification_table(gx.sample(data, **AUTO | {"adjust": "amplification"}))
    assert (alone.reading == "unclear").all()


@pytest.mark.parametrize("priors", [None, gx.Priors()], ids=["hierarchical", "paper"])
def test_main_effects_alone(priors):
    data = polygenic().isel(env=[])
    chosen = gx.select(gx.sample(data, **AUTO, priors=priors))
    assert chosen[:30].sel(effect="main").all() and chosen.sum() <= 33
    with pytest.raises(ValueError, match="no E to amplify"):
        gx.sample(data, adjust="amplification")


def test_a_few_loci_keep_their_own_interactions():
    data = polygenic(SLOPE, loci=2)
    post = gx.sample(data, **AUTO)
    assert "amplification" not in json.loads(post.settings)["adjust"]
    assert gx.select(post).sel(effect="age")[:2].all()
    with pytest.raises(ValueError, match="no amplification"):
        gx.amplification_table(post)
    with pytest.warns(UserWarning, match="Amplification may take"):
        gx.sample(data, **QUICK, adjust="amplification")


def test_predictions_and_gene_effects_include_it(amplified):
    data, post = amplified
    gene, old = data.gene.values[0], data.isel(sample=[int(data.E.values[:, 0].argmax())])
    age, sex = old.E.values[0]
    more = old.assign(G=old.G + (old.gene == gene))
    step = gx.predict(post, more, estimate="mean") - gx.predict(post, old, estimate="mean")
    effect = gx.gene_effect(post, gene, at={"age": age, "sex": bool(sex)})
    # A prediction multiplies two means, and the product of their sds bounds the difference.
    main = post.beta.sel(gene=gene, effect="main")
    bound = float(
        main.std() * (post.amplification.std(["chain", "draw"]) @ abs(old.E[0] - post.env_mean))
    )
    assert effect["mean"].item() == pytest.approx(step.item(), abs=bound)
    assert step.item() / float(main.mean()) == pytest.approx(1 + SLOPE * (age - 50), abs=0.25)


def test_it_is_saved_extended_and_reported(amplified, tmp_path, capsys):
    data, post = amplified
    gx.save(post, path := tmp_path / "run.nc")
    xr.testing.assert_identical(
        gx.extend(gx.load(path), data, draws=20, progress=False),
        gx.sample(data, **AUTO | {"draws": 320}),
    )
    assert main(["summary", str(path)]) == 0
    assert main(["report", str(path), "-o", str(tmp_path / "run.html")]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "run.html").read_text("utf-8")):
        assert re.search(r"age goes from [34].* to [56].*effects are multiplied by 1\.[45]", text)


def test_summary_says_what_an_interaction_leaves_out(amplified):
    data, post = amplified
    notes = gx.summary(post).set_index(["gene", "effect"]).note[data.gene.values[0]]
    ratio = gx.amplification_table(post).ratio["age"]
    assert (
        f"beyond amplification, which multiplies the effect by {ratio:.2f} as age goes"
        in notes["age"]
    )
    assert not notes["main"]
