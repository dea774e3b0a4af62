"""A user's program, from the manual of 0.3. Never edit it: mend the library."""

import pickle

import numpy as np
import pandas as pd
import xarray as xr
from bed_reader import to_bed

import gxe_xr as gx
from gxe_xr.cli import main

rng, ids = np.random.default_rng(1), [f"m{i}" for i in range(300)]
counts = rng.binomial(2, 0.3, (300, 30)).astype(np.int8)
table = pd.DataFrame({"id": ids, "sex": rng.choice(["F", "M"], 300), "cage": np.arange(300) // 6})
table["hdl"] = 3 * counts[:, 4] * (table.sex == "M") + table.cage % 3 + rng.normal(size=300)
table.to_csv("phenotypes.csv", index=False)
counts[0, 1] = -127
variants = {"chromosome": ["1"] * 30, "bp_position": 10**7 * np.arange(1, 31)}
to_bed("mice.bed", counts, {"iid": ids, "sid": [f"rs{j}" for j in range(30)], **variants})

columns = {"outcome": "hdl", "env": ["sex"], "groups": ["cage"]}
data = gx.read_data("mice.bed", "phenotypes.csv", **columns)
unpacked = gx.read_data("mice.bed", "phenotypes.csv", packed=False, **columns)
assert isinstance(unpacked.G.data, np.ndarray) and np.array_equal(data.G, unpacked.G)
assert data.imputed.sum() == 1 and gx.snp_statistics(data).maf.max() <= 0.5
assert gx.marginal_p_values(data).sel(gene="rs4", effect="sex[M]") < 1e-6
assert "rs4" in gx.screen(data, top=5, robust=True).gene

short = {"chains": 2, "warmup": 300, "draws": 300, "thin": 1, "progress": False}
adjust = ["noise", "curvature", "groups", "kinship"]
post, other = (gx.sample(data.chunk(gene=8), adjust=adjust, seed=s, **short) for s in (1, 2))
assert {"background_sd", "group_effect", "kinship_effect"} <= set(post.data_vars)
found = gx.loci(post).set_index("lead").loc["rs4"]
assert found["interaction[sex]"] > 0.9 and found.chromosome == "1" and found.start == 5 * 10**7
assert gx.pmad(data.y, gx.predict(post, data, estimate="mean")) < 1.2

pooled = pickle.loads(pickle.dumps(xr.concat([post, other], "chain"))).chunk(draw=100)
assert gx.extend(pooled, data, draws=10, progress=False).sizes["chain"] == 4
assert gx.loci(post.transpose("draw", "chain", ...).persist()).equals(gx.loci(post))
assert gx.to_arviz(post, data).log_likelihood.sizes["sample"] == 300
posts = gx.sample_many({"hdl": data, "ldl": data.assign(y=-data.y)}, seed=1, **short)
gx.save({"data": data, **posts}, "all.nc")
assert gx.load("all.nc")["ldl"].identical(posts["ldl"]) and gx.load("all.nc")["data"].equals(data)

fit = "fit mice.bed phenotypes.csv --outcome hdl --env sex --groups cage --adjust auto --no-packed"
assert main([*fit.split(), "--draws", "200", "--warmup", "200", "-o", "hdl.nc"]) == 0
assert main(["summary", "hdl.nc", "--loci", "-o", "loci.csv"]) == 0
assert pd.read_csv("loci.csv").lead[0] == "rs4"
