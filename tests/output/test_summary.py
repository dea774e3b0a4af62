import numpy as np
import pytest

import gxe_xr as gx

from ..cases import QUICK


def test_values_and_order(post):
    table = gx.summary(post)
    assert len(table) == 24 and table.inclusion.is_monotonic_decreasing
    assert table[["gene", "effect"]][:2].values.tolist() == [["g1", "main"], ["g2", "age"]]
    for row in table.itertuples():
        draws = post.beta.sel(gene=row.gene, effect=row.effect).values
        expected = [
            (draws != 0).mean(),
            draws.mean(),
            draws.std(ddof=1),
            *np.quantile(draws, [0.025, 0.5, 0.975]),
        ]
        found = [row.inclusion, row.mean, row.sd, row.lower, row.median, row.upper]
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_leaders_show_when_nothing_is_selected():
    table = gx.summary(gx.sample(gx.simulate(n=200, p=20, effects=0, seed=1), **QUICK), top=3)
    assert len(table) == 3 and not table.selected.any() and table.inclusion[0] > 0


@pytest.mark.parametrize(
    "where",
    [
        {"gene": "g1"},
        {"gene": ["g2", "g1"]},
        {"chain": 1},
        {"draw": slice(9, 99)},
        {"draw": 3},
        {"effect": "main"},
    ],
    ids=str,
)
def test_summaries_work_after_sel(post, where):
    part = post.sel(where)
    expected = float(
        part.beta.sel({"gene": "g1"} if "gene" in part.dims else {})
        .isel(effect=0, missing_dims="ignore")
        .mean()
    )
    table = gx.summary(part).set_index(["gene", "effect"])
    assert table["mean"]["g1", "main"] == pytest.approx(expected)
    assert gx.select(part).sel(gene="g1", effect="main")
    assert gx.credible_interval(part).dims == ("gene", "effect", "bound")
    assert gx.diagnose(part).converged.dtype == bool


def test_data_is_not_a_posterior(data):
    with pytest.raises(ValueError, match="no variable beta"):
        gx.summary(data)
