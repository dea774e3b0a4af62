"""Rerun the paper's simulations, and set them beside its tables.

    python examples/reproduce_paper.py FOLDER [--genotypes mice.bed] [--parts main null]

FOLDER keeps finished replicates, so a stopped run resumes, and gets validation.csv, with a row for each
cell of these parts. Example 4 needs a PLINK file with at least 1,000 individuals and 100 SNPs. The
paper's figures are from Ren et al. (2023).
"""

import argparse
import json
from pathlib import Path

import pandas as pd
from bed_reader import open_bed

import gxe_xr as gx

PAPER = pd.read_csv(Path(__file__).with_name("paper_tables.csv"), index_col=[0, 1, 2])
PAPER_SENSITIVITY = {
    (0.5, 0.5): (21.31, 1.71, 2.19),
    (1, 1): (21.66, 1.32, 2.17),
    (2, 2): (21.13, 1.47, 2.18),
    (1, 5): (20.82, 1.38, 2.17),
    (5, 1): (21.58, 2.22, 2.19),
}
PARTS = ("main", "others", "examples", "sensitivity", "null", "length")
SCORES = ["tp", "fp", "pred"]
COLUMNS = ["part", "example", "error", "method", "prior", "replicates", "iterations", *SCORES]
COLUMNS += [f"{name}_sd" for name in SCORES] + [f"paper_{name}" for name in SCORES]
COLUMNS += ["within_bounds"]
SEED = 2023
# RBSG-SS's 100-replicate cells run the paper's 15,000 iterations. The `length` part compares the two.
LENGTHS = {"full": {}, "short": {"warmup": 1500, "draws": 1500, "thin": 3}}


def study(options, name, length="short", **arguments):
    scores = gx.simulation_study(
        seed=SEED,
        scheduler=options.scheduler,
        checkpoint=options.folder / f"{name}-{length}.checkpoint",
        **LENGTHS[length],
        **arguments,
    )
    rows = scores[SCORES].rename(model="method").to_dataframe()
    cells = rows.groupby(["example", "error", "method"], sort=False)
    settings = json.loads(scores.settings)
    iterations = settings["warmup"] + settings["draws"] * settings["thin"]
    table = cells.mean().join(cells.std(), rsuffix="_sd")
    return table.assign(replicates=cells.size(), iterations=iterations)


def mistakes(scores):
    return 25 - scores["tp"] + scores["fp"]


def verdict(ours, paper):
    limits = {
        "mistakes": (mistakes(ours), mistakes(paper) + max(paper.tp_sd + paper.fp_sd, 1)),
        "error": (ours.pred, paper.pred + paper.pred_sd),
    }
    misses = [f"{name} {x:.2f} > {limit:.2f}" for name, (x, limit) in limits.items() if x > limit]
    return "; ".join(misses) or "yes"


def compared(cells):
    verdicts = [verdict(ours, PAPER.loc[cell]) for cell, ours in cells.iterrows()]
    return cells.join(PAPER[SCORES].add_prefix("paper_")).assign(within_bounds=verdicts)


def main_method(options):
    cells = study(options, "paper", "full", methods="RBSG-SS", replicates=5 * options.replicates)
    ours, paper = (mistakes(table).mean() for table in (cells, PAPER.loc[cells.index]))
    print(f"Mistakes, averaged over the five errors: {ours:.2f}, and {paper:.2f} in the paper.")
    return compared(cells)


def other_methods(options):
    return compared(study(options, "paper", methods=gx.METHODS[1:], replicates=options.replicates))


def other_examples(options):
    arguments = {"examples": [2, 3], "methods": gx.METHODS[:6], "replicates": options.replicates}
    if options.genotypes:
        with open_bed(options.genotypes) as bed:
            arguments |= {"examples": [2, 3, 4], "genotypes": bed.read(slice(100))}
    return compared(study(options, "paper", **arguments))


def sensitivity(options):
    tables = []
    for pair, paper in PAPER_SENSITIVITY.items():
        variants = {
            "pi0": gx.Priors(gene_inclusion=pair),
            "pi0 and pi1": gx.Priors(gene_inclusion=pair, effect_inclusion=pair),
        }
        theirs = {f"paper_{name}": value for name, value in zip(SCORES, paper, strict=True)}
        for i, (name, priors) in enumerate(variants.items()):
            cells = study(
                options, f"sensitivity-{i}-{pair[0]}-{pair[1]}",
                errors=2, methods="RBSG-SS", replicates=options.replicates, priors=priors,
            )  # fmt: skip
            tables.append(cells.assign(prior=f"Beta{pair} on {name}", **theirs))
    return pd.concat(tables)


def null(options):
    tables = []
    for method in gx.METHODS:
        replicates, length = options.replicates, "short"
        if method == "RBSG-SS":
            replicates, length = 5 * replicates, "full"
        arguments = {"errors": [1, 4], "methods": method, "replicates": replicates, "effects": 0}
        tables.append(study(options, "null", length, **arguments))
    return pd.concat(tables)[["replicates", "iterations", "fp"]]


def length(options):
    arguments = {"errors": 2, "replicates": options.replicates}
    return pd.concat(study(options, "paper", name, **arguments) for name in LENGTHS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--genotypes", type=Path, help="a PLINK .bed file, for Example 4")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--replicates", type=int, default=20, help="RBSG-SS gets five times as many"
    )
    parser.add_argument("--scheduler", default="threads")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    steps = (main_method, other_methods, other_examples, sensitivity, null, length)
    tables = []
    for part, step in zip(PARTS, steps, strict=True):
        if part in options.parts:
            # pandas would read "null" as a missing value.
            table = step(options).reset_index().assign(part=part.replace("null", "no effects"))
            tables.append(table.reindex(columns=COLUMNS))
            print(tables[-1].dropna(axis=1, how="all").round(2).to_string(index=False), end="\n\n")
            pd.concat(tables).to_csv(
                options.folder / "validation.csv", index=False, float_format="%.2f"
            )
