"""The time that dominance, curves and filled calls add to a fit of a given length.

python examples/benchmarks/searches.py
"""

import sys
import tempfile
import warnings
from pathlib import Path

from cohorts import write_cohort
from measuring import row, timed

import gxe_xr as gx

sys.path.insert(0, str(Path(__file__).parents[1]))
from shapes import simulated, without_searches

CHAINS = {"warmup": 512, "draws": 1500, "thin": 1, "seed": 1, "progress": False}


def array(seed):
    with tempfile.TemporaryDirectory() as folder:
        write_cohort(stem := Path(folder, "array"), 5000, 50_000, seed, missing=0.02)
        return gx.read_data(f"{stem}.bed", f"{stem}.tsv", outcome="y", env=["age", "smoker"])


DATA = {
    "500 × 100, the paper's Example 3": lambda seed: gx.simulate(3, seed=seed),
    "2,000 × 300 in human linkage": lambda seed: simulated("linear", True, seed)[0],
    "5,000 × 50,000, with 2% missing": array,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, make in DATA.items():
        ratios = []
        for seed in (1, 2, 3):
            without = without_searches(
                gx.sample(data := make(seed), **CHAINS | {"warmup": 0, "draws": 1})
            )
            gx.sample(data, **CHAINS | without | {"warmup": 0, "draws": 1})  # to compile
            seconds = [timed(gx.sample, data, **CHAINS, **own)[0] for own in ({}, without)]
            ratios.append(f"{seconds[0] / seconds[1]:.2f}")
        row(name, *ratios)
