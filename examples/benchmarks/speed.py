"""The twelve methods against roben, on its GxE_large data; two cores against one; and start-up.

    python examples/benchmarks/speed.py DIR

DIR holds gxe_large.csv.gz, and gxe_large_rbsg_ss.csv with the true effects.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from measuring import ITERATIONS, ONE_CHAIN, has_roben, one_core, row, run_roben, timed, warm_up

import gxe_xr as gx

REPEATS = 3
FIRST_DRAW = """
import time, gxe_xr as gx
gx.sample(gx.simulate({example}, seed=1), chains=1, warmup=0, draws=1, progress=False)
print(time.time())
"""


def median_time(function, *arguments, **options):
    runs = [timed(function, *arguments, **options) for _ in range(REPEATS)]
    return np.median([seconds for seconds, _ in runs]), runs[0][1]


def ess(draws):
    """Return the median and the minimum bulk ESS of (draw, effect)."""
    each = array_stats.ess(draws.T[:, None, :], method="bulk")
    return np.array([np.median(each), each.min()])


def against_roben(data, is_true):
    row("Method", "Seconds", "ESS/s", "roben: seconds", "roben: ESS/s", "Time ratio", "ESS/s ratio")
    row(*["---"] * 7)
    for method in gx.METHODS:
        seconds, _ = median_time(gx.sample, data, method, **ONE_CHAIN)
        # roben keeps every draw, so the effective sample sizes are compared without thinning.
        unthinned, post = median_time(
            gx.sample, data, method, draws=ITERATIONS // 2, thin=1, **ONE_CHAIN
        )
        ours = ess(post.beta.values.reshape(ITERATIONS // 2, -1)[:, is_true]) / unthinned
        their_seconds, theirs = np.nan, np.full(2, np.nan)
        if has_roben():
            their_seconds, draws = run_roben(data, method)
            theirs = ess(draws[:, is_true]) / their_seconds
        rates = ["{:.0f} ({:.0f})".format(*pair) for pair in (ours, theirs, ours / theirs)]
        ratio = f"{their_seconds / seconds:.1f}"
        row(method, f"{seconds:.2f}", rates[0], f"{their_seconds:.1f}", rates[1], ratio, rates[2])


def two_cores(data):
    options, ratios = {"seed": 1, "progress": False}, []
    for _ in range(5):
        with one_core():
            alone, _ = timed(gx.sample, data, scheduler="synchronous", **options)
        ratios.append(alone / timed(gx.sample, data, scheduler="threads", **options)[0])
    print(
        f"\nFour chains, threads against one core: {np.median(ratios):.2f}× ({np.round(ratios, 2)})"
    )


def start_up():
    for example, kind in [(1, "uncorrelated"), (3, "correlated")]:
        with tempfile.TemporaryDirectory() as cache:
            command, seconds = [sys.executable, "-c", FIRST_DRAW.format(example=example)], []
            for _ in range(2):
                began = time.time()
                printed = subprocess.check_output(
                    command, env=os.environ | {"NUMBA_CACHE_DIR": cache}
                )
                seconds.append(float(printed) - began)
        print(
            f"To the first draw, {kind} genes: {seconds[0]:.1f} s compiling, then {seconds[1]:.1f} s"
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    path = Path(sys.argv[1], "gxe_large.csv.gz")
    env, covariates = [f"E{i}" for i in range(1, 6)], [f"clin{i}" for i in range(1, 4)]
    data = gx.read_data(path, path, outcome="y", env=env, covariates=covariates)
    is_true = pd.read_csv(path.with_name("gxe_large_rbsg_ss.csv")).truth.to_numpy() != 0
    warm_up()
    with one_core():
        against_roben(data, is_true)
    two_cores(data)
    start_up()
