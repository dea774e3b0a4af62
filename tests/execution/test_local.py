import io
import signal
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import gxe_xr as gx

from ..cases import QUICK


@pytest.mark.parametrize(
    ("scheduler", "workers"), [("threads", 1), ("threads", 3), ("processes", 2)]
)
def test_draws_depend_on_neither_scheduler_nor_blocks(scheduler, workers, monkeypatch):
    data = gx.simulate(3, n=150, p=12, seed=1)
    expected = gx.sample(data, scheduler="synchronous", **QUICK)
    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0)
    with dask.config.set(num_workers=workers):
        xr.testing.assert_identical(gx.sample(data, scheduler=scheduler, **QUICK), expected)


def test_many_data_sets_are_one_graph_with_shared_genes(data):
    datasets, graphs = {"a": data, 2: data.assign(y=-data.y)}, []
    with Callback(start=graphs.append):
        posts = gx.sample_many(datasets, **QUICK)
    assert len(graphs) == 1 and sum("genes" in str(key) for key in graphs[0]) == 1
    assert list(posts) == ["a", 2] and gx.sample_many({}) == {}
    for name, each in datasets.items():
        xr.testing.assert_identical(posts[name], gx.sample(each, **QUICK))


def test_one_failure_costs_one_data_set(data, monkeypatch):
    run_block = gx.sampling.chain.blocks.run_block

    def failing(panel, problem, *rest):
        if problem.design.n == 100:
            raise MemoryError("no room")
        return run_block(panel, problem, *rest)

    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.run_block", failing)
    datasets = {
        "flat": data.assign(y=0 * data.y),
        "crash": data.isel(sample=slice(100)),
        "fine": data,
    }
    with pytest.raises(
        gx.PartialFailureError, match="(?s)'flat'.*constant.*'crash'.*no room"
    ) as caught:
        gx.sample_many(datasets, **QUICK)
    assert list(caught.value.results) == ["fine"] and list(caught.value.errors) == ["flat", "crash"]
    xr.testing.assert_identical(caught.value.results["fine"], gx.sample(data, **QUICK))


@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "processes"])
@pytest.mark.slow
def test_ctrl_c_ends_a_block_that_would_run_for_hours(scheduler):
    code = f"""
import os, signal, threading, gxe_xr as gx
signal.signal(signal.SIGINT, signal.default_int_handler)
data = gx.simulate(seed=1)
gx.sample(data, draws=1, warmup=0, chains=1, progress=False)
gx.sampling.chain.blocks.BLOCK_SECONDS = 1e9
threading.Timer(3, os.kill, (os.getpid(), signal.SIGINT)).start()
gx.sample(data, warmup=10**9, scheduler={scheduler!r})
"""
    # The pipes close only when the worker processes have ended too.
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert done.returncode == -signal.SIGINT and "KeyboardInterrupt" in done.stderr


def test_progress_in_a_log_a_terminal_and_a_callback(data, capsys, monkeypatch):
    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0)
    gx.sample(data, **QUICK)
    assert capsys.readouterr() == ("", "")
    gx.sample(data, **QUICK | {"progress": True})
    log = capsys.readouterr().err
    assert "\r" not in log and "100% (600 of 600 iterations)" in log.splitlines()[-1]

    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr("sys.stderr", terminal)
    gx.sample(data, **QUICK | {"progress": True})
    assert "\r" in terminal.getvalue() and "600/600" in terminal.getvalue()

    seen = []
    gx.sample(data, **QUICK | {"progress": lambda done, total: seen.append(done)})
    assert len(seen) > 10 and seen[-1] == 600 and (np.diff(seen) > 0).all()


def test_progress_without_a_console(data, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    assert gx.sample(data, **QUICK | {"progress": True}).sizes["draw"] == QUICK["draws"]
    assert capsys.readouterr().out == ""
