"""False findings of the default model and of the paper's, in simulated traps and on real genotypes.

    python examples/calibration.py DIR [--parts traps example ...] [--replicates 50]

DIR holds the folders barley, drops and mice. Each finished fit is a line of results/calibration.jsonl,
so the same command resumes, and then prints the tables.
"""

import argparse
import functools
import json
import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
import pandas as pd
from traps import TRAITS, TRAPS, TRUE, polygenic_mice, screened, trap

import gxe_xr as gx
from gxe_xr.studies.shuffling import shuffled

CHAIN = {"chains": 1, "warmup": 1000, "draws": 1000, "thin": 2, "progress": False}
SHORT = CHAIN | {"warmup": 600, "draws": 600, "thin": 1}  # for real genotypes
MODELS = {"paper": {"adjust": None}, "default": {}}
EDGES = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.01]
TRIALS = {
    "barley": ("barley/genotypes.csv", "barley/phenotypes.txt", "yield", "env"),
    "maize": ("drops/drops.bed", "drops/phenotypes.tsv", "grain.yield", "Experiment"),
    "sorghum": ("sorghum/Genotype.txt", "sorghum/Trait_records.txt", "FTgdd", "env_code"),
}


@functools.cache
def real(folder, name, reference=None):
    if name in TRIALS:
        genes, phenotypes, outcome, env = TRIALS[name]
        options = {"reference": {env: reference}} if reference else {}
        return gx.read_data(
            folder / genes,
            folder / phenotypes,
            outcome=outcome,
            env=env,
            repeated_ids=True,
            **options,
        )
    paths = folder / "mice/mice.bed", folder / "mice/phenotypes.tsv"
    return gx.read_data(*paths, outcome="weight", env="sex", covariates="age")


def fit(data, model, seed, **options):
    """Return the posterior, and whether `sample` warned of a trap."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        post = gx.sample(data, seed=seed, scheduler="synchronous", **MODELS[model], **options)
    return post, any(issubclass(w.category, gx.ModelWarning | gx.DataWarning) for w in caught)


def by_factor(values):
    """Count a selection's or a probability's dominance and curves with the effect that they belong to."""
    effects = values.effect.str.replace(r"^(?:dominance|curved)\[(.*?)\](?:\[\d\])?$", r"\1").values
    return np.column_stack(
        [values.values[:, effects == k].max(axis=1) for k in dict.fromkeys(effects)]
    )


def traps(_folder, name, model, seed):
    data, options = screened(seed) if name == "screened" else trap(name, seed)
    post, warned = fit(data, model, seed, **CHAIN, **options)
    truth, inclusion = data.true_beta.values, by_factor(gx.inclusion_probability(post))
    chosen, at_fdr = (
        by_factor(gx.median_probability_model(post)),
        by_factor(gx.select(post, fdr=0.05)),
    )
    lower, upper = np.moveaxis(gx.credible_interval(post).values[:, : truth.shape[1]], -1, 0)
    covered = (truth != 0) & (lower <= truth) & (truth <= upper)
    # Requiring a high inclusion probability drops the low estimates, and so raises the coverage.
    sure = (truth != 0) & (inclusion >= 0.95)
    counts = {
        "true": chosen & (truth != 0),
        "false": chosen & (truth == 0),
        "at fdr": at_fdr,
        "false at fdr": at_fdr & (truth == 0),
        "false interactions at fdr": (at_fdr & (truth == 0))[:, 1:],
        "covered": covered,
        "sure": sure,
        "covered if sure": sure & covered,
    }
    shown = inclusion >= EDGES[0]
    points = np.column_stack([inclusion[shown], truth[shown] != 0]).round(3).tolist()
    return {k: int(v.sum()) for k, v in counts.items()} | {"warned": warned, "points": points}


def interactions(_folder, name, model, seed):
    data, _ = trap(name, seed, interactions=3)
    chosen = gx.median_probability_model(fit(data, model, seed, **CHAIN)[0]).values
    real = data.true_beta.values != 0
    return {
        "share found": float(chosen[:, 1:][real[:, 1:]].mean()),
        "false": int((chosen & ~real).sum()),
    }


def example(_folder, error, model, seed):
    data = gx.simulate(1, error, seed=1000 * error + seed)
    post, warned = fit(data, model, seed, **CHAIN)
    accuracy = gx.selection_accuracy(gx.median_probability_model(post), data)
    return {"mistakes": int(accuracy.fp + accuracy.fn), "warned": warned}


def shuffles(folder, name, model, seed):
    post, warned = fit(shuffled(real(folder, name), seed), model, seed, **SHORT)
    return {
        "selected": int(gx.median_probability_model(post).sum()),
        "sets": len(gx.credible_sets(post)),
        "warned": warned,
    }


def mice(folder, planted, model, seed):
    data = polygenic_mice(real(folder, "mice").isel(covariate=[]), seed, planted)
    post, warned = fit(data, model, seed, **SHORT)
    chosen, genes = gx.median_probability_model(post).values, data.G.values.astype(float)
    genes = (genes - genes.mean(axis=0)) / genes.std(axis=0)
    false, strictly, together = chosen.copy(), 0, 0
    for j, e in np.argwhere(data.true_beta.values):
        near = np.abs(genes[:, j] @ genes) > 0.5 * len(genes)
        strictly += chosen[near, e].any()
        together += (post.beta[0, :, near, e].values != 0).any(axis=1).mean() >= 0.5
        false[near, e] = False
    found = {"found by one SNP": int(strictly), "found by region": int(together)}
    return {"false": int(false.sum()), **found, "warned": warned}


PARTS = {
    "traps": (traps, (*TRAPS, "screened")),
    "traits": (traps, TRAITS),
    "interactions": (interactions, ("clean", *TRAITS)),
    "example": (example, (1, 2, 3, 4, 5)),
    "mice": (mice, (0, 4)),
    "shuffles": (shuffles, ("barley", "maize")),
}


def run(folder, part, cell, model, seed):
    warnings.simplefilter("ignore")
    key = {"part": part, "cell": cell, "model": model, "seed": seed}
    return key | PARTS[part][0](folder, cell, model, seed)


def table(rows):
    cells = pd.DataFrame(rows).drop(columns=["part", "seed", "points"], errors="ignore")
    groups = cells.groupby(["cell", "model"])
    means = groups.mean().assign(n=groups.size())
    if "sure" in means:
        means["false at fdr"] /= means.pop("at fdr")
        means["covered"] /= TRUE
        means["covered if sure"] /= means.pop("sure")
        means.loc[
            means.index.get_level_values("cell") == "binary", ["covered", "covered if sure"]
        ] = np.nan
    return means.round(3).to_string()


def plot(rows, path):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
    for ax, model, title in zip(axes, MODELS, ["The paper's model", "The default"], strict=True):
        ax.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
        for name in dict.fromkeys(row["cell"] for row in rows):
            own = [
                p
                for row in rows
                if (row["cell"], row["model"]) == (name, model)
                for p in row["points"]
            ]
            points = pd.DataFrame(own, columns=["inclusion", "true"])
            bins = points.groupby(pd.cut(points.inclusion, EDGES, right=False), observed=True)
            ax.plot(*bins.mean()[bins.size() >= 10].to_numpy().T, "o-", markersize=4, label=name)
        ax.set(title=title, xlabel="Inclusion probability")
    axes[0].set_ylabel("Share that is true")
    axes[0].legend(fontsize="small")
    figure.savefig(path, dpi=110)


def completed(function, folder, wanted, fields, out, workers):
    """Run the wanted fits that the file has no line for, and return all its rows."""
    out.parent.mkdir(parents=True, exist_ok=True)
    out.touch()

    def finished():
        return [json.loads(line) for line in out.read_text().splitlines()]

    done = {tuple(row[field] for field in fields) for row in finished()}
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        futures = [pool.submit(function, folder, *key) for key in wanted if key not in done]
        for future in as_completed(futures):
            with out.open("a") as file:
                print(json.dumps(future.result()), file=file)
    return finished()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--cells", nargs="+", help="only these rows of the tables")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/calibration.jsonl"))
    options = parser.parse_args()
    wanted = [
        (part, cell, model, seed)
        for part in options.parts
        for seed in range(options.replicates)
        for cell in PARTS[part][1]
        for model in options.models
        if not options.cells or str(cell) in options.cells
    ]
    fields = "part", "cell", "model", "seed"
    finished = completed(run, options.folder, wanted, fields, options.out, options.workers)
    for part in options.parts:
        rows = [row for row in finished if row["part"] == part]
        print(f"\n{part}\n{table(rows)}")
        if part == "traps" and len(options.models) == 2:
            plot(rows, options.out.with_suffix(".png"))


if __name__ == "__main__":
    main()
