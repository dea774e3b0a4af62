import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gxe_xr as gx


def test_labels_and_dummy_coding(tables, data):
    assert data.env.values.tolist() == ["age", "site[north]", "site[west]"]
    assert data.covariate.values.tolist() == ["year", "smoker[True]"]
    np.testing.assert_array_equal(data.E.sel(env="site[west]"), tables["env"].site == "west")
    np.testing.assert_array_equal(data.G, tables["genes"])


def test_reference_level(tables):
    data = gx.make_data(**tables, reference={"site": "west", "smoker": True})
    assert data.env.values.tolist() == ["age", "site[east]", "site[north]"]
    np.testing.assert_array_equal(
        data.W.sel(covariate="smoker[False]"), ~tables["covariates"].smoker
    )


def test_categorical_order_sets_the_reference_and_unused_levels_go(tables):
    site = pd.Categorical(tables["env"].site, ["south", "west", "east", "north"])
    data = gx.make_data(**tables | {"env": tables["env"].assign(site=site)})
    assert data.env.values.tolist() == ["age", "site[east]", "site[north]"]


@given(st.integers(0, 2**32 - 1))
def test_rows_are_joined_on_id(tables, data, seed):
    shuffled = {
        name: table.sample(frac=1, random_state=(seed + i) % 2**32)
        for i, (name, table) in enumerate(tables.items())
    }
    xr.testing.assert_identical(gx.make_data(**shuffled).sel(sample=data["sample"]), data)


def test_numpy_xarray_and_dict_inputs_agree(data):
    xr.testing.assert_equal(
        gx.make_data(data.y, data.G.T[:, ::-1], data.E, data.W).reset_coords(drop=True),
        data.reset_coords(drop=True),
    )
    plain = gx.make_data(data.y.values, data.G.values, data.E.values[:, 0])
    assert (plain.gene.values[0], plain.env.values.tolist(), plain.W.shape) == (
        "G1",
        ["E1"],
        (120, 0),
    )
    age = data.E.sel(env="age", drop=True)
    for env in ({"age": age[::-1]}, xr.Dataset({"age": age[::-1]}), age[::-1].rename("age")):
        np.testing.assert_array_equal(gx.make_data(data.y, data.G, env).E.sel(env="age"), age)


def test_arguments_are_neither_changed_nor_shared(tables):
    arrays = {"y": tables["y"].to_numpy(copy=True), "genes": tables["genes"].to_numpy(copy=True)}
    data = gx.make_data(**arrays, env=tables["env"].age.to_numpy())
    assert not np.shares_memory(data.y.values, arrays["y"])
    assert not np.shares_memory(data.G.values, arrays["genes"])


def with_value(table, row, column, value):
    table = table.astype({column: object}) if isinstance(value, str) else table.copy()
    table.loc[row, column] = value
    return table


def test_missing_values_are_reported_once_each(tables):
    holes = {
        "y": tables["y"].drop("s000").mask(lambda y: y.index == "s001"),
        "env": with_value(tables["env"], "s002", "site", None),
        "genes": with_value(tables["genes"], "s003", "g4", np.nan),
    }
    with pytest.warns(gx.DataWarning) as caught:
        data = gx.make_data(**tables | holes)
    caught = [w for w in caught if w.category is gx.DataWarning]
    matched, dropped, imputed = (str(w.message) for w in caught)
    assert "Matched 119" in matched
    assert "2 of 119" in dropped and "1 in `y`" in dropped and "1 in `env` column 'site'" in dropped
    assert "1 missing values in 1 genes" in imputed
    assert {w.filename for w in caught} == {__file__}
    assert data.G.sel(sample="s003", gene="g4") == pytest.approx(tables["genes"].g4[4:].mean())
    for name, table in holes.items():
        with pytest.raises(ValueError, match=f"`{name}`.*missing='drop'"):
            gx.make_data(**tables | {name: table}, missing="raise")


def test_masked_and_nullable_values_are_missing():
    genes = np.ma.masked_equal([[0], [9], [2]], 9)
    for given_genes in (genes, pd.DataFrame({"g": [0, None, 2]}, dtype="Int64")):
        with pytest.warns(gx.DataWarning, match="Imputed 1"):
            assert gx.make_data([1, 2, 3], given_genes, [1, 5, 2]).G.values.ravel().tolist() == [
                0,
                1,
                2,
            ]


BAD = {
    "differ in length.*`y` has 119": lambda t: {"y": t["y"].to_numpy()[1:]},
    "no shared sample IDs.*'xs000'": lambda t: {"genes": t["genes"].rename(lambda s: "x" + s)},
    "no shared sample IDs.*transpose": lambda t: {"genes": t["genes"].T},
    "`env` has repeated sample IDs: 's000'": lambda t: {"env": t["env"].rename({"s001": "s000"})},
    "`genes` has no sample IDs": lambda t: {"genes": t["genes"].to_numpy(), "env": t["env"][::-1]},
    "`genes` has an infinite.*'s005'.*'g1'": lambda t: {"genes": with_value(t["genes"], "s005", "g1", np.inf)},
    "`env` has 1 missing, infinite.*'age'": lambda t: {"env": with_value(t["env"], "s005", "age", -np.inf)},
    "`y` has 120 missing, infinite": lambda t: {"y": t["y"] * np.inf},
    "named 'main'": lambda t: {"env": t["env"].rename(columns={"age": "main"})},
    "`genes` has repeated column names: 'g0'": lambda t: {"genes": t["genes"].rename(columns={"g1": "g0"})},
    "`genes` must be numeric.*'AA'": lambda t: {"genes": with_value(t["genes"], "s005", "g1", "AA")},
    "holds numbers, but.*'old'.*'s005'": lambda t: {"env": with_value(t["env"], "s005", "age", "old")},
    "holds numbers, but also '<LOD'": lambda t: {"env": t["env"].age.astype(object).mask(t["env"].age < 55, "<LOD")},
    "indexed by row number": lambda t: {k: v.set_axis(range(120) if k == "genes" else range(1, 121)) for k, v in t.items()},
    "value -127": lambda t: {"genes": t["genes"].clip(0, 2).replace(0, -127)},
    "numbers as text": lambda t: {"env": t["env"].astype(str)},
    "`y` must be numeric": lambda t: {"y": t["env"].site},
    "are for one outcome": lambda t: {"y": t["genes"], "case": 1},
    "`genes` has no columns": lambda t: {"genes": None},
    "holds timedelta": lambda t: {"env": t["env"].assign(age=pd.Timedelta(days=2))},
    "the value -9": lambda t: {"genes": (t["genes"] > 1) * 2 - 9 * (t["genes"] < 0)},
    "Did you mean 'site'": lambda t: {"reference": {"Site": "west"}},
    "Did you mean 'west'": lambda t: {"reference": {"site": "West"}},
    "`missing` must be": lambda t: {"missing": "keep"},
}  # fmt: skip


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(tables, message):
    with pytest.raises(ValueError, match=message):
        gx.make_data(**tables | BAD[message](tables))


@pytest.mark.parametrize(("levels", "message"), [(300, "limit is 200"), (600, "limit is 500")])
def test_limits(levels, message):
    with pytest.raises(ValueError, match=message):
        gx.make_data(np.arange(600), np.arange(600), [f"c{i % levels}" for i in range(600)])


def test_repeated_ids_by_choice():
    trial = pd.DataFrame({"y": [1.0, 2, 3, 4], "site": list("xxyy")}, ["a", "b", "b", "a"])
    genes = pd.DataFrame({"g": [7, 5]}, ["b", "a"])
    data = gx.make_data(trial.y, genes, trial[["site"]], repeated_ids=True)
    assert data["sample"].values.tolist() == ["a#1", "b#1", "b#2", "a#2"]
    assert data.subject.values.tolist() == ["a", "b", "b", "a"]
    assert data.G.values.ravel().tolist() == [5, 7, 7, 5]
    assert gx.make_data(trial.y, genes, {"site": trial.site}, repeated_ids=True).identical(data)
    with pytest.raises(ValueError, match="`env` has repeated"):
        gx.make_data(trial.y, genes, trial[["site"]].sort_index(), repeated_ids=True)


def test_large_genotypes_are_compact(monkeypatch):
    monkeypatch.setattr("gxe_xr.data.genotypes.storing.COMPACT_CELLS", 0)
    genes = np.array([[0.0, 1], [1, 2], [2, 2]])
    assert gx.make_data([1, 2, 3], genes, [1, 5, 2]).G.dtype == np.int8
    assert gx.make_data([1, 2, 3], genes + 0.1, [1, 5, 2]).G.dtype == np.float64


def test_sgkit_layout():
    calls = [[[0, 0], [0, 1], [1, 1]], [[1, 1], [-1, -1], [0, 1]]]
    dataset = xr.Dataset(
        {
            "call_genotype": (("variants", "samples", "ploidy"), np.array(calls, np.int8)),
            "sample_id": ("samples", ["a", "b", "c"]),
            "variant_id": ("variants", ["rs1", "."]),
            "variant_allele": (("variants", "alleles"), np.array([["A", "G"], ["T", "C"]], "S")),
            "variant_contig": ("variants", [0, 1]),
            "variant_position": ("variants", [10, 20]),
            "contig_id": ("contigs", ["1", "X"]),
        }
    )
    y = pd.Series([1.0, 2, 3], ["c", "b", "a"])
    with pytest.warns(gx.DataWarning, match="Imputed 1"):
        data = gx.make_data(y, dataset, y**2)
    assert data.G.values.tolist() == [[2, 1], [1, 1.5], [0, 2]]
    assert data.gene.values.tolist() == ["rs1", "X:20:C:T"]
    assert data.counted_allele.values.tolist() == ["G", "C"]


def test_ids_in_a_plain_coordinate_are_used(tables):
    genes = xr.DataArray(
        tables["genes"].values[::-1],
        {"sample_id": ("samples", tables["y"].index[::-1])},
        ("samples", "variants"),
    )
    np.testing.assert_array_equal(
        gx.make_data(tables["y"], genes, tables["env"]).G, tables["genes"]
    )


@pytest.mark.parametrize("sex", [pd.Categorical(["", "F", "M"]), np.array([np.nan, "F", "M"])])
def test_blank_categories_are_missing(sex):
    with pytest.warns(gx.DataWarning, match="Dropped 1"):
        assert gx.make_data([1, 2, 3], [0, 1, 2], sex).env.values.tolist() == ["E1[M]"]
