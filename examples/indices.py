"""Trials with an index: false findings, power by the number of trials, and two real data sets.

    python examples/indices.py DIR [--parts nothing random index sorghum arabidopsis] [--replicates 30]

DIR holds the folders sorghum and arabidopsis. Each finished fit is a line of results/indices.jsonl, so the
same command resumes, and then prints the tables.

The simulated lines are 150 of one cross, with 200 markers at 5 cM and 3% of the calls missing. They are in
every trial ("complete"), in 40% of them ("sparse"), or in 40% with three plots each ("replicated"). Lines,
trials and cells each have an effect, and the noise differs between trials. The index is skewed. The
trial is in turn a factor, a covariate and a grouping.

- "nothing": no marker acts.
- "random": six loci differ between trials at random, with sds from 2 to 7 standard errors of one trial's
  effect. Half have a main effect, as do 30 other markers. The index is unrelated.
- "index": the same, and three of the loci also follow the index, which explains 80% of their differences.

A locus's probability is that of any marker within 15 cM. "sorghum" has the published index, and then random
normal ones; its loci are the rows of `loci` at the published places.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import sorghum
from calibration import completed
from real_trials import PUBLISHED

import gxe_xr as gx

CHAIN = {"chains": 1, "warmup": 400, "draws": 600, "thin": 1, "progress": False}
LINES, CHROMOSOMES, MARKERS, NEAR = 150, 10, 20, 3
DESIGNS = {"complete": (1.0, 1), "sparse": (0.4, 1), "replicated": (0.4, 3)}
SIZES = np.array([2, 3, 4, 5, 6, 7])
FOLLOWING = [1, 3, 5]
REVERSING = {
    "2": 56,
    "4": 51,
    "5": 74,
}  # chromosome and cM, from Ågren et al. (2013), PNAS 110:21077


def simulated(part, design, k, seed):
    """Return the data, and the loci's columns."""
    rng, (share, plots) = np.random.default_rng([seed, k, len(part), len(design)]), DESIGNS[design]
    crossovers = (rng.random((LINES, CHROMOSOMES, MARKERS)) < 0.09).cumsum(axis=2)
    parent = (rng.integers(2, size=(LINES, CHROMOSOMES, 1)) + crossovers).reshape(LINES, -1) % 2
    g, rain = 2.0 * parent - 1, rng.gamma(3, 100, k)
    grown = np.argsort(rng.random((LINES, k)))[:, : round(share * k)]
    line, trial = (
        a.repeat(plots) for a in (np.arange(LINES).repeat(grown.shape[1]), grown.ravel())
    )

    y = rng.normal(0, 3, k)[trial] + rng.normal(size=LINES)[line]
    y += rng.normal(0, 0.7, (LINES, k))[line, trial]
    y += rng.uniform(0.5, 0.9, k)[trial] * rng.standard_t(8, len(y))
    loci = MARKERS * rng.permutation(CHROMOSOMES)[:6] + rng.integers(NEAR, MARKERS - NEAR, 6)
    if part != "nothing":
        effects = rng.normal(size=(6, k))
        if part == "index":
            effects[FOLLOWING] = 0.2**0.5 * effects[FOLLOWING]
            effects[FOLLOWING] += (
                rng.choice([-1, 1], (3, 1)) * 0.8**0.5 * (rain - rain.mean()) / rain.std()
            )
        effects *= SIZES[:, None] * np.sqrt((0.5 + 0.65 / plots) / (share * LINES))
        effects += rng.permutation([0, 0, 0, 0.4, -0.4, 0.4])[:, None]
        y += (g[line][:, loci] * effects.T[trial]).sum(axis=1)
        y += g[line][:, rng.choice(len(g.T), 30, replace=False)] @ rng.normal(0, 0.1, 30)

    genes = pd.DataFrame(np.where(rng.random(g.shape) < 0.03, np.nan, g + 1)).rename(index=str)
    table = pd.DataFrame(
        {"y": y, "rain": rain[trial], "trial": trial.astype(str)}, genes.index[line]
    )
    role = ["env", "covariates", "groups"][seed % 3]
    named = {"env": table[["rain"]]} | {role: table[["rain"] * (role == "env") + ["trial"]]}
    return gx.make_data(table.y, genes, repeated_ids=True, **named), loci


def chance(post, genes, effect):
    return float((post.beta.isel(gene=genes).sel(effect=effect) != 0).any("gene").mean())


def simulation(_folder, part, cell, seed):
    design, k = cell.split()
    data, loci = simulated(part, design, int(k), seed)
    post = gx.sample(data, **CHAIN, seed=seed, scheduler="synchronous")
    if part == "nothing":
        chosen = gx.select(post.sel(effect=["main", *data.env.values]), fdr=0.05)
        regions = len(gx.loci(post, min_probability=0.5))
        return {"genes at fdr": int(chosen.any("effect").sum()), "loci above 0.5": regions}
    slope = np.array([chance(post, slice(j - NEAR, j + NEAR + 1), "rain") for j in loci])
    follows = np.isin(range(6), FOLLOWING) & (part == "index")
    found = {"unrelated above 0.5": float(np.mean(slope[~follows] > 0.5))}
    if part == "index":
        found |= {f"true above {p}": float(np.mean(slope[follows] > p)) for p in (0.5, 0.9)}
    table = gx.loci(post)
    differs = table[table["interaction[trial]"] > 0.5].genes.explode().astype(int).to_numpy()
    near = np.abs(differs[:, None] - loci[~follows]) <= NEAR
    return found | {"unrelated seen to differ": float(near.any(axis=0).mean())}


def in_sorghum(folder, _part, cell, seed):
    trials = sorghum.weather(folder / "sorghum")
    if cell == "unrelated":
        trials["PTT"] = np.random.default_rng(seed).normal(size=len(trials))
    data, longer = (
        sorghum.read(folder / "sorghum", trials),
        {"warmup": 1000, "draws": 1000, "thin": 2},
    )
    post = gx.sample(data, **CHAIN | longer, seed=seed, scheduler="synchronous")
    table = gx.loci(post)
    slope = table["interaction[PTT]"]
    found = {f"any above {p}": bool(slope.max() > p) for p in (0.5, 0.9)}
    for name, (chromosome, low, high) in PUBLISHED["sorghum"].items():
        near = (table.chromosome == chromosome) & (low <= table.end) & (table.start <= high)
        found[name] = max(slope[near], default=0.0)
    return found


def in_arabidopsis(folder, _part, _cell, seed):
    columns = {
        f"F{year}_NFruit{site}_noedge_lsm": {"site": site, "year": year}
        for year in ("09", "10", "11")
        for site in ("It", "Sw")
    }
    paths = (
        folder / "arabidopsis" / name for name in ("RIL genotypes.csv", "Agren2013_LSMfitness.csv")
    )
    post = gx.sample(gx.read_data(*paths, outcome=columns), seed=seed, progress=False)
    found = {"converged": bool(gx.diagnose(post).converged)}
    for chromosome, at in REVERSING.items():
        near = (post.chromosome == chromosome) & (abs(post.position - at) <= 10)
        found[f"{chromosome}: {at} ± 10 cM"] = chance(post, near.values, "site[Sw]")
    for locus in gx.loci(post, min_probability=0.9).itertuples():
        effect = gx.locus_effect(post, locus.Index, {"site": ["It", "Sw"]})
        found[f"reverses at {locus.chromosome}: {locus.start:.0f}-{locus.end:.0f} cM"] = float(
            effect.sign_change_at
        )
    return found


EVERY = [f"{design} {k}" for design in DESIGNS for k in (5, 10, 20)]
# A function, and its cells with their numbers of fits, or None for `--replicates`.
PARTS = {
    "nothing": (simulation, dict.fromkeys(EVERY)),
    "random": (simulation, dict.fromkeys(EVERY)),
    "index": (simulation, dict.fromkeys(f"complete {k}" for k in (5, 7, 10, 20))),
    "sorghum": (in_sorghum, {"published": 3, "unrelated": 20}),
    "arabidopsis": (in_arabidopsis, {"fitness": 1}),
}


def run(folder, part, cell, seed):
    warnings.simplefilter("ignore")
    return {"part": part, "cell": cell, "seed": seed} | PARTS[part][0](folder, part, cell, seed)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/indices.jsonl"))
    options = parser.parse_args()
    wanted = [
        (part, cell, seed)
        for part in options.parts
        for cell, fits in PARTS[part][1].items()
        for seed in range(min(fits or options.replicates, options.replicates))
    ]
    fields = "part", "cell", "seed"
    rows = completed(run, options.folder, wanted, fields, options.out, options.workers)
    for part in options.parts:
        own = pd.DataFrame([row for row in rows if row["part"] == part])
        cells = own.drop(columns=["part", "seed"]).groupby("cell", sort=False)
        print(f"\n{part}\n{cells.mean().assign(n=cells.size()).round(3).to_string()}")


if __name__ == "__main__":
    main()
