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
    post = gx.sample(train, chains=2, warmup=1500, thin=3, seed=seed, progress=False)
    sets = gx.credible_sets(post)
    hits = [
        data.true_beta.sel(gene=list(s.genes), effect=s.effect).any() for s in sets.itertuples()
    ]
    errors = {
        f"PMAD from {estimate}s": gx.pmad(test.y, gx.predict(post, test, estimate=estimate))
        for estimate in ("median", "mean")
    }
    selected = int(gx.selection_accuracy(gx.select(post), data).tp)
    rows.append(
        {"true effects selected": selected, "sets": len(sets), "true sets": np.sum(hits), **errors}
    )
print(pd.DataFrame(rows).mean().round(2).to_string())
