"""After a trial, genes are enough to predict."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import gxe_xr as gx
from gxe_xr.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*Dropped those")
SHORT = " --warmup 200 --draws 100 --thin 1 --chains 2 --seed 1 -q -o run.nc"


@pytest.fixture(autouse=True)
def plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, (line, site) = np.random.default_rng(0), np.divmod(np.arange(320), 4)
    genes = pd.DataFrame(2 * rng.integers(2, size=(90, 12))).add_prefix("m").add_prefix("L", axis=0)
    genes.to_csv("genes.csv", index_label="line")
    genes.T.assign(chrom=1)[["chrom", *genes.index]].to_csv("rows.csv", index_label="marker")
    to_bed(
        "genes.bed",
        genes.to_numpy(np.int8, copy=True),
        {"iid": list(genes.index), "sid": list(genes)},
    )
    table = pd.DataFrame({"line": genes.index[line], "site": np.array(list("ABCD"))[site]})
    table = table.assign(family=(line // 10).astype(str), rain=np.array([3, 1, 4, 2.5])[site])
    table["y"] = genes.m0.values[line] * site + rng.normal(size=320) + rng.normal(size=80)[line]
    table["y"] += 3 * rng.normal(size=8)[line // 10]
    table.to_csv("plots.csv", index=False)
    table.pivot_table("y", "line", "site").to_csv("wide.csv")
    return table


def predicted(files):
    assert main(f"predict run.nc {files} --overwrite -o out.tsv".split()) == 0
    return pd.read_csv("out.tsv", sep="\t")


@pytest.mark.parametrize(
    ("roles", "options"),
    [
        ({"env": "site", "groups": "family"}, "--env site --groups family"),
        ({"env": "rain", "groups": "site"}, "--env rain --groups site"),
        ({"env": "rain", "covariates": "site"}, "--env rain --covariates site"),
    ],
)
def test_the_command_takes_the_design_from_the_posterior(roles, options):
    assert main(f"fit genes.csv plots.csv --outcome y --repeated-ids {options}{SHORT}".split()) == 0
    data = gx.read_data("genes.csv", "plots.csv", outcome="y", repeated_ids=True, **roles)
    expected = gx.predict(gx.load("run.nc"), data, prob=0.95).to_dataframe()
    for files in ("genes.csv plots.csv", "genes.csv", "rows.csv", "genes.bed"):
        found = predicted(files)
        assert len(found) == (320 if "plots" in files else 360)
        for column in ("predicted", "lower", "upper"):
            np.testing.assert_allclose(found[column][:320], expected[column], rtol=1e-6)
        assert found.sample_trial[:320].tolist() == expected.sample_trial.tolist()


def test_a_stacked_trait_is_stacked_again(plots):
    assert main(f"fit genes.csv wide.csv --outcome y --stack A B C D{SHORT}".split()) == 0
    found = predicted("genes.csv wide.csv").set_index(["subject", "sample_trial"]).predicted
    assert len(found) == 320
    assert np.corrcoef(found[list(zip(plots.line, plots.site, strict=True))], plots.y)[0, 1] > 0.9


def test_what_is_an_individuals_own_is_not_made_up(capsys):
    fit = "fit genes.csv plots.csv --outcome y --repeated-ids --env site --covariates family"
    assert main(f"{fit}{SHORT}".split()) == 0
    assert main(["predict", "run.nc", "genes.csv"]) == 1
    assert "no covariate column 'family'" in capsys.readouterr().err
