"""Effective samples a second of the twelve methods against roben; two cores against one; and start-up.

    python examples/benchmarks/speed.py DIR [METHOD ...]

DIR holds gxe_large.csv.gz, and gxe_large_rbsg_ss.csv with the true effects. Two single-threaded fits
run at a time, be they roben's or ours. Ours run for this processor and for the oldest one with AVX2,
and take the median of three timings. The cells go to results/speed.csv.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from measuring import ITERATIONS, ONE_CHAIN, has_roben, one_core, run_roben, timed

import gxe_xr as gx

TARGETS = {"native": {}, "haswell": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}}


def data_sets(folder):
    """Return each data set, and which of its cells are true."""
    path = Path(folder, "gxe_large.csv.gz")
    env, covariates = [f"E{i}" for i in range(1, 6)], [f"clin{i}" for i in range(1, 4)]
    theirs = gx.read_data(path, path, outcome="y", env=env, covariates=covariates)
    truth = pd.read_csv(path.with_name("gxe_large_rbsg_ss.csv")).truth.to_numpy()
    ours = {f"Error {error}": gx.simulate(1, error, seed=1) for error in (1, 4)}
    return {"GxE_large": (theirs, truth != 0)} | {
        name: (data, data.true_beta.values.ravel() != 0) for name, data in ours.items()
    }


def cell(name, method, sampler, seconds, draws):
    """Describe (draw, effect) by its median bulk ESS. An effect that never moves has none."""
    moving = draws[:, np.ptp(draws, axis=0) > 0]
    ess = np.median(array_stats.ess(moving.T[:, None, :], method="bulk"))
    return {"data": name, "method": method, "sampler": sampler, "seconds": seconds, "ess": ess}


def ours(folder, methods, target):
    for name, (data, is_true) in data_sets(folder).items():
        for method in methods:
            gx.sample(data, method, adjust=None, draws=10, warmup=10, **ONE_CHAIN)
            if not target:  # only compiling
                continue
            # roben keeps every draw, so the effective sample sizes are compared without thinning.
            options = {"adjust": None, "draws": ITERATIONS // 2, "thin": 1, **ONE_CHAIN}
            seconds, posts = zip(
                *(timed(gx.sample, data, method, **options) for _ in range(3)), strict=True
            )
            draws = posts[0].beta.values.reshape(-1, len(is_true))[:, is_true]
            yield cell(name, method, target, np.median(seconds), draws)


def against_roben(folder, methods):
    def peer(name, method):
        data, is_true = every[name]
        seconds, draws = run_roben(data, method)
        return cell(name, method, "roben", seconds, draws[:, is_true])

    def compiled_for(target, timing=True):
        env = (
            os.environ
            | TARGETS[target]
            | {"OPENBLAS_NUM_THREADS": "1", "SPEED_TARGET": target * timing}
        )
        return json.loads(
            subprocess.check_output([sys.executable, __file__, folder, *methods], env=env)
        )

    every = data_sets(folder)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda target: compiled_for(target, timing=False), TARGETS))
        cells = [each for part in pool.map(compiled_for, TARGETS) for each in part]
        fits = [(name, method) for method in methods for name in every] * has_roben()
        cells += pool.map(lambda fit: peer(*fit), fits)
    Path("results").mkdir(exist_ok=True)
    (table := pd.DataFrame(cells)).round(2).to_csv("results/speed.csv", index=False)
    table["rate"] = table.ess / table.seconds
    rates = table.pivot(index=["method", "data"], columns="sampler", values="rate")
    rates = rates[list(TARGETS)].div(rates.get("roben", 1), axis=0)
    print(rates.unstack().loc[list(methods)].round().to_string(), flush=True)


def two_cores(data):
    options, ratios = {"adjust": None, "seed": 1, "progress": False}, []
    for _ in range(5):
        with one_core():
            alone, _ = timed(gx.sample, data, scheduler="synchronous", **options)
        ratios.append(alone / timed(gx.sample, data, scheduler="threads", **options)[0])
    print(
        f"Four chains, threads against one core: {np.median(ratios):.2f}× ({np.round(ratios, 2)})"
    )


def start_up():
    command = [sys.executable, Path(__file__).parents[1] / "quickstart.py"]
    with tempfile.TemporaryDirectory() as cache:
        options = {
            "env": os.environ | {"NUMBA_CACHE_DIR": cache},
            "capture_output": True,
            "check": True,
        }
        cold, warm = (timed(subprocess.run, command, **options)[0] for _ in range(2))
    print(f"The quickstart: {cold:.1f} s with compiling, then {warm:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    folder, *chosen = sys.argv[1:]
    if "SPEED_TARGET" in os.environ:
        print(json.dumps(list(ours(folder, chosen, os.environ["SPEED_TARGET"]))))
    else:
        against_roben(folder, chosen or gx.METHODS)
        if not chosen:
            two_cores(data_sets(folder)["GxE_large"][0])
            start_up()
