import os
import subprocess
import sys

import pytest

from gxe_xr.kernels.compiler import decorators as compiler

EVERY_PATH = """
import logging, sys, numpy as np, gxe_xr as gx
logging.basicConfig(stream=sys.stdout, level="INFO")
rng = np.random.default_rng(0)
snps = gx.simulate(3, n=70, p=40, seed=1)
copies = gx.make_data(snps.y.values, rng.normal(size=(70, 1)) + 0.2 * rng.normal(size=(70, 60)), snps.E.values[:, :1])
for data in (snps, copies, snps.isel(gene=[0]), snps.isel(gene=[], covariate=[])):
    for method in gx.METHODS:
        draws = 1100 if data.sizes["gene"] == 1 else 150  # more than one call's room for draws
        gx.sample(data, method, adjust=None, chains=1, draws=draws, warmup=200, thin=1, seed=1, progress=False)
grouped = snps.assign(groups=(("sample", "grouping"), np.arange(70)[:, None] // 10)).assign_coords(grouping=["cage"])
twice = snps.isel(sample=np.arange(140) // 2).assign_coords(subject=("sample", np.arange(140) // 2))
for data in (grouped, twice.assign(y=twice.y + rng.normal(size=140))):
    for extra in ({"likelihood": "student"}, {"quantile": 0.3}, {"method": "BG-SS"}):
        adjust = ["noise", "curvature", "groups", "kinship"] + ["calibration"] * ("quantile" in extra)
        gx.sample(data, adjust=adjust, chains=1, draws=200, warmup=200, thin=1, seed=1, progress=False, **extra)
strong = grouped.assign(y=grouped.y + 30 * grouped.G[:, 3].drop_vars("gene"))
gx.sample(strong, adjust="groups", chains=1, draws=200, warmup=200, thin=1, seed=1, progress=False)
line, site = np.divmod(np.arange(280), 4)
y = snps.y.values[line] * (site - 1) + 9 * snps.G.values[line, 3] * (site == 0) + rng.normal(size=280)
trial = gx.make_data(y, snps.G.values[line], {"site": site.astype(str), "age": rng.normal(size=280)})
for data in (trial, trial.assign_coords(subject=("sample", line))):
    adjust = ["kinship", "amplification"] + ["groups"] * ("subject" in data.coords)
    post = gx.sample(data, adjust=adjust, priors=gx.Priors.hierarchical(), likelihood="student", chains=1, draws=200, warmup=200, thin=1, seed=1, progress=False)
assert "pattern_effect" in post
wet = gx.make_data(y, snps.G.values[line], {"rain": site**2.0}, groups={"site": site})
assert "env_trial" in gx.sample(wet.assign_coords(subject=("sample", line)), adjust="auto", chains=1, draws=200, warmup=200, thin=1, progress=False)
gx.sample(data.isel(env=[]).assign_coords(weights=("sample", 1.0 + site)), adjust="auto", chains=1, draws=50, warmup=50, progress=False)
calls = rng.binomial(2, 0.5, (280, 1)).repeat(6, axis=1) * (rng.random((280, 6)) < 0.95) * 1.0
bent = 3 * (calls[:, 0] == 1) * site + 2 * calls[:, 0] * (site - 1.5) ** 2 + rng.normal(size=280)
calls[:40, 0] = np.nan
gx.data.genotypes.storing.COMPACT_CELLS = gx.data.genotypes.packed.PACKED_CELLS = 0
post = gx.sample(gx.make_data(bent, calls, {"dose": site * 1.0}), chains=1, draws=100, warmup=100, thin=1, seed=1, progress=False)
assert {"dominance[dose]", "curved[dose][1]"} <= set(post.effect.values) and post.sizes["fill"]
import gxe_xr.sampling.proposals.pool
gxe_xr.sampling.proposals.pool.LEAST_LOCI = 0
for data in (snps, copies):
    gx.sample(data, adjust="auto", chains=1, draws=100, warmup=100, thin=1, progress=False)
for trait in ("binary", "survival"):
    gx.sample(gx.simulate(3, n=70, p=9, seed=1, trait=trait), adjust="auto", chains=1, draws=50, warmup=50, progress=False)
for method in ("RBL-SS", "BL-SS"):
    gx.sample(gx.simulate(3, n=70, p=9, seed=1, trait="survival"), method, adjust="noise", chains=1, draws=50, warmup=50, progress=False)
"""


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    # A step cannot raise into its caller, and prints the exception.
    assert done.returncode == 0 and "Error" not in done.stderr, done.stderr
    return done.stdout


@pytest.mark.bounds
def test_no_index_is_out_of_bounds(tmp_path):
    said = run_python(
        EVERY_PATH,
        NUMBA_BOUNDSCHECK="1",
        NUMBA_OPT="1",
        NUMBA_LOOP_VECTORIZE="0",
        NUMBA_CACHE_DIR=str(tmp_path),
    )
    assert 1 <= said.count("Compiling the sampler") < 15, "said only when something is compiled"


def test_a_run_compiles_only_its_own_steps_with_one_signature():
    code = """
import gxe_xr as gx, gxe_xr.sampling.chain.wiring as wiring
used, address_of = set(), wiring.address_of
wiring.address_of = lambda f, s: used.add((f.__module__.split(".")[-1], s)) or address_of(f, s)
for data in (gx.simulate(p=5, seed=1), gx.screen(gx.simulate(2, p=9, seed=1), top=3)):
    gx.sample(data, adjust=None, draws=10, warmup=10, progress=False)
print(*sorted(name for name, _ in used), len(gx.kernels.sweep.iterate.signatures))
"""
    expected = "bilevel bilevel births coefficients laplace laplace laplace rates rates schedule 1"
    assert run_python(code).split() == expected.split()


def test_import_compiles_nothing_and_loads_no_extra():
    code = """
import sys, gxe_xr
print(gxe_xr.kernels.sweep.iterate.signatures,
      {"matplotlib", "cyvcf2", "pgenlib", "python_calamine", "distributed"} & set(sys.modules))
"""
    assert run_python(code).strip() == "[] set()"


def test_runs_when_no_cache_folder_is_writable(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])

    def double(x):
        return 2 * x

    assert compiler.entry_point(double)(4) == 8
