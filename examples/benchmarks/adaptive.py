"""Watch a local adaptive cluster of 8-thread workers grow under 40 chains.

python examples/benchmarks/adaptive.py
"""

import time

from distributed import Client, LocalCluster

import gxe_xr as gx


def main():
    data = gx.simulate(seed=1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 8}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        cluster.adapt(maximum=10)
        began, most = time.monotonic(), 0

        def watch(done, total):
            nonlocal most
            blocks = sorted(len(keys) for keys in client.processing().values() if keys)
            if len(blocks) > most:
                most, seconds = len(blocks), time.monotonic() - began
                print(
                    f"{seconds:.0f} s, {done / total:.0%} done: blocks by worker {blocks}",
                    flush=True,
                )

        gx.sample(data, chains=40, warmup=60_000, draws=100, seed=1, progress=watch)
        print(f"{time.monotonic() - began:.0f} s in all, with up to {most} workers at work.")


if __name__ == "__main__":
    main()
