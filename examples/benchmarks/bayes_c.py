"""Effective samples a second on a polygenic trait, beside BGLR's BayesC. Rscript needs that package.

    python examples/benchmarks/bayes_c.py

Each has one chain on one core, and keeps every draw of its second half. BayesC is told the true share of
SNPs with an effect, and fits main effects alone, which is a third of our columns.
"""

import os
import subprocess
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from cohorts import write_cohort
from measuring import ONE_CHAIN, row, timed

import gxe_xr as gx

N, P, WEAK, ITERATIONS = 5000, 10_000, 200, 6000


def bayes_c(folder, data):
    """Return the seconds, and the main effects as (draw, SNP)."""
    data.G.values.T.astype(np.int8).tofile(folder / "genes.bin")
    pd.DataFrame(np.column_stack([data.y, data.E])).to_csv(folder / "samples.csv", index=False)
    command = ["Rscript", Path(__file__).with_suffix(".R"), folder, P, ITERATIONS, WEAK / P]
    printed = subprocess.check_output(
        map(str, command), env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    return float(printed), np.fromfile(folder / "effects.bin").reshape(-1, P)


def ours(data):
    half = {"warmup": ITERATIONS // 2, "draws": ITERATIONS // 2, "thin": 1}
    seconds, post = timed(gx.sample, data, **half, **ONE_CHAIN)
    return seconds, post.beta.isel(chain=0, effect=0).values


def ess(draws):
    return array_stats.ess(draws.T[:, None, :], method="bulk")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as pool:
        write_cohort(stem := Path(scratch, "cohort"), N, P, seed=1, weak=WEAK)
        data = gx.read_data(f"{stem}.bed", f"{stem}.tsv", outcome="y", env=["age", "smoker"])
        gx.sample(data, warmup=5, draws=5, **ONE_CHAIN)  # compiles
        theirs = pool.submit(bayes_c, Path(scratch), data)
        found = {"Ours": ours(data), "BayesC": theirs.result()}
    judged = np.mean([(draws != 0).mean(axis=0) for _, draws in found.values()], axis=0) >= 0.2
    judged &= np.all([np.ptp(draws, axis=0) > 0 for _, draws in found.values()], axis=0)
    row(
        "",
        "Seconds",
        "Included effects",
        "Their number's ESS/s",
        "Effects' ESS/s, median",
        "Lowest tenth",
    )
    for name, (seconds, draws) in found.items():
        size = (draws != 0).sum(axis=1, keepdims=True).astype(float)
        rates = np.array([*ess(size), *np.quantile(ess(draws[:, judged]), [0.5, 0.1])]) / seconds
        row(name, round(seconds), round(size.mean()), *rates.round(2))
