"""Whether runs of a chosen length converge, and give the probabilities of long runs.

    python examples/lengths.py [data sets]

The data are those of shapes.py with an interaction of 3.5 standard errors, so that many loci are in doubt.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from shapes import simulated

import gxe_xr as gx
from gxe_xr.model import settings_of

OPTIONS = {"scheduler": "synchronous", "progress": False}
LONG = {"warmup": 3000, "thin": 8}


def one(seed):
    warnings.simplefilter("ignore")
    data = simulated("linear", seed % 2 == 1, seed)[0].isel(sample=slice(1000))
    chosen, long = gx.sample(data, seed=1, **OPTIONS), gx.sample(data, seed=2, **OPTIONS, **LONG)
    first, second = (gx.inclusion_probability(post).values.ravel() for post in (chosen, long))
    doubtful = np.abs((first + second) / 2 - 0.5) < 0.45
    return {
        "converged": bool(gx.diagnose(chosen).converged),
        "iterations": settings_of(chosen).iterations,
        "mean difference": (first - second)[doubtful].mean(),
        "rms difference": np.sqrt(((first - second)[doubtful] ** 2).mean()),
    }


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        table = pd.DataFrame(pool.map(one, range(int(sys.argv[1]) if sys.argv[1:] else 30)))
    print(table.astype(float).agg(["mean", "sem", "median", "min", "max"]).round(4).to_string())
