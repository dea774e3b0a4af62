"""How busy `sample_many` keeps the cores, and what checkpoints cost.

python examples/benchmarks/throughput.py
"""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from distributed import Client, get_task_stream
from measuring import timed, warm_up

import gxe_xr as gx

CORES = len(os.sched_getaffinity(0))
OPTIONS = {"chains": 2, "seed": 1, "progress": False}


def on_threads(datasets, **options):
    """Return the seconds of the whole call, and the processor seconds of its worker threads."""
    before = time.process_time() - time.thread_time()
    seconds, _ = timed(gx.sample_many, datasets, scheduler="threads", **OPTIONS, **options)
    return seconds, time.process_time() - time.thread_time() - before


def on_cluster(datasets):
    """Return the seconds of the whole call, and those that workers spent in sampling tasks."""
    with Client(
        n_workers=CORES, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        gx.sample_many(dict(list(datasets.items())[:CORES]), **OPTIONS)
        with get_task_stream(client) as stream:
            seconds, _ = timed(gx.sample_many, datasets, **OPTIONS)
    spans = [
        s for task in stream.data if "run_block" in str(task["key"]) for s in task["startstops"]
    ]
    return seconds, sum(s["stop"] - s["start"] for s in spans if s["action"] == "compute")


def checkpoint_cost(datasets):
    """Return time ratios of runs with and without a checkpoint, in alternating order."""
    ratios = []
    for repeat in range(6):
        with tempfile.TemporaryDirectory() as folder:
            paths = [None, Path(folder, "checkpoint")][:: (-1) ** repeat]
            seconds = {bool(path): on_threads(datasets, checkpoint=path)[0] for path in paths}
        ratios.append(seconds[True] / seconds[False])
    return np.array(ratios)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    datasets = {i: gx.simulate(n=200, p=20, seed=i) for i in range(200)}
    warm_up()
    for name, run in [("threads", on_threads), ("a local cluster", on_cluster)]:
        seconds, busy = run(datasets)
        print(
            f"200 data sets on {name}: {seconds:.0f} s, {busy / seconds / CORES:.0%} busy",
            flush=True,
        )
    ratios = checkpoint_cost({i: datasets[i] for i in range(10)})
    print(f"With a checkpoint: time × {np.median(ratios):.3f} ({ratios.round(3)})")
