"""The paper's case study: Breslow depth in TCGA skin cutaneous melanoma.

    python examples/melanoma.py DIR [--out results/melanoma] [--gene-sets FILE.gmt] [--cluster [ADDRESS]]

DIR holds clinical.csv and expression.csv.gz, from the TCGA Research Network. If its genes were
chosen for their correlation with depth, even the cross-validated errors are optimistic.
"""

import argparse
import sys
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import gxe_xr as gx

METHODS = ("RBSG-SS", "RBL-SS", "BSG-SS", "BL-SS")
PIPELINE = {"p_value": 0.001, "robust": False, "refit": True, "leads": False, "estimate": "median"}
NUMERALS = {"0": 0, "I": 1, "II": 2, "III": 3, "IV": 4, "V": 5}


def read(folder):
    clinical = pd.read_csv(folder / "clinical.csv", index_col="sample_id")
    env = pd.DataFrame(
        {
            "age": clinical.age,
            "stage": clinical.ajcc_stage.str.extract(r"(0|IV|I{1,3})")[0].map(NUMERALS),
            "sex": clinical.sex,
            "clark": clinical.clark_level.map(NUMERALS),
        }
    )
    depth = np.log(clinical.breslow_mm.where(clinical.breslow_mm > 0))
    return gx.make_data(
        depth, pd.read_csv(folder / "expression.csv.gz", index_col="sample_id"), env
    )


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}")


def fit(data, method, out):
    post = gx.sample(data, method, adjust=None, seed=1)
    show(f"{method}: leading effects", gx.summary(post, top=8).drop(columns=["mean", "sd"]))
    print(gx.diagnose(post).verdict.item())
    refitted = gx.refit(data, gx.median_probability_model(post), seed=1, progress=False)
    predicted = gx.predict(refitted, data, estimate="median")
    print(
        f"{refitted.method} refit, in sample: PMAD {gx.pmad(data.y, predicted):.3f}, PMSE "
        f"{gx.pmse(data.y, predicted):.3f}"
    )
    gx.save(post, out / f"{method}.nc")
    return gx.load(out / f"{method}.nc")


def draw_figures(post, out):
    leader = gx.summary(post).query("effect != 'main'").iloc[0]
    axes = {
        "inclusion": gx.plot_inclusion(post),
        "forest": gx.plot_forest(post),
        "gene_effect": gx.plot_gene_effect(post, leader.gene, leader.effect.split("[")[0]),
        "trace": gx.plot_trace(post)[0],
        "psrf": gx.plot_psrf(post),
    }
    for name, ax in axes.items():
        ax.figure.savefig(out / f"{name}.png", dpi=120)


def analyse(options):
    options.out.mkdir(parents=True, exist_ok=True)

    data = read(options.folder)
    screened = gx.screen(data, robust=False)
    print(
        f"{data.sizes['sample']} samples; {screened.sizes['gene']} of {data.sizes['gene']} genes "
        "pass screening."
    )
    posts = {method: fit(screened, method, options.out) for method in METHODS}
    selections = {method: gx.median_probability_model(post) for method, post in posts.items()}
    show("Shared effects", gx.overlap(selections).to_series().unstack(sort=False))

    scores = gx.cross_validate(data, METHODS, adjust=None, seed=1, **PIPELINE)
    show(
        "Five-fold cross-validation",
        scores[["pmad", "pmse", "selected"]].mean("fold").to_dataframe(),
    )

    gene_sets = options.gene_sets or next(options.folder.glob("../formats/*.gmt.gz"), None)
    if gene_sets:
        selected = {g for s in selections.values() for g in s.gene.values[s.any("effect")]}
        show("Enrichment of all methods' genes", gx.enrich(selected, gene_sets, tested=data).head())
        show(
            "Share of genes by kind of process",
            gx.regulation_profile(selections, gene_sets),
        )
    else:
        print("\nNo enrichment: give --gene-sets.")
    if find_spec("matplotlib"):
        draw_figures(posts["RBSG-SS"], options.out)
    else:
        print("\nNo figures: install matplotlib.")
    print(f"\nThe results are in {options.out}.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/melanoma"))
    parser.add_argument(
        "--gene-sets", type=Path, help="GO processes; default: ../formats/*.gmt.gz from DIR"
    )
    parser.add_argument(
        "--cluster",
        nargs="?",
        const="",
        metavar="ADDRESS",
        help="run on the dask scheduler there, or with no address on a new local cluster",
    )
    options = parser.parse_args()
    sys.stdout.reconfigure(errors="backslashreplace")  # not every encoding has every label
    # Every fit uses the active Client, if there is one.
    with nullcontext() if options.cluster is None else Client(options.cluster or None):
        analyse(options)


if __name__ == "__main__":
    main()
