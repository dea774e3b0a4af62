"""What the adjustments and the other kinds of trait cost, against a plain fit of the same size.

    python examples/benchmarks/adjusting.py DIR

DIR holds the folders roben and mice.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from measuring import ONE_CHAIN, one_core, row, timed

import gxe_xr as gx
from gxe_xr.simulation import TRAITS


def cases(data):
    """Yield the same data as each kind of trait, with the options that fit it."""
    yield "plain", data, {}
    yield 'adjust="auto"', data, {"adjust": "auto"}
    latent = data.y.values / data.y.values.std()
    yield (
        "binary",
        data.assign(y=("sample", 1.0 * (latent > np.quantile(latent, 0.7)))),
        {"likelihood": "logistic"},
    )
    for trait in ("survival", "limited"):
        y, coords = TRAITS[trait].simulated(np.random.default_rng(0), latent, 0.5)
        yield (
            trait,
            data.assign(y=("sample", y)).assign_coords(
                {k: ("sample", v) for k, v in coords.items()}
            ),
            {},
        )


def compare(name, data, repeats, wanted):
    chosen = list(cases(data))[:wanted]
    for _, each, options in chosen:  # so that no timing includes compiling
        gx.sample(each.isel(gene=slice(300)), draws=10, warmup=10, **options, **ONE_CHAIN)
    seconds = np.median(
        [
            [timed(gx.sample, each, **options, **ONE_CHAIN)[0] for _, each, options in chosen]
            for _ in range(repeats)
        ],
        axis=0,
    )
    for (case, *_), own in zip(chosen, seconds, strict=True):
        row(name, case, f"{own:.1f}", f"{own / seconds[0]:.2f}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    root = Path(sys.argv[1])
    path, env = root / "roben/gxe_large.csv.gz", [f"E{i}" for i in range(1, 6)]
    theirs = gx.read_data(path, path, outcome="y", env=env, covariates=["clin1", "clin2", "clin3"])
    paths, env = (
        (root / "mice/mice.bed", root / "mice/phenotypes.tsv"),
        ["sex", "cage_density", "litter"],
    )
    row("Data", "Fit", "Seconds", "Ratio")
    row(*["---"] * 4)
    with one_core():
        compare("roben's, 500 × 100", theirs, 3, 5)
        compare("Example 3, 2,000 × 1,000", gx.simulate(3, n=2000, p=1000, seed=1), 1, 5)
        compare("Mice, 1,594 × 10,346", gx.read_data(*paths, outcome="hdl", env=env), 1, 2)
