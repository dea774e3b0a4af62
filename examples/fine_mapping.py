"""Credible sets on human linkage beside susieR's, and the paper's Example 4 on pruned human SNPs.

    python examples/fine_mapping.py DIR [--parts sets example] [--replicates 40]

DIR holds the folder kg_eur: 503 Europeans of the 1000 Genomes Project. susieR is left out if Rscript
cannot load it. The cells go to results/fine_mapping.csv. The defaults are sized for about six minutes
on two cores: 40 data sets a cell, and shorter chains than `sample` runs by default.

sets: two main effects and two interactions are planted in the dense SNPs at AGT and TTN, under normal
and t(2) noise. A set holds a true effect if it has the right SNP for the right term, and power is the
share of the planted effects that are in a set. susieR gets every SNP and product, with the fixed
effects regressed out.

example: Example 4 under Errors 1 to 5, on 100 consecutive SNPs of chromosome 2 after pruning, each
of unit variance. There are too few people for two samples of 500, so the test set has the same
genotypes with new E, W and noise.
"""

import argparse
import functools
import multiprocessing
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed

import gxe_xr as gx

HERE = Path(__file__).parent
QUIET = {"scheduler": "synchronous", "progress": False}
CHAINS = {"chains": 2, "warmup": 500, "draws": 1000, "thin": 1}
EXAMPLE_CHAIN = {"chains": 1, "warmup": 1000, "draws": 1000, "thin": 2}
MODELS = {"RBSG-SS": None, "RBSG-SS auto": "auto"}
NOISES = {"normal": lambda rng, n: rng.normal(size=n), "t(2)": lambda rng, n: rng.standard_t(2, n)}
PLANTED = [0, 0, 1, 2]  # terms: the main effect, or the interaction with one of two E factors
SIZES = (0.25, 0.4)  # per sd of the SNP and of E, beside noise of scale 1
LEAST_FREQUENCY, MOST_R2, WINDOW, EXAMPLE_SNPS = 0.05, 0.5, 50, 100


@functools.cache
def common_snps(folder, name):
    with open_bed(folder / "kg_eur" / f"{name}.bed") as bed:
        counts = bed.read(dtype="float64")
    counts = np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts)
    return counts[:, np.abs(counts.mean(axis=0) / 2 - 0.5) <= 0.5 - LEAST_FREQUENCY]


def standardized(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


@functools.cache
def pruned_snps(folder):
    """Keep a SNP unless one of the last that were kept tags it."""
    counts = common_snps(folder, "chr2")
    unit, kept = standardized(counts), []
    for j in range(counts.shape[1]):
        if not ((unit[:, j] @ unit[:, kept[-WINDOW:]] / len(unit)) ** 2 > MOST_R2).any():
            kept.append(j)
    return counts[:, kept]


def planted(folder, noise, seed):
    """Return data, and the true (SNP, term) pairs. Both noises share a seed's design."""
    rng, genes = np.random.default_rng(seed), common_snps(folder, "agt_ttn")
    n, p = genes.shape
    env = np.column_stack([rng.normal(size=n), rng.random(n) < 0.5])
    terms = np.column_stack([np.ones(n), standardized(env)])
    snps = rng.choice(p, len(PLANTED), replace=False)
    sizes = rng.uniform(*SIZES, len(PLANTED)) * rng.choice([-1, 1], len(PLANTED))
    y = (standardized(genes[:, snps]) * terms[:, PLANTED]) @ sizes + 0.5 * env.sum(axis=1)
    data = gx.make_data(y + NOISES[noise](rng, n), genes, env)
    return data, set(zip(snps.tolist(), PLANTED, strict=True))


def our_sets(data, adjust, seed):
    start = time.perf_counter()
    post = gx.sample(data, adjust=adjust, seed=seed, **CHAINS, **QUIET)
    gene, effect = post.indexes["gene"].get_loc, post.indexes["effect"].get_loc
    sets = [
        {(gene(g), effect(s.effect)) for g in s.genes} for s in gx.credible_sets(post).itertuples()
    ]
    return sets, time.perf_counter() - start


def susie_sets(data):
    genes, env, n = data.G.values.astype(float), data.E.values, data.sizes["sample"]
    fixed = np.column_stack([np.ones(n), env - env.mean(axis=0)])
    design = ((genes - genes.mean(axis=0))[:, :, None] * fixed[:, None, :]).reshape(n, -1)
    columns = np.column_stack([data.y.values, design])
    columns -= fixed @ np.linalg.lstsq(fixed, columns, rcond=None)[0]
    with tempfile.TemporaryDirectory() as folder:
        columns.T.tofile(path := Path(folder) / "design")
        command = ["Rscript", HERE / "fine_mapping.R", path, str(n)]
        seconds, *lines = subprocess.check_output(command, text=True).splitlines()
    return [{divmod(int(c), fixed.shape[1]) for c in line.split()} for line in lines], float(
        seconds
    )


def has_susie():
    command = ["Rscript", "-e", "library(susieR)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def score_sets(folder, noise, method, seed):
    data, truth = planted(folder, noise, seed)
    sets, seconds = susie_sets(data) if method == "susieR" else our_sets(data, MODELS[method], seed)
    return {
        "sets": len(sets),
        "true": sum(bool(found & truth) for found in sets),
        "power": len(truth & set().union(*sets)) / len(truth),
        "sizes": [len(found) for found in sets],
        "seconds": seconds,
    }


def sets_cell(fits):
    # Sets of one data set are not independent, so the error is that of a ratio over data sets.
    total, n = fits.sets.sum() or np.nan, len(fits)
    coverage = fits.true.sum() / total
    squares = ((fits.true - coverage * fits.sets) ** 2).sum()
    return {
        "sets": fits.sets.sum(),
        "coverage": coverage,
        "coverage_se": np.sqrt(squares * n / (n - 1)) / total if n > 1 else np.nan,
        "power": fits.power.mean(),
        "median_size": fits.sizes.explode().astype(float).median(),
        "median_seconds": fits.seconds.median(),
    }


def score_example(folder, error, method, seed):
    snps = pruned_snps(folder)
    start = np.random.default_rng(seed).integers(snps.shape[1] - EXAMPLE_SNPS)
    people = snps[:500, start : start + EXAMPLE_SNPS]
    twice = np.vstack([people, people]) / people.std(axis=0)
    data = gx.simulate(4, error, n=len(twice), genotypes=twice, seed=seed)
    # `simulate` shuffles the rows. Sorting them puts each person's two side by side.
    order = np.lexsort(data.G.values.T)
    train, test = data.isel(sample=order[::2]), data.isel(sample=order[1::2])
    post = gx.sample(train, method, adjust=None, seed=seed, **EXAMPLE_CHAIN, **QUIET)
    accuracy = gx.selection_accuracy(gx.select(post, leads=False), data)
    score = gx.pmad if method.startswith("R") else gx.pmse
    pred = score(test.y, gx.predict(post, test, estimate="median"))
    return {"tp": int(accuracy.tp), "fp": int(accuracy.fp), "pred": pred}


def example_cell(fits):
    paper = pd.read_csv(HERE / "paper_tables.csv", index_col=[0, 1, 2])
    paper = paper.loc[4, fits.noise.iloc[0], fits.method.iloc[0]]
    return {
        column: value
        for name in ("tp", "fp", "pred")
        for column, value in [
            (name, fits[name].mean()),
            (f"{name}_sd", fits[name].std()),
            (f"paper_{name}", paper[name]),
        ]
    }


PARTS = {"sets": (score_sets, sets_cell), "example": (score_example, example_cell)}


def run(folder, part, noise, method, seed):
    warnings.simplefilter("ignore")
    return {"noise": noise, "method": method} | PARTS[part][0](folder, noise, method, seed)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--replicates", type=int, default=40, help="data sets a cell")
    parser.add_argument(
        "--methods", nargs="+", choices=gx.METHODS, default=["RBSG-SS"], help="for Example 4"
    )
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/fine_mapping.csv"))
    options = parser.parse_args()
    options.out.parent.mkdir(parents=True, exist_ok=True)
    grids = {
        "sets": (NOISES, [*MODELS, "susieR"] if has_susie() else MODELS),
        "example": (range(1, 6), options.methods),
    }

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    tables = []
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        for part in options.parts:
            futures = [
                pool.submit(run, options.folder, part, noise, method, seed)
                for seed in range(options.replicates)
                for noise in grids[part][0]
                for method in grids[part][1]
            ]
            fits = pd.DataFrame([future.result() for future in futures])
            table = pd.DataFrame(
                {"part": part, "noise": noise, "method": method, "replicates": len(cell)}
                | PARTS[part][1](cell)
                for (noise, method), cell in fits.groupby(["noise", "method"], sort=False)
            ).round(3)
            print(f"\n{table.to_string(index=False)}", flush=True)
            tables.append(table)
            pd.concat(tables).to_csv(options.out, index=False, float_format="%g")


if __name__ == "__main__":
    main()
