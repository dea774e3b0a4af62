"""Rerun the paper's simulations, and print them in Markdown beside its tables.

    python examples/reproduce_paper.py FOLDER [--genotypes mice.bed] [--parts main null]

FOLDER keeps finished replicates, so a stopped run resumes. Example 4 needs a PLINK file with at
least 1,000 individuals and 100 SNPs. The paper's figures are from Ren et al. (2023).
"""

import argparse
from pathlib import Path

import pandas as pd
from bed_reader import open_bed

import gxe_xr as gx

PAPER = pd.read_csv(Path(__file__).with_name("paper_tables.csv"), index_col=[0, 1, 2])
PAPER_SENSITIVITY = {
    (0.5, 0.5): "21.31 / 1.71 / 2.19",
    (1, 1): "21.66 / 1.32 / 2.17",
    (2, 2): "21.13 / 1.47 / 2.18",
    (1, 5): "20.82 / 1.38 / 2.17",
    (5, 1): "21.58 / 2.22 / 2.19",
}
PARTS = ("main", "others", "examples", "sensitivity", "null", "length")
SCORES = ["tp", "fp", "pred"]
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
    return scores[SCORES].to_dataframe().groupby(["example", "error", "method"], sort=False)


def show(title, rows):
    print(f"\n### {title}\n")
    print("| " + " | ".join(rows[0]) + " |\n|" + "---|" * len(rows[0]))
    for row in rows:
        print("| " + " | ".join(map(str, row.values())) + " |")


def triple(scores):
    return " / ".join(f"{scores[name]:.2f}" for name in SCORES)


def mistakes(scores):
    return 25 - scores["tp"] + scores["fp"]


def verdict(ours, paper):
    limits = {
        "mistakes": (mistakes(ours), mistakes(paper) + max(paper.tp_sd + paper.fp_sd, 1)),
        "error": (ours.pred, paper.pred + paper.pred_sd),
    }
    misses = [f"{name} {x:.2f} > {limit:.2f}" for name, (x, limit) in limits.items() if x > limit]
    return "; ".join(misses) or "yes"


def compare(title, cells):
    rows = [
        {
            "Example": cell[0],
            "Error": cell[1],
            "Method": cell[2],
            "TP / FP / error": triple(ours),
            "sd": triple(cells.std().loc[cell]),
            "Paper": triple(PAPER.loc[cell]),
            "Within bounds": verdict(ours, PAPER.loc[cell]),
        }
        for cell, ours in cells.mean().iterrows()
    ]
    show(f"{title}, {cells.size().iloc[0]} replicates", rows)


def main_method(options):
    cells = study(options, "paper", "full", methods="RBSG-SS", replicates=5 * options.replicates)
    compare("RBSG-SS in Example 1", cells)
    ours, paper = (
        mistakes(table).mean() for table in (cells.mean(), PAPER.loc[cells.mean().index])
    )
    print(f"\nMistakes, averaged over the five errors: {ours:.2f}, and {paper:.2f} in the paper.")


def other_methods(options):
    cells = study(options, "paper", methods=gx.METHODS[1:], replicates=options.replicates)
    compare("The other methods in Example 1", cells)


def other_examples(options):
    arguments = {"examples": [2, 3], "methods": gx.METHODS[:6], "replicates": options.replicates}
    if options.genotypes:
        with open_bed(options.genotypes) as bed:
            arguments |= {"examples": [2, 3, 4], "genotypes": bed.read(slice(100))}
    compare("Spike-and-slab methods in the other examples", study(options, "paper", **arguments))


def sensitivity(options):
    rows = []
    for pair, paper in PAPER_SENSITIVITY.items():
        variants = {
            "On π0": gx.Priors(gene_inclusion=pair),
            "On π0 and π1": gx.Priors(gene_inclusion=pair, effect_inclusion=pair),
        }
        rows.append({"Prior": f"Beta{pair}"})
        for i, (name, priors) in enumerate(variants.items()):
            cells = study(
                options, f"sensitivity-{i}-{pair[0]}-{pair[1]}",
                errors=2, methods="RBSG-SS", replicates=options.replicates, priors=priors,
            )  # fmt: skip
            rows[-1][name] = triple(cells.mean().iloc[0])
        rows[-1]["Paper"] = paper
    show(f"Sensitivity of RBSG-SS in Example 1, Error 2, {options.replicates} replicates", rows)


def null(options):
    rows = []
    for method in gx.METHODS:
        replicates, length = options.replicates, "short"
        if method == "RBSG-SS":
            replicates, length = 5 * replicates, "full"
        arguments = {"errors": [1, 4], "methods": method, "replicates": replicates, "effects": 0}
        cells = study(options, "null", length, **arguments)
        means = {f"Error {cell[1]}": f"{fp:.2f}" for cell, fp in cells.mean().fp.items()}
        rows.append({"Method": method, "Replicates": replicates, **means})
    show("Effects selected per data set when none is true", rows)


def length(options):
    arguments = {"errors": 2, "replicates": options.replicates}
    full, short = (study(options, "paper", name, **arguments).mean() for name in LENGTHS)
    rows = [
        {"Method": cell[2], "15,000": triple(full.loc[cell]), "6,000": triple(short.loc[cell])}
        for cell in full.index
    ]
    show(f"Iterations, on the same {options.replicates} data sets of Example 1, Error 2", rows)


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
    for part, step in zip(PARTS, steps, strict=True):
        if part in options.parts:
            step(options)
