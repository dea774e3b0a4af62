"""A table of trials beside the plots, and one trait in a column for each environment."""

import numpy as np
import pandas as pd
import pytest

import gxe_xr as gx
from gxe_xr.cli import main

from ..cases import told

RAIN = np.array([310, 450, 520, 390, 610, 275])
LINE, SITE = np.divmod(np.arange(144), 6)
Y = np.random.default_rng(0).normal(size=144).round(2)


@pytest.fixture(autouse=True)
def genes(tmp_path, monkeypatch):
    """Lines and sites are both numbered from 1."""
    monkeypatch.chdir(tmp_path)
    calls = np.random.default_rng(0).integers(3, size=(24, 6))
    pd.DataFrame(calls, range(1, 25)).add_prefix("m").to_csv("g.csv", index_label="line")


def read(plots, trials, order=1, **options):
    pd.DataFrame({"line": LINE + 1, **plots, "y": Y}).to_csv("p.csv", index=False)
    pd.DataFrame(trials)[::-1].to_csv("t.csv", index=False)
    options = {"outcome": "y", "env": "rain", "repeated_ids": True} | options
    return gx.read_data("g.csv", ["p.csv", "t.csv"][::order], **options)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("plots", "trials"),
    [
        ({"site": SITE + 1}, {"site": range(1, 7)}),
        ({"site": SITE + 1}, {"no": range(6, 0, -1), "Site": np.arange(1.0, 7)}),
        ({"trial_id": np.array(list("abcdef"))[SITE]}, {"trial_id": list("ABCDEF")}),
        ({"site": SITE, "note": "sown"}, {"site": range(6), "note": list("uvwxyz")}),
        (
            {"site": SITE // 2, "year": SITE % 2, "note": ""},
            {"site": [0, 0, 1, 1, 2, 2], "year": [0, 1] * 3, "note": "x"},
        ),
    ],
    ids=["numbered", "spelt otherwise", "named", "another shared column", "two columns"],
)
def test_each_plot_gets_its_own_trials_weather(plots, trials, order):
    data = read(plots, trials | {"rain": RAIN}, order)
    np.testing.assert_array_equal([data.y, data.E[:, 0]], [Y, RAIN[SITE]])
    assert data.subject.values.tolist() == (LINE + 1).astype(str).tolist()


def test_the_shared_column_can_be_in_the_model():
    data = read({"site": SITE + 1}, {"site": range(1, 7), "rain": RAIN}, groups="site")
    assert data.groups.values[:, 0].tolist() == (SITE + 1).astype(str).tolist()


def test_the_trial_of_an_index_is_kept_as_a_grouping():
    data = read({"site": SITE + 1}, {"site": range(1, 7), "rain": RAIN})
    assert data.groups.sel(grouping="site").values.tolist() == (SITE + 1).astype(str).tolist()


def test_a_trial_with_no_row_is_named():
    with told() as said:
        data = read({"site": SITE + 1}, {"site": range(1, 6), "rain": RAIN[:5]})
    assert "no row for the 'site' '6'" in said[0]
    np.testing.assert_array_equal(data.E[:, 0], RAIN[SITE[SITE < 5]])


@pytest.mark.parametrize(
    ("plots", "trials", "message"),
    [
        ({}, {"site": list("abcdef") * 2, "rain": range(12)}, "several rows for each 'site'"),
        ({"year": LINE % 2}, {"site": list("abcdef"), "year": 0, "rain": RAIN}, "72 rows"),
        (
            {"row": SITE},
            {"site": list("abcdef"), "row": range(5, -1, -1), "rain": RAIN},
            "not on them all",
        ),
        (
            {},
            {"site": list("abcdef"), "rain": [*RAIN[:5], "wet"]},
            r"t\.csv, line 2, column 'rain'",
        ),
    ],
)
def test_a_doubtful_table_of_trials_is_refused(plots, trials, message):
    with pytest.raises(ValueError, match=message):
        read({"site": np.array(list("abcdef"))[SITE], **plots}, trials)


@pytest.mark.parametrize("name", ["line", "geno"])
def test_a_table_of_lines_is_still_joined_by_id(name):
    lines = {
        name: range(1, 25),
        "entry": [f"e{23 - i}" for i in range(24)],
        "rain": np.arange(24) / 2,
    }
    data = read({"site": SITE, "entry": [f"e{i}" for i in LINE]}, lines)
    np.testing.assert_array_equal(data.E[:, 0], LINE / 2)


@pytest.fixture
def wide():
    table = pd.DataFrame(Y.reshape(24, 6), range(1, 25), [f"y{i}" for i in range(6)])
    table.assign(height=np.arange(24) * 50.0).to_csv("p.csv", index_label="line")
    return list(table)


def test_listed_columns_are_stacked(wide):
    data = gx.read_data("g.csv", "p.csv", outcome=wide, covariates="height")
    assert data.env.values.tolist() == [f"environment[{name}]" for name in wide[1:]]
    np.testing.assert_array_equal([data.y, data.E @ (data.E[0] * 0 + range(1, 6))], [Y, SITE])
    np.testing.assert_array_equal([data.subject.astype(int) - 1, data.W[:, 0] / 50], [LINE, LINE])
    command = "fit g.csv p.csv --outcome yield --warmup 20 --draws 20 -o run.nc --stack"
    assert main([*command.split(), *wide]) == 0
    assert gx.load("run.nc").samples == 144


def test_columns_are_described_by_factors_of_any_role(wide):
    outcome = {
        name: {"site": "AB"[i % 2], "year": 2019 + i // 2, "rain": RAIN[i]}
        for i, name in enumerate(wide)
    }
    data = gx.read_data("g.csv", "p.csv", outcome=outcome, groups="Year", reference={"site": "b"})
    assert data.env.values.tolist() == ["site[A]", "rain"]
    np.testing.assert_array_equal(data.E.T, [SITE % 2 == 0, RAIN[SITE]])
    np.testing.assert_array_equal(data.groups[:, 0].astype(int), 2019 + SITE // 2)


def test_different_traits_are_not_stacked_in_silence(wide):
    with pytest.warns(gx.DataWarning, match="Read different traits separately"):
        gx.read_data("g.csv", "p.csv", outcome=[wide[0], "height"])


@pytest.mark.parametrize("outcome", [["y0"], ["y0", "y0"], {"y0": "a", "y1": "b"}, 3])
def test_an_outcome_that_names_no_environments_is_refused(wide, outcome):
    with pytest.raises(TypeError, match="`outcome` must be"):
        gx.read_data("g.csv", "p.csv", outcome=outcome)
