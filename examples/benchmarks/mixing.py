"""Whether four default chains agree on real genotypes in strong linkage.

    python examples/benchmarks/mixing.py DIR [NAME ...]

DIR holds the folder mice.
"""

import sys
import warnings
from pathlib import Path

from measuring import row, timed

import gxe_xr as gx

MICE = ("mice/mice.bed", "mice/phenotypes.tsv", "hdl", ["sex", "cage_density", "litter"])
# Genotypes, phenotypes, outcome and E; then `adjust`, and the number of seeds.
CASES = {
    "mice": (*MICE, "auto", 5),
    "mice-plain": (*MICE, None, 1),
}

if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    row("Data", "Seed", "Seconds", "Passes", "Largest spread", "Least ESS")
    for name in sys.argv[2:] or CASES:
        *files, outcome, env, adjust, seeds = CASES[name]
        paths = (Path(sys.argv[1], file) for file in files)
        data = gx.read_data(*paths, outcome=outcome, env=env, repeated_ids=True)
        gx.sample(data, adjust=adjust, chains=1, draws=1, warmup=0, progress=False)  # to compile
        for seed in range(11, 11 + seeds):
            seconds, post = timed(gx.sample, data, adjust=adjust, seed=seed, progress=False)
            found = gx.diagnose(post)
            spread, ess = (
                found.inclusion_spread.max(),
                min(found.ess.min(), found.parameter_ess.min()),
            )
            row(name, seed, f"{seconds:.0f}", bool(found.converged), f"{spread:.2f}", f"{ess:.0f}")
