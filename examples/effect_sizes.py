"""Whether the intervals of `locus_effect` cover, and `variance_explained` is unbiased.

    python examples/effect_sizes.py [--replicates 50] [--sorghum DIR]

Each data set has 1,000 samples and 40 blocks of 5 SNPs, with 2% of the calls missing and the counted
allele chosen at random. A block's SNPs are copies ("perfect"), or correlate at about 0.85 ("partial").
E is a skewed dose and one of three sites, and the noise is t(4). Four blocks have a main effect and an
interaction, each of about 3% of the variance. With "polygenic", 20 more have weak, normal main effects.

A locus's true effect is the causal SNP's, times its regression on the lead. It is judged in each site, and
at a low and a high dose.

`--sorghum` sets ELF3's effect in each trial beside least squares. DIR is as in sorghum.py.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import completed

import gxe_xr as gx

N, BLOCKS, SIZE = 1000, 40, 5
REDRAWN = {"perfect": 0.0, "partial": 0.08, "polygenic": 0.08}
AT = {"site": list("abc"), "dose": [0.1, 3.0]}
CHAIN = {"chains": 1, "warmup": 400, "draws": 1000, "thin": 1}


def cohort(rng, cell):
    """Return the data, the genes without gaps, each causal SNP's effects, and the true shares."""
    frequency = np.repeat(rng.uniform(0.2, 0.5, BLOCKS), SIZE)
    g = np.repeat(rng.binomial(2, frequency[::SIZE], (N, BLOCKS)), SIZE, axis=1)
    g = np.where(rng.random(g.shape) < REDRAWN[cell], rng.binomial(2, frequency, g.shape), g)
    g = np.where(rng.random(BLOCKS * SIZE) < 0.5, 2 - g, g).astype(float)
    env = pd.DataFrame({"site": rng.choice(AT["site"], N), "dose": rng.exponential(size=N)})
    z = np.column_stack([np.ones(N), env.site.to_numpy()[:, None] == AT["site"], env.dose])
    means, beta = z.mean(axis=0) * [0, 1, 1, 1, 1], np.zeros((BLOCKS * SIZE, 5))
    causal = SIZE * np.arange(4) + rng.integers(SIZE, size=4)
    beta[causal, 0], beta[causal[2:], 4] = rng.choice([-0.4, 0.4], 4), rng.choice([-0.4, 0.4], 2)
    beta[causal[:2], 1:4] = [rng.permutation([-0.5, 0, 0.5]) for _ in range(2)]
    beta[SIZE * np.arange(10, 30), 0] = rng.normal(0, 0.15, 20) * (cell == "polygenic")
    parts = (g - g.mean(axis=0)) @ beta * (z - means)
    y = parts.sum(axis=1) + 0.3 * env.dose + rng.standard_t(4, N)
    terms = {"main": [0], "interaction[site]": [1, 2, 3], "interaction[dose]": [4]}
    shares = {term: parts[:, own].sum(axis=1).var() / y.var() for term, own in terms.items()}
    data = gx.make_data(y, np.where(rng.random(g.shape) < 0.02, np.nan, g), env)
    points = np.tile(means, (5, 1))
    points[:, 0], points[:3, 1:4], points[3:, 4] = 1, np.eye(3), AT["dose"]
    return data, g, {j: (points - means) @ beta[j] for j in causal}, shares


def run(_folder, cell, seed):
    warnings.simplefilter("ignore")
    data, g, effects, shares = cohort(np.random.default_rng([seed, len(cell), ord(cell[1])]), cell)
    post = gx.sample(data, seed=seed, scheduler="synchronous", progress=False, **CHAIN)
    table, covered = gx.loci(post), []
    leads = data.indexes["gene"].get_indexer(table.lead)
    for j, true in effects.items():
        locus = np.flatnonzero(leads // SIZE == j // SIZE)[0]
        true = true * np.polyfit(g[:, leads[locus]], g[:, j], 1)[0]
        found = [gx.locus_effect(post, locus, {factor: values}) for factor, values in AT.items()]
        lower, upper = (np.concatenate([each[end] for each in found]) for end in ("lower", "upper"))
        covered += list((lower <= true) & (true <= upper))
    estimates = gx.variance_explained(post, data)["mean"].to_series()
    errors = {f"error of {term}": estimates[term] - share for term, share in shares.items()}
    return {
        "cell": cell,
        "seed": seed,
        "coverage": np.mean(covered),
        "main": shares["main"],
        **errors,
    }


def elf3(folder):
    """Return the effect of the locus on chromosome 9, and that of a regression on all the leads."""
    paths = folder / "Genotype.txt", folder / "Trait_records.txt"
    data = gx.read_data(*paths, outcome="FTgdd", env="env_code", repeated_ids=True)
    post = gx.sample(data, seed=1, progress=False)
    table = gx.loci(post, min_probability=0.9)
    locus = table.index[table.chromosome == "9"][0]
    trials = [post.env_reference.values[0], *post.env_level.values]
    effects = gx.locus_effect(post, locus, {"env_code": trials}).to_dataframe()
    leads = data.G.sel(gene=[table.lead[locus], *table.lead.drop(locus)])
    design = np.column_stack([leads, np.ones(len(leads))])
    trial = data.E.values @ np.arange(1, len(trials))
    effects["least squares"] = [
        np.linalg.lstsq(design[trial == k], data.y.values[trial == k])[0][0]
        for k in range(len(trials))
    ]
    return effects


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--sorghum", type=Path)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/effect_sizes.jsonl"))
    options = parser.parse_args()
    wanted = [(cell, seed) for seed in range(options.replicates) for cell in REDRAWN]
    rows = completed(run, None, wanted, ("cell", "seed"), options.out, options.workers)
    print(pd.DataFrame(rows).drop(columns="seed").groupby("cell").agg(["mean", "sem"]).T.round(4))
    if options.sorghum:
        print(elf3(options.sorghum).round(2).to_string())
