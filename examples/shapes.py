"""Dominance, curves and missing calls: false interactions, power and coverage, with no option.

    python examples/shapes.py [data sets] [parts...] [binary | censored] [--both]

Each data set has 2,000 people in two cohorts with a skewed age, Student errors and five additive loci. The
genes are 300 unlinked SNPs, or 300 SNPs in human linkage: mosaics of the 1000 Genomes Europeans in
../shared/data/kg_eur. --both adds "before": the same model without these three adjustments.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import gxe_xr as gx
from gxe_xr.model.request import SEARCHES

N, P, SIZE = 2000, 300, 8.0  # the last in standard errors
NOISE = 1.3  # the errors' sd
CHAIN = {"chains": 1, "warmup": 400, "draws": 500, "thin": 2, "progress": False}
TRAPS = ("recessive", "dominant", "untyped", "missing")
SHAPES = ("overdominant", "u-shaped", "threshold", "hinge", "second of three")
PARTS = (*TRAPS, *SHAPES, "linear")
HUMAN = Path(__file__).parents[2] / "shared" / "data" / "kg_eur" / "agt_ttn.bed"


@cache
def europeans():
    from bed_reader import open_bed

    calls = open_bed(HUMAN).read()
    return np.rint(np.where(np.isnan(calls), np.nanmean(calls, axis=0), calls))


def genotypes(rng, linked, n=N):
    """Return the genes, and a common one. Unlinked SNPs have one pair with r = 0.8, around that."""
    if not linked:
        haplotypes = rng.random((2, n, P)) < rng.uniform(0.15, 0.5, P)
        haplotypes[..., 100] = rng.random((2, n)) < 0.45
        other = rng.random((2, n)) < 0.45
        haplotypes[..., 101] = np.where(rng.random((2, n)) < 0.8, haplotypes[..., 100], other)
        return haplotypes.sum(axis=0).astype(float), 100
    panel = europeans()
    start = rng.integers(panel.shape[1] - P)
    who = rng.integers(len(panel), size=(n, P // 100)).repeat(100, axis=1)
    g = panel[who, start + np.arange(P)]
    return g, rng.choice(np.flatnonzero(np.abs(g.mean(axis=0) - 1) < 0.5))


def simulated(part, linked, seed, trait="continuous"):
    """Return the data, the causal SNP, and its true effect by age, if that varies."""
    rng = np.random.default_rng([PARTS.index(part), linked, seed])
    g, j = genotypes(rng, linked)
    x, age = g[:, j].copy(), 20 + rng.gamma(4, 7, N)
    follows = 1.3 * (x - 1) * (part in ("recessive", "dominant", "missing"))
    cohort = rng.random(N) < 1 / (1 + np.exp(-follows))
    env = pd.DataFrame({"cohort": np.where(cohort, "b", "a"), "age": age})
    if part == "second of three":
        env["age"] = age = rng.integers(1, 4, N).astype(float)
    y = rng.standard_t(5, N) * NOISE / np.sqrt(5 / 3) + 0.4 * cohort + 0.3 * age / age.std()
    # A locus's effect takes in those of linked causes, so a known curve needs the others to be apart.
    r = np.abs(np.corrcoef(g.T)[j])
    is_apart = r <= np.sort(r)[P // 5] if part in SHAPES else np.abs(np.arange(P) - j) > 5
    others = rng.choice(np.flatnonzero(is_apart), 5, replace=False)
    y += g[:, others] @ rng.choice([-0.25, 0.25], 5)

    def sized(column, errors=SIZE):
        return errors * NOISE / np.sqrt(N) / column.std()

    middle, truth = np.median(age), None
    curves = {
        "u-shaped": lambda a: (a - age.mean()) ** 2,
        "threshold": lambda a: 1.0 * (a > middle),
        "hinge": lambda a: np.maximum(a - middle, 0),
        "second of three": lambda a: 1.0 * (a == 2),
    }
    if part in curves:
        shape, centred = curves[part], x - x.mean()
        size = sized(centred * (shape(age) - shape(age).mean()))
        y += size * centred * shape(age)
        at = np.unique(np.quantile(age, np.linspace(0.05, 0.95, 19), method="nearest"))
        truth = pd.Series(size * shape(at), at)
    elif part == "overdominant":
        y += sized(((x == 1) - np.mean(x == 1)) * (cohort - cohort.mean())) * (x == 1) * cohort
    elif part == "linear":  # near the limit of detection, where a price would show
        y += sized(column := (x - x.mean()) * (age - age.mean()), 3.5) * column + 0.25 * x
    else:
        y += {"recessive": 1.8 * (x == 2), "dominant": 1.8 * (x > 0)}.get(part, 1.1 * x)
    g[cohort & (rng.random(N) < {"untyped": 1, "missing": 0.45}.get(part, 0)), j] = np.nan
    more = {}
    if trait == "binary":
        y = 1 * (y > np.median(y))
    elif trait == "censored":
        y, more = np.maximum(y, limit := np.quantile(y, 0.3)), {"detection_limits": (limit, None)}
    return gx.make_data(y, g, env, **more), j, truth


def without_searches(post):
    model = gx.model.Model.of(post)
    adjust = [name for name in model.adjust if name not in SEARCHES]
    return {"adjust": adjust, "likelihood": model.likelihood, "priors": gx.Priors.hierarchical()}


def scored(post, data, j, truth, part):
    table = gx.loci(post)
    chances = table.filter(like="interaction[")
    leads = data.G.sel(gene=table.lead.to_numpy()).values
    is_near = np.array(
        [abs(np.corrcoef(g, data.G.values[:, j])[0, 1]) > 0.3 for g in leads.T], bool
    )
    if part in TRAPS:
        false = (chances > 0.5).any(axis=1)
        return {"false": false.any(), "at the trap": false[is_near].any()}
    factor = "interaction[cohort]" if part == "overdominant" else "interaction[age]"
    hit = table[is_near & (table[factor] > 0.5)]
    found = {"found": len(hit) > 0, "false": (chances.drop(columns=factor) > 0.5).any(axis=None)}
    if truth is not None and len(hit):
        band = gx.locus_effect(post, hit.index[0], {"age": truth.index.to_numpy()})
        g = data.G.sel(gene=[hit.lead.iloc[0], post.gene.values[j]]).values
        per_lead = truth.to_numpy() * np.polyfit(*g.T, 1)[0]
        found["covered"] = np.mean(
            (band.lower.values <= per_lead) & (per_lead <= band.upper.values)
        )
        found["reverses"] = float(band.sign_change) > 0.95
    return found


def one(task):
    part, linked, seed, trait = task
    warnings.simplefilter("ignore")
    data, j, truth = simulated(part, linked, seed, trait)
    rows, options = [], {}
    for model in ("default", "before")[: 1 + ("--both" in sys.argv)]:
        began = time.process_time()
        post = gx.sample(data, seed=seed, scheduler="synchronous", **CHAIN, **options)
        row = {"seconds": time.process_time() - began, **scored(post, data, j, truth, part)}
        rows.append({"part": part, "linked": linked, "model": model, **row})
        options = without_searches(post)
    return rows


if __name__ == "__main__":
    count, words = int(sys.argv[1]) if sys.argv[1:] else 30, sys.argv[2:]
    trait = next((word for word in words if word in ("binary", "censored")), "continuous")
    parts = [part for part in PARTS if part in words] or PARTS
    tasks = [(p, linked, s, trait) for p in parts for linked in (False, True) for s in range(count)]
    with ProcessPoolExecutor(2) as pool:
        table = pd.DataFrame([row for rows in pool.map(one, tasks) for row in rows])
    means = table.groupby(["part", "linked", "model"], sort=False).agg(
        lambda v: v.astype(float).mean()
    )
    print(means.round(3).unstack("model").to_string())
