"""Watch a local adaptive cluster of 8-thread workers grow under 40 chains.

python examples/benchmarks/adaptive.py [--sleep]

On a machine with few cores, the threads slow each other, and that alone makes the cluster grow. With
--sleep, each block sleeps for as long as it would run on a core of its own.
"""

import sys
import time

import numpy as np
from distributed import Client, LocalCluster

import gxe_xr as gx
from gxe_xr.execution import Job, run_jobs
from gxe_xr.model import checked_call
from gxe_xr.sampling.chain.blocks import block_ends
from gxe_xr.sampling.fit import prepare

CHAINS = 40
SECONDS_AN_ITERATION = 55e-6


def sleep_through(_carry, iterations, _cancelled):
    time.sleep(SECONDS_AN_ITERATION * iterations)
    return None, None


def sample(data, _client, watch):
    gx.sample(data, adjust=None, chains=CHAINS, warmup=60_000, draws=100, seed=1, progress=watch)


def sleep(data, client, watch):
    problem = prepare(data, *checked_call("RBSG-SS", adjust=None)).problem
    lengths = np.diff([0, *block_ends(problem, 0, 300_000, on_cluster=True)]).tolist()
    run_jobs(client, {i: Job(sleep_through, (), lengths) for i in range(CHAINS)}, {}, watch)


def main():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 8}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        cluster.adapt(maximum=10)
        began, most = time.monotonic(), 0

        def watch(*_):
            nonlocal most
            blocks = sorted(len(keys) for keys in client.processing().values() if keys)
            if len(blocks) > most:
                most = len(blocks)
                print(f"{time.monotonic() - began:.0f} s: blocks by worker {blocks}", flush=True)

        (sleep if "--sleep" in sys.argv else sample)(gx.simulate(seed=1), client, watch)
        print(f"{time.monotonic() - began:.0f} s in all, with up to {most} workers at work.")


if __name__ == "__main__":
    main()
