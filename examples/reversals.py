"""Whether an effect in the exposed alone is shown as nil in the others.

    python examples/reversals.py [--replicates 100] [--kinds plain ...]

One SNP acts only in the 13%, 30% or 50% who are exposed, with an interaction of about six standard errors.
Each data set is fitted with the default model and one short chain. It counts if the SNP's locus interacts
with a probability of 0.5 or more.

- "plain": 2,000 samples, 300 unlinked SNPs and normal noise.
- "messy": the SNPs are in linked blocks, 2% of the calls are missing, and 40 have weak effects. There is
  a skewed dose too, and the noise is t(4), and half as large again in the exposed.
- "binary": as "plain", with 4,000 samples, of which about 30% are cases.
- "lines": 250 inbred lines, each with eight plots and an effect of its own.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import completed

import gxe_xr as gx
from gxe_xr.findings.effect_sizes import pattern
from gxe_xr.output.answer import Answer

P, SIZE, ERRORS = 300, 5, 6.0
KINDS, SHARES = ("plain", "messy", "binary", "lines"), (0.13, 0.3, 0.5)
CHAIN = {"chains": 1, "warmup": 500, "draws": 1500, "thin": 1, "progress": False}


def cohort(rng, kind, share):
    """Return the data, the genes without gaps, and the first one's effect in the exposed."""
    n, frequency = 4000 if kind == "binary" else 2000, rng.uniform(0.2, 0.5, P // SIZE).repeat(SIZE)
    env = pd.DataFrame({"exposed": rng.random(n) < share})
    g, noise, sd = rng.binomial(2, frequency, (n, P)).astype(float), rng.normal(size=n), 1.0
    if kind == "messy":
        g = np.where(rng.random(g.shape) < 0.06, g, g[:, ::SIZE].repeat(SIZE, axis=1))
        env["dose"], sd = rng.exponential(size=n), 1.7
        noise = rng.standard_t(4, n) * (1 + 0.5 * env.exposed.to_numpy())
        noise += (
            g[:, SIZE * np.arange(10, 50)] @ rng.normal(0, 0.15, 40) + 0.3 * env.dose.to_numpy()
        )
    if kind == "binary":
        noise, sd = rng.logistic(size=n) - 0.85, 0.21**-0.5
    if kind == "lines":
        line = np.arange(n) // 8
        g, noise = (
            2.0 * (rng.random((250, P)) < frequency)[line],
            noise + rng.normal(size=250)[line],
        )
        env.index = line.astype(str)
    effect = ERRORS * sd / (g[:, 0].std() * np.sqrt(n * share * (1 - share)))
    y = effect * (g[:, 0] - g[:, 0].mean()) * env.exposed + noise
    genes = pd.DataFrame(
        np.where((rng.random(g.shape) < 0.02) & (kind == "messy"), np.nan, g), env.index
    )
    genes = genes[~genes.index.duplicated()]
    return gx.make_data(y > 0 if kind == "binary" else y, genes, env, repeated_ids=True), g, effect


def run(_folder, kind, share, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, KINDS.index(kind), round(100 * share)])
    data, g, effect = cohort(rng, kind, share)
    post = gx.sample(data, seed=seed, scheduler="synchronous", **CHAIN)
    row, answer = {"kind": kind, "share": share, "seed": seed}, Answer.of(post)
    own = answer.loci[
        (answer.loci.lead.astype(int) < SIZE) & (answer.loci["interaction[exposed]"] >= 0.5)
    ]
    if own.empty:
        return row | {"found": 0}
    locus, levels = own.index[0], answer.interacting("exposed")
    found = gx.locus_effect(post, int(locus), {"exposed": [False, True]})
    true = np.array([0, effect * np.polyfit(g[:, int(own.lead[locus])], g[:, 0], 1)[0]])
    covers = ((found.lower <= true) & (true <= found.upper)).values.tolist()
    return row | {
        "found": 1,
        "covers zero": covers[0],
        "covers the effect": covers[1],
        "said to reverse": "reverse" in pattern(levels[levels.locus == locus]),
        "sign_change above 0.95": bool(found.sign_change > 0.95),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/reversals.jsonl"))
    options = parser.parse_args()
    wanted = [
        (k, s, seed) for seed in range(options.replicates) for k in options.kinds for s in SHARES
    ]
    rows = completed(run, None, wanted, ("kind", "share", "seed"), options.out, options.workers)
    table = pd.DataFrame(rows).drop(columns="seed").set_index(["kind", "share"]).astype(float)
    print(table.groupby(["kind", "share"]).mean().round(2).to_string())
