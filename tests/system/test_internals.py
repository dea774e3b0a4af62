"""The private parts of numba, dask and xarray are still there, and only one file reaches for them."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import dask
import dask.array as da
import distributed
import numba
import numpy as np
import pytest
import xarray as xr
from numba.core.registry import cpu_target
from scipy import sparse

from gxe_xr.posterior import draws
from gxe_xr.system import internals

PACKAGE = Path(internals.__file__).parents[1]
LIBRARIES = {"numba", "dask", "distributed", "xarray"}
# What their manuals describe, beside the top level.
PUBLIC = LIBRARIES | {
    *("numba.extending", "numba.types", "numba.core.event", "xarray.backends"),
    *("dask.array", "dask.base", "dask.config", "dask.multiprocessing", "dask.threaded"),
    *("dask.system", "distributed.system"),
}
NAMED_TUPLE = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}


def private_parts(source):
    """Yield what comes from other modules of those libraries, and underscored parts of objects."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute):
            names = re.findall(r"^(?:numba|dask|xarray|xr)\.core\.\w+$", ast.unparse(node))
            names = [name.replace("xr.", "xarray.") for name in names]
            is_own = ast.unparse(node.value) in ("self", "cls", "os") or node.attr in NAMED_TUPLE
            if re.match(r"_[^_]", node.attr) and not is_own:
                yield node.attr
        for name in names:
            module, _, last = name.rpartition(".")
            is_member = module in PUBLIC and not isinstance(node, ast.Import) and last[0] != "_"
            if name.split(".")[0] in LIBRARIES and name not in PUBLIC and not is_member:
                yield name


@pytest.mark.parametrize(
    "source",
    [
        "from numba.core import cgutils",
        "import distributed.worker",
        "from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK",
        "xr.core.indexing.BasicIndexer",
        "dispatcher._cache = None",
    ],
)
def test_the_search_finds(source):
    assert list(private_parts(source))


def test_no_other_file_reaches_for_them():
    files = set(PACKAGE.rglob("*.py")) - {Path(internals.__file__)}
    assert not [(f.name, name) for f in files for name in private_parts(f.read_text("utf-8"))]


def test_the_file_itself_imports_neither_dask_nor_xarray():
    code = f"import runpy, sys; runpy.run_path({internals.__file__!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert not {b"dask", b"distributed", b"xarray"} & set(loaded.stdout.split())


@pytest.mark.parametrize("name", internals.BORROWED)
def test_a_borrowed_name_is_there(name):
    assert getattr(internals, name)


def test_numba_has_what_makes_steps_quick():
    """Without these the sampler would still run, and nothing else would say why it is slower."""
    assert internals.NO_REFERENCE_COUNTS
    library = cpu_target.target_context.codegen().create_library("probe")
    for name in (
        "_optimize_functions",
        "_optimize_final_module",
        "_final_module",
        "_shared_module",
    ):
        assert hasattr(library, name)


def test_numba_has_the_parts_of_its_cache_that_are_replaced():
    def double(x):
        return 2 * x

    callback = internals.uncompiled_callback(double, numba.int64(numba.int64), {})
    assert hasattr(numba.njit(double), "_cache") and hasattr(callback, "_cache")
    cache = internals.FunctionCache(double)
    assert cache._impl.filename_base and cache._cache_path
    for name in ("_load_index", "save", "load"):
        assert hasattr(cache._cache_file, name)


def test_xarray_reads_under_the_lock(tmp_path):
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "a.nc", engine="netcdf4")
    with xr.backends.NetCDF4DataStore.open(str(tmp_path / "a.nc")) as store:
        assert store.lock is internals.NETCDF4_PYTHON_LOCK


def test_xarray_computes_a_subclass_beside_a_dask_array():
    class Own(da.Array, metaclass=internals.EqualToBase):
        pass

    plain = da.ones(3)
    own = Own(plain.__dask_graph__(), plain.name, plain.chunks, plain.dtype)
    assert xr.Dataset({"a": ("x", plain), "b": ("x", own)}).compute().b.sum() == 3


def test_dask_reports_each_task():
    seen = []
    callbacks = internals.callbacks_with(lambda key, result, *_: seen.append((key, result)))
    dask.get({"a": (abs, -1)}, "a", callbacks=callbacks)
    assert seen == [("a", 1)]


def test_a_graph_hands_back_the_sparse_draws(monkeypatch):
    monkeypatch.setattr(draws, "LAZY_BYTES", 0)
    monkeypatch.delattr(draws, "_sparsify")
    matrix = sparse.eye_array(8, format="csc")
    assert (draws.to_matrix(draws.to_array(matrix, (2, 4, 4, 2))).toarray() == np.eye(8)).all()


def test_a_worker_knows_the_state_of_its_task():
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert client.submit(internals.task_was_cancelled).result() is False
