"""Unscreened genomes: time, memory, agreement between chains, and growth with n and p.

    python examples/benchmarks/genome.py DIR

DIR holds mice.bed and phenotypes.tsv. Each part runs in a new process, to have its own peak memory.
"""

import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from measuring import ONE_CHAIN, has_roben, one_core, run_roben, timed, warm_up

import gxe_xr as gx


def peak_gigabytes():
    # getrusage would count the parent's peak too.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def simulated(n=1732, p=35_099):
    return gx.simulate(3, 2, n=n, p=p, seed=1)


def mice(folder):
    env = ["sex", "cage_density", "litter"]
    return gx.read_data(folder / "mice.bed", folder / "phenotypes.tsv", outcome="hdl", env=env)


def one_chain(make, *arguments):
    data = make(*arguments)
    warm_up()
    with one_core():
        return timed(gx.sample, data, **ONE_CHAIN)[0], peak_gigabytes()


def whole_analysis():
    data = simulated()
    seconds, post = timed(gx.sample, data, seed=1, progress=False)
    gx.summary(post)
    with tempfile.TemporaryDirectory() as folder:
        gx.save(post, path := Path(folder, "post.nc"))
        megabytes = path.stat().st_size / 1e6
    accuracy = gx.selection_accuracy(gx.select(post), data)
    print(
        f"  four chains: {seconds:.0f} s; peak {peak_gigabytes():.2f} GB; file {megabytes:.0f} MB"
    )
    print(
        f"  {int(accuracy.tp)} true and {int(accuracy.fp)} false. {gx.diagnose(post).verdict.item()}"
    )


def mice_agreement(folder):
    post = gx.sample(mice(folder), seed=1, progress=False)
    spread = gx.diagnose(post).inclusion_spread.to_series().sort_values(ascending=False)
    print(f"  spreads above 0.3: {(spread > 0.3).sum()}; the largest:")
    for gene, effect in dict.fromkeys([*spread.index[:6], ("rs13476237", "main")]):
        included = post.beta.sel(gene=gene, effect=effect).values != 0
        changes = np.diff(included).sum(axis=1)
        print(
            f"    {gene} × {effect}: {included.mean(axis=1).round(2)} by chain; {changes} changes"
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    warm_up()
    peer = np.nan
    if has_roben():
        with one_core():
            peer, _ = run_roben(gx.screen(simulated(), top=253), "RBSG-SS")
    print(f"roben, 1,732 × 253: {peer:.0f} s", flush=True)
    full = in_new_process(one_chain, simulated)
    print(f"1,732 × 35,099: one chain {full[0]:.0f} s, {full[0] / peer:.2f} of roben's", flush=True)
    in_new_process(whole_analysis)
    seconds, _ = in_new_process(one_chain, mice, folder)
    print(f"Mice: one chain {seconds:.0f} s, {seconds / peer:.2f} of roben's", flush=True)
    in_new_process(mice_agreement, folder)

    tenth = in_new_process(one_chain, simulated, 1732, 3510)
    print("p from 3,510 to 35,099: time × {:.1f}, memory × {:.1f}".format(*np.divide(full, tenth)))
    small, large = (in_new_process(one_chain, simulated, n, 1000) for n in (1732, 17_320))
    print("n from 1,732 to 17,320: time × {:.1f}, memory × {:.1f}".format(*np.divide(large, small)))
