"""Show what strong linkage does to selection and prediction, in Example 4.

python examples/linkage.py GENOTYPES.bed
"""

import sys

import numpy as np
import pandas as pd
from bed_reader import open_bed

import gxe_xr as gx

if len(sys.argv) != 2:
    sys.exit(__doc__)
with open_bed(sys.argv[1]) as bed:
    genotypes = bed.read(slice(100))
closest = np.abs(np.corrcoef(genotypes.T) - np.eye(100)).max(axis=1)
print(f"{(closest > 0.99).sum()} of the 100 SNPs have a proxy with |r| > 0.99.")

rows = []
for seed in range(10):
    data = gx.simulate(4, 1, n=1000, genotypes=genotypes, seed=seed)
    train, test = data.isel(sample=slice(500)), data.isel(sample=slice(500, None))
    for model, adjust, estimate, leads in [
        ("the paper's", None, "median", False),
        ("default", "auto", "mean", None),
    ]:
        post = gx.sample(
            train, adjust=adjust, chains=2, warmup=1500, thin=3, seed=seed, progress=False
        )
        sets, certain = gx.credible_sets(post), gx.loci(post, min_probability=0.9).genes
        selected = gx.select(post, leads=leads).any("effect")
        truth = [data.true_beta.sel(gene=list(s.genes), effect=s.effect) for s in sets.itertuples()]
        row = {"model": model, "PMAD": gx.pmad(test.y, gx.predict(post, test, estimate=estimate))}
        row |= {"sets": len(sets), "true sets": sum(bool(each.any()) for each in truth)}
        kept = sum(bool(selected.sel(gene=list(genes)).any()) for genes in certain)
        rows.append(row | {"certain loci": len(certain), "of those selected": kept})
print(pd.DataFrame(rows).groupby("model").mean().round(2).T.to_string())
