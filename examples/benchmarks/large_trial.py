"""Default chains on the soybean trial SoyNAM: 5,143 lines in 18 environments, with 56,614 yields.

    python examples/benchmarks/large_trial.py DIR

DIR holds the folder soynam.
"""

import sys
import warnings
from pathlib import Path

from measuring import timed

import gxe_xr as gx

OPTIONS = {"seed": 1, "progress": False}


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1], "soynam")
    named = {"outcome": "yield", "env": "environ", "groups": "family", "id_column": "strain"}
    data = gx.read_data(folder / "soynam.bed", folder / "plots.csv.gz", repeated_ids=True, **named)
    seconds, post = timed(gx.sample, data, **OPTIONS)
    found, table = gx.diagnose(post), gx.loci(post)
    print(f"{seconds:.0f} s. {found.verdict.item()}")
    print(
        f"{int((found.ess < 100).sum())} of {int(found.ess.count())} effects have an ESS below 100"
    )
    print("Loci above 0.9:", (table[["main", "interaction[environ]"]] > 0.9).sum().to_dict())
    Path("results").mkdir(exist_ok=True)
    gx.save(post, "results/soynam.nc")
