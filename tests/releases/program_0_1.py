"""A user's program, from the manual of 0.1. Never edit it: mend the library."""

import json

import numpy as np
import pandas as pd
import xarray as xr

import gxe_xr as gx
from gxe_xr.cli import main

rng = np.random.default_rng(1)
ids = [f"S{i}" for i in range(300)]
genes = pd.DataFrame(rng.binomial(2, 0.3, (300, 12)), ids, [f"rs{j}" for j in range(12)])
genes["rs10"] = genes["rs11"] = genes.rs7
env = pd.DataFrame({"age": rng.normal(50, 10, 300), "sex": rng.choice(["F", "M"], 300)}, ids)
y = 2 * genes.rs1 + 0.2 * genes.rs2 * (env.age - 50) + 2 * genes.rs7 + rng.standard_t(4, 300)
data = gx.make_data(y, genes, env, reference={"sex": "F"})
assert list(data.env) == ["age", "sex[M]"] and isinstance(data.G.data, np.ndarray)
train, test = data.isel(sample=slice(250)), data.isel(sample=slice(250, None))
assert "rs1" in gx.screen(gx.filter_snps(train), top=6).p_value.to_series()

short = {"chains": 2, "warmup": 300, "draws": 300, "thin": 1, "progress": False}
post = gx.sample(train, "RBSG-SS", seed=1, checkpoint="run.checkpoint", **short)
other = gx.sample(train, "RBSG-SS", seed=2, priors=gx.Priors(), **short)
assert set(post.data_vars) == {"beta", "theta", "alpha", "intercept", "nu", "pi0", "pi1", "s2"}
assert post.beta.sel(gene="rs2", effect="age").dims == ("chain", "draw")
assert post.method == "RBSG-SS" and post.seed == "1" and json.loads(post.settings)["draws"] == 300
assert gx.sample(train, seed=1, checkpoint="run.checkpoint", **short).identical(post)
assert gx.extend(post, train, draws=50, progress=False).sizes["draw"] == 350
assert gx.diagnose(post).verdict.item()

# Posteriors are xarray Datasets.
assert set(xr.Dataset({"a": post.nu, "b": other.nu}).variables) == {"a", "b", "chain", "draw"}
assert len(xr.merge([post.nu.rename("a"), other.nu.rename("b")])) == 2
assert list(post[["nu", "pi0"]].to_dataframe().groupby("chain").mean()) == ["nu", "pi0"]
assert json.loads(json.dumps(post.nu.to_dict()))["dims"] == ["chain", "draw"]
pooled = xr.concat([post, other], "chain").chunk("auto")
assert gx.inclusion_probability(pooled).sel(gene="rs1", effect="main") > 0.9
sets = gx.credible_sets(post)
assert gx.credible_sets(post.reset_coords(drop=True)).equals(sets)
assert {"rs7", "rs10", "rs11"} in [set(found) for found in sets.genes]

selected = gx.select(post)
assert selected.sel(gene="rs2", effect="age") and gx.select(post, fdr=0.05).any()
assert {"gene", "effect", "inclusion", "selected", "note"} <= set(gx.summary(post, top=6))
assert gx.gene_inclusion_probability(post).sel(gene="rs1") > 0.9
assert gx.credible_interval(post).sel(gene="rs1", effect="main").min() > 1
assert gx.estimate_table(post).loc["rs1", "main"] > 1
assert len(gx.gene_effect(post, "rs2", {"age": [30, 50, 70], "sex": "F"}).to_dataframe()) == 3
for found in sets.itertuples():
    selected.loc[found.lead, found.effect] = True
predicted = gx.predict(gx.refit(train, selected, seed=1, **short), test, prob=0.9)
assert gx.pmad(test.y, predicted) < 1.5 and (predicted.lower < predicted.upper).all()
assert gx.predict(post, gx.make_data(None, genes[:1], env[:1]), estimate="mean").size == 1

scores = gx.cross_validate(data, ["RBSG-SS", "BL-SS"], folds=2, seed=1, **short)
errors = scores.pmad.mean("fold").to_series()
assert errors["RBSG-SS"] == scores.pmad.sel({"method": "RBSG-SS"}).mean() < errors["baseline"]
shared = gx.overlap({"a": gx.select(post), "b": gx.select(other)})
assert shared.sel(kind="interaction").to_pandas().loc["a", "b"] >= 1
assert len(gx.enrich(selected, {"lipids": ["rs1", "rs2"], "sleep": ["rs9"]})) >= 1

gx.save({"post": post, "data": train}, "both.nc")
assert gx.load("both.nc")["post"].identical(post)
gx.save(post, "run.nc")
with xr.open_dataset("run.nc") as plain:
    assert plain.beta.equals(post.beta)

genes.to_csv("genes.csv")
env.assign(y=y).to_csv("traits.csv", index_label="id")
for command in (
    "fit genes.csv traits.csv --outcome y --env age sex --draws 200 --warmup 200 --seed 1 -o y.nc",
    "summary y.nc -o effects.csv",
    "predict y.nc genes.csv traits.csv -o predicted.csv",
    "report y.nc -o y.html",
):
    assert main(command.split()) == 0
assert list(pd.read_csv("predicted.csv")) == ["sample", "predicted", "lower", "upper"]
assert len(pd.read_csv("effects.csv")) == 36
