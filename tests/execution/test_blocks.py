import os
import subprocess
import sys
import threading

import pytest

from gxe_xr.execution.blocks import each_block, map_blocks
from gxe_xr.execution.schedulers import running_blocks


def where(_):
    return threading.get_ident()


def test_results_are_in_order_and_few_blocks_are_in_flight():
    made = []

    def blocks():
        for i in range(500):
            made.append(i)
            yield (i,)

    results = each_block(str, blocks(), "Test")
    assert next(results) == "0" and len(made) < 500
    assert list(results) == list(map(str, range(1, 500)))


def test_one_block_and_nested_blocks_stay_in_their_thread():
    def nested(_):
        return set(map_blocks(where, zip(range(9)), "Inner")) == {threading.get_ident()}

    here = threading.get_ident()
    assert map_blocks(where, [(0,)], "Test") == [here]
    assert here not in map_blocks(where, zip(range(9)), "Test")
    assert all(map_blocks(nested, zip(range(9)), "Outer"))
    with running_blocks("synchronous", False):
        assert set(map_blocks(where, zip(range(9)), "Test")) == {here}


def test_blas_is_serial_in_blocks_and_then_as_the_user_left_it():
    code = """
import threading, time, threadpoolctl, scipy.linalg
from gxe_xr.execution.blocks import map_blocks
def counts():
    return {info["num_threads"] for info in threadpoolctl.threadpool_info() if info["user_api"] == "blas"}
first_is_in, second_is_in = threading.Event(), threading.Event()
def first_in_first_out(i):
    if i:
        first_is_in.wait(5), second_is_in.set(), time.sleep(0.2)
    else:
        first_is_in.set(), second_is_in.wait(5)
    return counts()
import dask
dask.config.set(num_workers=2)
before = counts()
for _ in range(3):
    first_is_in.clear(), second_is_in.clear()
    assert map_blocks(first_in_first_out, [(0,), (1,)], "Test") == [{1}, {1}]
    assert counts() == before, (counts(), before)
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0


def test_a_failure_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        map_blocks(divmod, [(1, 1), (1, 0), (1, 2)], "Test")


def test_only_long_passes_show_progress(monkeypatch, capsys):
    blocks = list(zip(range(5)))
    map_blocks(where, blocks, "Short")
    monkeypatch.setattr("gxe_xr.execution.blocks.QUIET_SECONDS", -1)
    with running_blocks(None, False):
        map_blocks(where, blocks, "Silenced")
    assert capsys.readouterr().err == ""
    map_blocks(where, blocks, "Long")
    assert "Long: 100% (5 of 5 blocks)" in capsys.readouterr().err
