import os
import subprocess
import sys

import gxe_xr as gx
from gxe_xr.kernels import compiler, sweep

from ..cases import QUICK

EVERY_PATH = """
import numpy as np, gxe_xr as gx
rng = np.random.default_rng(0)
snps = gx.simulate(3, n=70, p=40, seed=1)
copies = gx.make_data(snps.y.values, rng.normal(size=(70, 1)) + 0.2 * rng.normal(size=(70, 60)), snps.E.values[:, :1])
for data in (snps, copies, snps.isel(gene=[0]), snps.isel(gene=[], covariate=[])):
    for method in gx.METHODS:
        gx.sample(data, method, chains=1, draws=1100, warmup=200, thin=1, seed=1, progress=False)
"""


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_no_index_is_out_of_bounds(tmp_path):
    run_python(EVERY_PATH, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))


def test_two_signatures_serve_all(data):
    for each in (data, gx.simulate(3, n=60, p=5, seed=1)):
        for method in ("RBSG-SS", "BG"):
            gx.sample(each, method, **QUICK)
    assert len(sweep.iterate.signatures) == 2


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
