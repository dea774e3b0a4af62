"""From a .bed to a saved posterior, beside PLINK 2's one-SNP-at-a-time scan. Linux only.

    python examples/benchmarks/arrays.py FOLDER [SAMPLESxSNPS[,OPTION=VALUE ...] ...]

Cohorts are simulated into FOLDER, once; the largest default one takes 2.5 GB. Each run is a process of
its own, timed from start to end, with its kernels already compiled.

The options are those of `write_cohort`, as in 20000x50000,weak=1000. With weak effects, only the
interactions are scored.
"""

import json
import os
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from cohorts import write_cohort
from measuring import row

import gxe_xr as gx
from gxe_xr.model.terms import is_further_part

SIZES = ["5000x50000", "20000x50000,weak=1000", "5000x50000,weak=1000,family=4,missing=0.02"]
SIZES = [f"{size},seed={seed}" for size in SIZES for seed in (1, 2, 3)] + ["20000x500000"]
TAGS = 0.5  # the r² at which a finding stands for a planted effect
FIT = """
import sys, gxe_xr as gx
stem = sys.argv[1]
data = gx.read_data(stem + ".bed", stem + ".tsv", outcome="y", env=["age", "smoker"])
gx.save(gx.sample(data, seed=1, progress=False), stem + ".nc")
"""


def measured(*command):
    """Return a process's seconds and peak gigabytes."""
    began, process = time.perf_counter(), subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed.")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9


def scan(stem):
    table, threads = f"{stem}.tsv", str(len(os.sched_getaffinity(0)))
    return measured(
        "plink2", "--bfile", stem, "--pheno", table, "--pheno-name", "y", "--covar", table,
        "--covar-name", "age", "smoker", "--glm", "interaction", "--threads", threads, "--out", stem,
    )[0]  # fmt: skip


def scored(stem, *, main):
    """Count the planted effects that a selection tags, and the selected ones that tag none."""
    post, truth = gx.load(f"{stem}.nc"), pd.read_csv(f"{stem}.csv")
    # A curve is one finding, and dominance or a curve in the planted factor stands for its interaction.
    terms = (
        pd.Series(post.effect.values).str.replace(r"^\w+\[(\w+)\].*", r"\1", regex=True).to_numpy()
    )
    chosen = gx.select(post).values & ((terms != "main") | main) & ~is_further_part(post.effect)
    (genes, effects), truth = np.nonzero(chosen), truth[(truth.effect != "main") | main]
    columns = np.append(post.indexes["gene"].get_indexer(truth.gene), genes)
    r = pd.DataFrame(open_bed(f"{stem}.bed").read((slice(None), columns))).corr().to_numpy()
    tags = r[: len(truth), len(truth) :] ** 2 > TAGS
    tags &= truth.effect.to_numpy()[:, None] == terms[effects]
    found = gx.diagnose(post)
    slow = f"{int((found.ess < 100).sum())} of {int(found.ess.count())}"
    counts = f"{tags.any(axis=1).sum()} of {len(truth)}", (~tags.any(axis=0)).sum()
    return *counts, bool(found.converged), slow, gx.model.settings_of(post).iterations


def race(folder, size):
    (shape, *more), stem = size.split(","), Path(folder, re.sub("[,=.]", "_", size))
    options = {name: json.loads(value) for name, value in (each.split("=") for each in more)}
    if not stem.with_suffix(".csv").exists():
        write_cohort(stem, *map(int, shape.split("x")), **{"seed": 1} | options)
    theirs, (seconds, peak) = scan(stem), measured(sys.executable, "-c", FIT, stem)
    times = f"{theirs:.1f}", f"{seconds:.0f}", f"{seconds / theirs:.1f}"
    row(size, *times, f"{peak:.2f}", *scored(stem, main="weak" not in options))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    gx.sample(gx.simulate(3, n=2000, p=20, seed=1), chains=1, draws=10, warmup=10, progress=False)
    many = gx.simulate(3, n=2000, p=200, seed=1)
    many["y"] = many.y + 3 * many.G[:, ::2].sum("gene")
    gx.sample(many, chains=1, draws=10, warmup=10, progress=False)
    columns = ["Size", "plink2, s", "Ours, s", "Ratio", "Peak GB"]
    row(*columns, "Found", "False", "Converged", "Effects with ESS < 100", "Iterations")
    row(*["---"] * 10)
    for size in sys.argv[2:] or SIZES:
        race(sys.argv[1], size)
