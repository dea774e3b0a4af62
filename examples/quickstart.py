"""Simulate, sample, summarise, refit, evaluate, save and load."""

import tempfile
from pathlib import Path

import gxe_xr as gx

data = gx.simulate(example=1, error=4, n=1000, seed=1)  # 100 genes, 5 E factors, t(2) errors
train, test = data.isel(sample=slice(500)), data.isel(sample=slice(500, None))

post = gx.sample(train, seed=1)
print(gx.summary(post, top=10).round(2).to_string(index=False))

selected = gx.select(post)
accuracy = gx.selection_accuracy(selected, data.true_beta)
print(f"Selected {int(accuracy.tp)} of the 25 true effects, and {int(accuracy.fp)} false ones.")

refitted = gx.refit(train, selected, seed=1)
print(f"Held-out PMAD: {gx.pmad(test.y, gx.predict(refitted, test)):.2f}")

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "posterior.nc"
    gx.save(post, path)
    print("Reloaded an identical posterior:", gx.load(path).identical(post))
