"""Save and load beside a thread that reads a lazily opened file, and count crashes and hangs.

python examples/benchmarks/saving.py [--seconds 60] [--processes 10]
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import gxe_xr as gx

PATIENCE = 240  # seconds past the end, after which a process counts as hung


def keep_reading(lazy, expected, stop):
    reads = 0
    while time.monotonic() < stop:
        row = reads % len(expected)
        assert np.array_equal(lazy[row].values, expected[row])
        reads += 1
    return reads


def work(seconds):
    # A large G is stored packed, by code of its own. This makes a small one count as large.
    gx.data.genotypes.packed.PACKED_CELLS = gx.data.genotypes.storing.COMPACT_CELLS = 0
    snps = gx.simulate(3, n=200, p=60, seed=1)
    packed = gx.make_data(snps.y, snps.G.chunk(), snps.E)
    assert gx.data.genotypes.matrix.packed_genes(packed) is not None
    saved = {"packed": packed, "plain": gx.simulate(p=9, seed=1)}
    values = np.random.default_rng(0).random((200, 500))
    with tempfile.TemporaryDirectory() as folder:
        other, path = Path(folder, "other.nc"), Path(folder, "run.nc")
        xr.Dataset({"z": (("x", "y"), values)}).to_netcdf(other, encoding={"z": {"zlib": True}})
        with xr.open_dataset(other, cache=False) as lazy, ThreadPoolExecutor(1) as pool:
            stop, saves = time.monotonic() + seconds, 0
            reader = pool.submit(keep_reading, lazy.z, values, stop)
            while time.monotonic() < stop:
                gx.save(saved, path)
                assert all(item.identical(saved[name]) for name, item in gx.load(path).items())
                saves += 1
            print(f"{saves} saves and loads beside {reader.result()} reads", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--processes", type=int, default=10)
    options = parser.parse_args()
    start = multiprocessing.get_context("spawn").Process
    processes = [start(target=work, args=[options.seconds]) for _ in range(options.processes)]
    for process in processes:
        process.start()
    deadline = time.monotonic() + options.seconds + PATIENCE
    for process in processes:
        process.join(max(deadline - time.monotonic(), 0))
    codes = [process.exitcode for process in processes]
    for process in processes:
        process.kill()
    print(f"{codes.count(0)} of {len(codes)} processes ended well. Exit codes: {codes}")
    sys.exit(set(codes) != {0})


if __name__ == "__main__":
    main()
