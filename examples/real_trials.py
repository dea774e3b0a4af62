"""What adjust="auto" keeps on real data: barley's and maize's loci, and prediction in mice.

    python examples/real_trials.py DIR

DIR holds the folders barley, drops and mice.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from calibration import real

import gxe_xr as gx

OPTIONS = {"seed": 1, "progress": False}
KINSHIP = {"with": ["noise", "curvature", "kinship"], "without": ["noise", "curvature"]}


def loci(folder, name):
    post = gx.sample(real(folder, name), adjust="auto", **OPTIONS)
    print(f"\n{name}: {post.choice}\n{gx.diagnose(post).verdict.item()}")
    print(
        f"The largest spread between chains is {float(gx.diagnose(post).inclusion_spread.max()):.2f}."
    )
    table, sets = gx.summary(post), gx.credible_sets(post).drop(columns="genes")
    print(f"Selected effects by gene: {table[table.selected].gene.value_counts().to_dict()}")
    if "position" in post.coords:
        leads = post.sel(gene=sets.lead.to_list())
        print(sets.assign(chromosome=leads.chromosome, position=leads.position).to_string())
        near = (post.chromosome == "6") & (np.abs(post.position - 18.8e6) < 0.5e6)
        held = (post.beta.isel(gene=near.values, effect=0) != 0).any("gene").mean("draw").values
        print(f"A main effect at 18.3 to 19.3 Mb of chromosome 6, by chain: {held.round(2)}")


def mouse_weight(folder):
    options = {
        "folds": 5,
        "likelihood": "student",
        "warmup": 600,
        "draws": 600,
        "thin": 1,
        "p_value": None,
        "refit": False,
    }
    for name, adjust in KINSHIP.items():
        scores = gx.cross_validate(
            real(folder, "mice"), "RBSG-SS", adjust=adjust, **options, **OPTIONS
        )
        print(
            f"\nMouse weight {name} "
            f"kinship\n{scores[['pmad', 'pmse', 'selected']].mean('fold').to_dataframe().round(3)}"
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    loci(Path(sys.argv[1]), "maize")
    mouse_weight(Path(sys.argv[1]))
    loci(Path(sys.argv[1]), "barley")
