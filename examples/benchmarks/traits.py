"""Many traits: sample_traits beside a long fit of each, on the yeast transcripts. Linux only.

    python examples/benchmarks/traits.py DIR FOLDER [--every 1] [--defaults 20] [--shuffled]

DIR holds the folder yeast (Smith and Kruglyak, 2008). FOLDER must be new, or the time is that of what was
left. The long fits are of evenly spaced traits, and their probabilities are compared too.
"""

import argparse
import resource
import warnings
from pathlib import Path

import numpy as np
from measuring import timed

import gxe_xr as gx
from gxe_xr.studies.shuffling import shuffled

OPTIONS = {"seed": 1, "progress": False}


def compared(data, runs, count):
    """Return the mean seconds of long fits, and (2, locus) probabilities of an interaction."""
    seconds, pairs = [], []
    for trait in list(runs)[:: max(len(runs) // count, 1)][:count]:
        took, long = timed(gx.sample, data.sel(trait=trait), warmup=7500, thin=5, **OPTIONS)
        both = [post.beta[..., 1] != 0 for post in (runs[trait], long)]
        for genes in gx.loci(long, min_probability=0.2).genes:
            pairs.append([float(held.sel(gene=list(genes)).any("gene").mean()) for held in both])
        seconds.append(took)
    return np.mean(seconds), np.transpose(pairs)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="fit every so many traits")
    parser.add_argument("--defaults", type=int, default=20, help="the number of default fits")
    parser.add_argument("--shuffled", action="store_true", help="the genotypes, between strains")
    options = parser.parse_args()
    genes, levels, places = (
        options.data / "yeast" / name
        for name in ("genotypes.csv.gz", "expression.csv.gz", "map.csv")
    )
    data = gx.read_data(
        genes, levels, traits="*", env="medium", repeated_ids=True, marker_map=places
    )
    data = data.isel(trait=slice(None, None, options.every))
    if options.shuffled:
        data["G"] = shuffled(data.isel(trait=0, drop=True), 1).G
    gx.sample(data.isel(trait=0), draws=10, warmup=10, **OPTIONS)  # compiles

    seconds, runs = timed(gx.sample_traits, data, options.folder, **OPTIONS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    disk = sum(path.stat().st_size for path in options.folder.iterdir()) / len(runs) / 1e6
    print(
        f"{len(runs)} traits, {seconds / len(runs):.2f} s and {disk:.3f} MB each; peak {peak:.2f} GB"
    )
    print(
        f"{runs.table.converged.mean():.1%} converged. Iterations:\n{runs.table.iterations.describe()}"
    )
    print("Loci at 5%:", (gx.loci(runs).filter(like="q[") <= 0.05).sum().to_dict())
    print(gx.hotspots(runs).drop(columns="traits").to_string())
    gx.plot_hotspots(runs).figure.savefig(options.folder.with_suffix(".png"), dpi=110)
    if options.defaults:
        each, (short, long) = compared(data, runs, options.defaults)
        print(
            f"A default fit takes {each:.1f} s, or {each * len(runs) / seconds:.1f} times as long"
        )
        error = short - long
        print(
            f"At {len(error)} loci, probabilities differ by {error.mean():.3f}, sd {error.std():.3f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
