"""Fit the Steptoe × Morex barley trial, and draw the README's picture and print its table.

    python examples/readme_figure.py DIR

DIR holds the folder barley. The picture replaces docs/barley.png.
"""

import sys
from pathlib import Path

from matplotlib import pyplot

import gxe_xr as gx

PICTURE = Path(__file__).parents[1] / "docs" / "barley.png"
MARKER = "MWG858"


def read(folder):
    return gx.read_data(
        folder / "genotypes.csv",
        folder / "phenotypes.txt",
        outcome="yield",
        env="env",
        repeated_ids=True,
        marker_map=folder / "map.csv",
    )


def show(post):
    figure, axes = pyplot.subplot_mosaic("aa;bc", figsize=(9, 5.4), layout="constrained")
    gx.plot_genome(post, ax=axes["a"])
    gx.plot_locus(post, MARKER, ax=axes["b"])
    gx.plot_gene_effect(post, MARKER, "env", ax=axes["c"])
    axes["b"].set_xlabel(f"{axes['b'].get_xlabel()} (cM)")
    axes["c"].set(xlabel="Environment", ylabel="Effect on yield")
    figure.savefig(PICTURE, dpi=100)
    print(gx.diagnose(post).verdict.item())
    print(gx.loci(post).loc[:5, :"interaction[env]"].round(2).to_string())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    show(gx.sample(read(Path(sys.argv[1]) / "barley"), seed=1))
