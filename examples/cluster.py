"""Fit several traits on a dask cluster, with a checkpoint.

    python examples/cluster.py [ADDRESS]

With no address it starts a local cluster. Stop it with Ctrl-C and run it again to see it resume.
"""

import sys
from pathlib import Path

from distributed import Client

import gxe_xr as gx

# Workers import this file again, so nothing may start at the top level.
if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # not every encoding has every label
    out = Path("results/cluster")
    out.mkdir(parents=True, exist_ok=True)
    # One seed gives the same genes under each error law, so they go to each worker only once.
    traits = {f"error {error}": gx.simulate(1, error, seed=1) for error in (1, 2, 4)}

    with Client(*sys.argv[1:2]) as client:
        try:
            posts = gx.sample_many(traits, seed=1, scheduler=client, checkpoint=out / "checkpoint")
        except gx.PartialFailureError as failure:
            print(failure)
            posts = failure.results

    gx.save(posts, out / "traits.nc")
    for name, post in posts.items():
        print(f"{name}: {int(gx.select(post).sum())} effects. {gx.diagnose(post).verdict.item()}")
