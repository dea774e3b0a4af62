"""What the default model keeps on real data: the loci of three trials, and prediction in mice.

    python examples/real_trials.py DIR [barley sorghum maize mice]

DIR holds the folders barley, sorghum, drops and mice. Each trial has two default fits, with the first and
the last trial as the reference, and with different seeds. The loci of both are measured in both.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import TRIALS, real

import gxe_xr as gx

KINSHIP = {"with": ["noise", "curvature", "kinship"], "without": ["noise", "curvature"]}
# Chromosome, and the ends of a window in the map's units.
PUBLISHED = {
    "barley": {"MWG858": ("2", 35, 45)},
    "sorghum": {
        "Ma1": ("6", 39e6, 45e6),
        "Ma6": ("6", 0, 2e6),
        "FT": ("10", 1.5e6, 4.5e6),
        "ELF3": ("9", 57e6, 61e6),
    },
    "maize": {"the QTL": ("6", 18.3e6, 19.3e6)},
}


def mapped(folder, name, reference=None):
    data = real(folder, name, reference)
    if name == "maize":
        return data
    if name == "barley":
        places = pd.read_csv(folder / "barley/map.csv", index_col=0).loc[data.gene.values].values
    else:
        places = np.array([gene[1:].split("_") for gene in data.gene.values])
    chromosome, position = places[:, 0].astype(int).astype(str), places[:, 1].astype(float)
    return data.assign_coords(chromosome=("gene", chromosome), position=("gene", position))


def chances(post, genes):
    """Return the probabilities that these genes hold any effect, a main effect and an interaction."""
    held = (post.beta.sel(gene=list(genes)).values != 0).any(axis=2)
    return np.mean([held.any(axis=2), held[..., 0], held[..., 1:].any(axis=2)], axis=(1, 2))


def fit(data, name, seed):
    start = time.perf_counter()
    post = gx.sample(data, seed=seed, progress=False)
    found, table = gx.diagnose(post), gx.loci(post, min_probability=0.5)
    print(f"\n{name}, {time.perf_counter() - start:.0f} s. {post.choice}\n{found.verdict.item()}")
    ess = min(found.ess.min(), found.parameter_ess.min())
    print(f"Spread {float(found.inclusion_spread.max()):.2f}, least ESS {float(ess):.0f}")
    print(table.drop(columns="genes").round(2).to_string())
    for locus, (chromosome, low, high) in PUBLISHED[name].items():
        near = (post.chromosome == chromosome) & (low <= post.position) & (post.position <= high)
        print(f"{locus}: any, main, interaction {chances(post, post.gene.values[near]).round(2)}")
    return post


def trial(folder, name):
    first = fit(data := mapped(folder, name), name, 1)
    last = fit(mapped(folder, name, data.env.values[-1].split("[")[1][:-1]), name, 2)
    loci = pd.concat([gx.loci(first), gx.loci(last)])
    moved = [np.abs(chances(first, genes) - chances(last, genes)).max() for genes in loci.genes]
    print(f"The reference moves {loci.lead.iloc[np.argmax(moved)]} most, by {max(moved):.2f}.")


def mouse_weight(folder):
    short = {"warmup": 600, "draws": 600, "thin": 1, "seed": 1, "progress": False}
    options = {"folds": 5, "likelihood": "student"}
    for name, adjust in KINSHIP.items():
        scores = gx.cross_validate(
            real(folder, "mice"), "RBSG-SS", adjust=adjust, **options, **short
        )
        means = scores[["pmad", "pmse", "selected"]].mean("fold").to_dataframe().round(3)
        print(f"\nMouse weight {name} kinship\n{means}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    for chosen in sys.argv[2:] or [*TRIALS, "mice"]:
        mouse_weight(Path(sys.argv[1])) if chosen == "mice" else trial(Path(sys.argv[1]), chosen)
