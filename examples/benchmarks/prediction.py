"""Prediction in three real trials, beside BGLR on the same folds.

    python examples/benchmarks/prediction.py DIR [--data sorghum drops soynam] [--schemes lines ...]

DIR holds the folders sorghum, drops and soynam, and Rscript needs the package BGLR. Each finished run is
a line of results/prediction.jsonl, so the same command resumes.

Both get the trial and one index. For sorghum that is the published one. The others have no weather, so it
is the trial's mean yield, as in Finlay and Wilkinson's regression; it gives away a new trial's mean, to
both alike. Of soynam, the first three families are used, in the 7 trials of 2012 that have all three.

BGLR has ridge terms for the line, the markers, and both times the index. The markers enter as all their
principal components, which is the same model. The trials' means are taken out first, since they would
inflate its priors, and a new trial's is their regression on the index. It is run with one residual variance
and with one for each trial, and gets the better score.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gxe_xr as gx
from gxe_xr.data.trial_design import codes, values_of
from gxe_xr.studies.folds import assign_folds

sys.path.insert(0, str(Path(__file__).parents[1]))
import sorghum
from calibration import completed

CHAIN = {"warmup": 400, "draws": 600, "thin": 1, "seed": 1, "progress": False}
BGLR_ITERATIONS = 1500
SCHEMES = ["lines", "cells", "trial", "both"]
TOOLS = ["ours", "BGLR equal", "BGLR unequal"]


def read(folder, name):
    """Return the data, whose last E is the index, and the trial's name."""
    if name == "sorghum":
        return sorghum.read(folder / name, sorghum.weather(folder / name)), "env_code"
    if name == "drops":
        plots = pd.read_csv(folder / "drops/phenotypes.tsv", sep="\t")
        plots = plots.rename(
            columns={"Variety_ID": "line", "Experiment": "trial", "grain.yield": "y"}
        )
    else:
        plots = pd.read_csv(folder / "soynam/plots.csv.gz").dropna(subset="yield")
        plots = plots.rename(columns={"strain": "line", "environ": "trial", "yield": "y"})
        plots = plots[plots.family.isin([2, 3, 4]) & plots.trial.str.endswith("2012")]
        plots = plots[plots.groupby("trial").family.transform("nunique") == 3]
    plots["index"] = plots.groupby("trial").y.transform("mean")
    with tempfile.TemporaryDirectory() as scratch:
        plots[["line", "trial", "index", "y"]].to_csv(path := Path(scratch) / "p.csv", index=False)
        named = {"outcome": "y", "env": ["trial", "index"], "repeated_ids": True}
        return gx.read_data(folder / name / f"{name}.bed", path, **named), "trial"


def bglr(data, trial, folds, variances):
    """Return each sample's prediction from the fold that holds it out."""
    first, line = np.unique(data.subject.values, return_index=True, return_inverse=True)[1:]
    genes = data.G[first].values.astype(float)
    genes = genes[:, genes.std(axis=0) > 0]
    genes = (genes - genes.mean(axis=0)) / genes.std(axis=0)
    values, vectors = np.linalg.eigh(genes @ genes.T / genes.shape[1])
    scores = vectors[:, values > 1e-8] * np.sqrt(values[values > 1e-8])
    plots = {
        "y": data.y.values,
        "line": line + 1,
        "trial": trial + 1,
        "index": data.E.values[:, -1],
    }
    learnt = np.transpose([folds.masks(fold)[0] for fold in range(folds.of_sample.max() + 1)])
    with tempfile.TemporaryDirectory() as scratch:
        for name, table in {"scores": scores, "plots": plots, "learnt": learnt.astype(int)}.items():
            pd.DataFrame(table).to_csv(Path(scratch) / f"{name}.csv", index=False)
        script = Path(__file__).with_name("bglr.R")
        subprocess.run(["Rscript", script, scratch, str(BGLR_ITERATIONS), variances], check=True)
        return pd.read_csv(Path(scratch) / "predicted.csv").to_numpy()[
            range(len(line)), folds.of_sample
        ]


def run(folder, name, scheme, tool):
    warnings.simplefilter("ignore")
    data, factor = read(folder, name)
    leave_out = dict(zip(SCHEMES, [None, "cells", factor, ["subject", factor]], strict=True))[
        scheme
    ]
    split = {"leave_out": leave_out, "folds": {"trial": None, "both": 2}.get(scheme, 5)}
    folds = assign_folds(data, *split.values(), CHAIN["seed"], None)
    trial = codes(values_of(data, "env")[factor])
    if tool == "ours":
        options = split | CHAIN
        ours = gx.cross_validate(data, "RBSG-SS", scheduler="synchronous", **options)
        assert np.array_equal(folds.of_sample, ours.sample_fold)
        predicted = ours.predicted.sel(model="RBSG-SS").values
    else:
        predicted = bglr(data, trial, folds, tool.removeprefix("BGLR "))
    table = pd.DataFrame({"y": data.y.values, "predicted": predicted})
    within = table.groupby([trial, folds.of_sample]).apply(lambda own: own.y.corr(own.predicted))
    found = {
        "r": within.groupby(level=0).mean().to_list(),
        "RMSE": gx.pmse(data.y.values, predicted) ** 0.5,
    }
    return {"data": name, "scheme": scheme, "tool": tool} | found


def compared(rows):
    """Set ours beside BGLR's best, with a standard error from the differences by trial."""
    r = pd.DataFrame(dict(zip(rows.tool, rows.r, strict=True)))
    best, errors = r.drop(columns="ours").mean().idxmax(), rows.set_index("tool").RMSE
    found = {"r": r.ours.mean(), "BGLR's r": r[best].mean(), "se": (r.ours - r[best]).sem()}
    return pd.Series(found | {"RMSE": errors["ours"], "BGLR's RMSE": errors.drop("ours").min()})


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", nargs="+", default=["sorghum", "drops", "soynam"])
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=SCHEMES)
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=TOOLS)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/prediction.jsonl"))
    options = parser.parse_args()
    wanted = itertools.product(options.data, options.schemes, options.tools)
    rows = completed(
        run, options.folder, wanted, ("data", "scheme", "tool"), options.out, options.workers
    )
    cells = (
        pd.DataFrame(rows).groupby(["data", "scheme"]).filter(lambda own: len(own) == len(TOOLS))
    )
    print(cells.groupby(["data", "scheme"]).apply(compared).round(3).to_string())


if __name__ == "__main__":
    main()
