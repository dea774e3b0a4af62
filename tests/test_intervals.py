import numpy as np
import pytest

import gxe_xr as gx

from .cases import QUICK


@pytest.mark.parametrize("variable", ["beta", "theta", "nu"])
@pytest.mark.parametrize("prob", [0.5, 0.95])
def test_credible_interval(post, variable, prob):
    interval = gx.credible_interval(post, prob, variable=variable)
    expected = np.quantile(post[variable], [(1 - prob) / 2, (1 + prob) / 2], axis=(0, 1))
    np.testing.assert_allclose(interval.transpose("bound", ...), expected)


def test_probability_is_checked(post):
    with pytest.raises(ValueError, match="`prob`"):
        gx.credible_interval(post, 95)


def test_gene_effect(post, data):
    effect = gx.gene_effect(post, "g2", {"age": [30, 70], "site": "west"}, prob=0.8)
    z = np.append(1, np.array([70, 0, 1]) - data.E.mean("sample").values)
    draws = post.beta.sel(gene="g2").values @ z
    found = [float(effect[name].sel(age=70)) for name in ("lower", "median", "upper")]
    np.testing.assert_allclose(found, np.quantile(draws, [0.1, 0.5, 0.9]))
    assert gx.gene_effect(post, "g1")["median"] == post.beta.sel(gene="g1", effect="main").median()
    for message, arguments in {
        "Did you mean 'g2'": ("G2",),
        "unseen category 'south'": ("g2", {"site": "south"}),
        "not an E factor": ("g2", {"year": 1}),
    }.items():
        with pytest.raises(ValueError, match=message):
            gx.gene_effect(post, *arguments)


def test_a_factor_named_like_a_statistic(tables):
    data = gx.make_data(**tables | {"env": tables["env"].rename(columns={"age": "mean"})})
    effect = gx.gene_effect(gx.sample(data, **QUICK), "g2", {"mean": [30, 70]})
    assert effect["mean"].dims == ("mean_value",)


def test_estimate_table(post):
    table = gx.estimate_table(post)
    assert table.stack().dropna().index.tolist() == [("g1", "main"), ("g2", "age")]
    assert table.loc["g2", "age"] == pytest.approx(
        float(post.beta.sel(gene="g2", effect="age").median())
    )
