"""Interactions beside 160 main effects: false findings, power beside two scans, and calibration.

    python examples/polygenic.py DIR [--snps unlinked mice] [--cells none ...] [--replicates 30]

DIR holds the folder mice. Each finished fit is a line of results/polygenic.jsonl, so the same command
resumes, and then prints the table and draws results/polygenic.png.

Unlinked SNPs are 2,000 in 3,000 samples, and the mice's are every fifth of theirs. The main effects
explain 55% of the variance. E is a normal, a skewed and a binary factor. An interaction's size is in
standard errors, with the main effects known.

Findings are interactions at a false discovery rate of 5%. One is true if its SNP has |r| > 0.5 with
one that is planted for the same factor. "by region" counts the planted ones that such SNPs hold in 90% of
the draws. One scan tests every SNP, and the other those with a significant main effect. The main effects
are taken out of their noise: as gxe_xr has fitted them, or as they are known here, which no user can do.
"robust" is "fitted" with sandwich standard errors, since interactions themselves make the noise unequal.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import EDGES, by_factor, completed, real
from scipy import stats

import gxe_xr as gx

CHAIN = {"chains": 1, "warmup": 500, "draws": 1500, "thin": 1, "progress": False}
MAINS, HERITABILITY, SLOPE, RATE = 160, 0.55, 0.15, 0.05
# The number of interactions at main effects and elsewhere. "at loci" takes those of the larger half,
# which a study can find. "weak" has normal sizes, of sd 3.
PLANTED = {"at loci": (10, 0), "at any main": (10, 0), "elsewhere": (0, 10), "weak": (20, 20)}
SIZE = {"at loci": 3.7, "at any main": 3.7, "elsewhere": 4.8}
FIRST_SEED = 1000  # lower ones helped to choose the prior
CELLS = ("none", "amplified", "noisy", *PLANTED)


def standard(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def simulate(folder, snps, cell, seed):
    """Return data, standardised G, and the true (gene, effect) per sd."""
    rng = np.random.default_rng([seed, *f"{snps} {cell}".encode()])
    if snps == "mice":
        data = real(folder, "mice").isel(covariate=[], gene=slice(None, None, 5))
        genes = data.G.values.astype(float)
    else:
        genes = rng.binomial(2, rng.uniform(0.05, 0.5, 2000), (3000, 2000)).astype(np.int8)
    (n, p), g = genes.shape, standard(genes)
    env = standard(np.column_stack([rng.normal(size=n), rng.gamma(2, 1, n), rng.random(n) < 0.4]))
    beta, order, sd = np.zeros((p, 4)), rng.permutation(p), np.sqrt(1 - HERITABILITY)
    beta[order[:MAINS], 0] = rng.normal(size=MAINS)
    beta *= np.sqrt(HERITABILITY) / (g @ beta[:, 0]).std()
    at_loci, elsewhere = PLANTED.get(cell, (0, 0))
    mains, sizes = order[:MAINS], np.abs(beta[order[:MAINS], 0])
    mains = mains[sizes > np.median(sizes)] if cell == "at loci" else mains
    for j in [*mains[:at_loci], *order[MAINS : MAINS + elsewhere]]:
        size = rng.choice([-1, 1]) * SIZE[cell] if cell in SIZE else rng.normal(0, 3)
        beta[j, 1 if cell in SIZE else rng.integers(1, 3)] = size * sd / np.sqrt(n)
    main = g @ beta[:, 0]
    rest = ((g @ beta[:, 1:]) * env).sum(axis=1) + SLOPE * env[:, 0] * main * (cell == "amplified")
    rest += sd * rng.normal(size=n) * np.exp(0.3 * env[:, 0] * (cell == "noisy"))
    made = gx.make_data(0.3 * env.sum(axis=1) + main + rest, genes, env)
    if snps == "mice":
        made = made.assign_coords({k: ("gene", data[k].values) for k in ("chromosome", "position")})
    return made, g, beta


def scans(data, g, main, robust):
    """Return the interactions that two scans find at a false discovery rate, given these main effects."""
    fixed = np.column_stack([np.ones(len(g)), data.E.values])
    rest = data.y.values - g @ main
    rest -= fixed @ np.linalg.lstsq(fixed, rest)[0]

    def passes(z):
        p = 2 * stats.norm.sf(np.abs(z))
        return stats.false_discovery_control(p, axis=None).reshape(p.shape) < RATE

    noise = rest**2 if robust else rest.var()
    z = np.column_stack([(rest * e) @ g / np.sqrt(noise * e**2 @ g**2) for e in data.E.values.T])
    significant = passes((rest @ g + len(g) * main) / np.sqrt(len(g) * rest.var()))
    at_mains = np.zeros(z.shape, bool)
    at_mains[significant] = passes(z[significant])
    return passes(z), at_mains


def run(folder, snps, cell, seed):
    warnings.simplefilter("ignore")
    data, g, beta = simulate(folder, snps, cell, seed)
    post = gx.sample(data, seed=seed, scheduler="synchronous", **CHAIN)
    genes, factors = np.nonzero(beta[:, 1:])
    near = np.zeros((len(genes), len(beta), 3), bool)
    near[range(len(genes)), :, factors] = np.abs(g[:, genes].T @ g) > 0.5 * len(g)
    row = {"snps": snps, "cell": cell, "seed": seed}
    found = {"gxe_xr": by_factor(gx.select(post, fdr=RATE))[:, 1:]}
    fitted = post.beta[..., 0].mean(("chain", "draw")).values * data.G.values.std(axis=0)
    for kind, main in {"fitted": fitted, "robust": fitted, "known": beta[:, 0]}.items():
        found[f"scan, {kind}"], found[f"mains, {kind}"] = scans(data, g, main, kind == "robust")
    for name, chosen in found.items():
        row[f"{name}: true"] = int((near & chosen).any(axis=(1, 2)).sum())
        row[f"{name}: false"] = int((chosen & ~near.any(axis=0)).sum())
    held = [
        (post.beta[0, :, own[:, e], 1 + e].values != 0).any(axis=1)
        for own, e in zip(near, factors, strict=True)
    ]
    row["by region"] = int(sum(draws.mean() >= 0.9 for draws in held))
    inclusion = by_factor(gx.inclusion_probability(post))[:, 1:]
    row["sum"], shown = float(inclusion.sum()), inclusion >= EDGES[0]
    if "amplification" in post:
        lower, row["a"], upper = post.amplification[..., 0].quantile([0.025, 0.5, 0.975]).values
        row["covered"] = bool(lower <= SLOPE * (cell == "amplified") <= upper)
    points = np.column_stack([inclusion[shown], beta[:, 1:][shown] != 0])
    return row | {"points": points.round(3).tolist() if cell == "weak" else []}


def plot(rows, path):
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(4.5, 4.2), layout="constrained")
    ax.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
    for snps, own in rows[rows.cell == "weak"].groupby("snps"):
        points = pd.DataFrame(np.concatenate(own.points.to_list()), columns=["inclusion", "true"])
        bins = points.groupby(pd.cut(points.inclusion, EDGES, right=False), observed=True)
        mean = bins.mean()
        print(f"\n{snps}\n{mean.assign(n=bins.size()).round(3)}")
        error = 1.96 * np.sqrt(mean.true * (1 - mean.true) / bins.size())
        ax.errorbar(mean.inclusion, mean.true, error, fmt="o-", markersize=4, label=f"{snps} SNPs")
    ax.set(xlabel="Probability of an interaction", ylabel="Share that is true")
    ax.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--snps", nargs="+", default=["unlinked", "mice"])
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=CELLS)
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/polygenic.jsonl"))
    options = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + options.replicates)
    wanted = [(s, cell, seed) for seed in seeds for s in options.snps for cell in options.cells]
    fields = "snps", "cell", "seed"
    rows = pd.DataFrame(
        completed(run, options.folder, wanted, fields, options.out, options.workers)
    )
    cells = rows.drop(columns=["seed", "points"]).groupby(["snps", "cell"], sort=False)
    print(cells.mean().assign(n=cells.size()).astype(float).round(3).T.to_string())
    if "weak" in options.cells:
        plot(rows, options.out.with_suffix(".png"))


if __name__ == "__main__":
    main()
