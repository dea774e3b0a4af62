"""A user's program, from the manual of 0.2. Never edit it: mend the library."""

import numpy as np
import xarray as xr

import gxe_xr as gx

rng = np.random.default_rng(1)
genes, exposed = rng.binomial(2, 0.3, (400, 12)), rng.random(400) < 0.3
genes[:, 5] = genes[:, 0]
y = 1.5 * genes[:, 0] + rng.normal(size=400) * np.where(exposed, 4, 1)
data = gx.make_data(y, genes, {"exposed": exposed})

short = {"chains": 2, "warmup": 300, "draws": 300, "thin": 1, "progress": False}
plain = gx.sample(data, seed=1, **short)
assert gx.check_model(plain, data).flagged.sel(check="noise")
post, other = (gx.sample(data, adjust="auto", seed=seed, **short) for seed in (1, 2))
assert post.choice and gx.check_model(post, data).verdict.item()
assert {"pi0", "pi1", "s2", "noise_effect", "sigma2", "df"} <= set(post.data_vars)
assert gx.shuffle_test(data, adjust="auto", shuffles=2, seed=1, **short).verdict.item()
assert set(gx.credible_sets(post).genes[0]) == {"G1", "G6"}

# What belongs to a chain or a gene follows it.
assert "chain_record" in post.coords and post.fitted_gene.size == 12
renamed = post.assign_coords(gene=list("abcdefghijkl")).sortby("gene", ascending=False)
assert set(gx.credible_sets(renamed).genes[0]) == {"a", "f"}
assert gx.credible_sets(post[list(post.data_vars)]).equals(gx.credible_sets(post))
pooled = xr.concat([post, other], "chain").assign_coords(chain=range(4))
gx.save(pooled.isel(chain=[3, 0]), "pooled.nc")
longer = gx.extend(gx.load("pooled.nc"), data, draws=20, progress=False)
assert np.array_equal(longer.beta[0], gx.extend(other, data, draws=20, progress=False).beta[1])
assert gx.select(post.where(post.draw >= 100)).equals(gx.select(post.isel(draw=slice(100, None))))
try:
    gx.summary(xr.concat([plain, gx.sample(data, quantile=0.4, seed=1, **short)], "chain"))
except ValueError as error:
    assert "different models" in str(error)
else:
    raise AssertionError("different models were pooled")

ill = gx.simulate(p=10, effects=3, trait="binary", seed=1)
post = gx.sample(ill, likelihood="logistic", seed=1, **short)
assert "odds_ratio" in gx.summary(post, top=3) and post.case is not None
assert gx.auc(ill.y, gx.predict(post, ill)) > 0.6 and gx.log_loss(ill.y, gx.predict(post, ill)) < 1

timed = gx.simulate(p=10, effects=3, trait="survival", seed=1)
post = gx.sample(timed, adjust="auto", seed=1, **short)
assert gx.concordance(timed.y, gx.predict(post, timed)) > 0.6
assert len(gx.predict(post, timed.isel(sample=[0]), times=[1, 5, 10], prob=0.9).to_dataframe()) == 3

floored = gx.make_data(y.clip(min=0), genes, {"exposed": exposed}, detection_limits=(0, None))
post = gx.sample(floored, adjust="auto", seed=1, **short)
assert floored.censored.any() and gx.summary(post).gene[0] in ("G1", "G6")
