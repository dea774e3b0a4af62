"""A real scheduler and worker processes on loopback, each worker in a folder of its own."""

import logging
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import CancelledError
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import xarray as xr
from dask.utils import key_split
from distributed import Client, Future, LocalCluster, get_task_stream

import gxe_xr as gx
from gxe_xr.execution import Job, run_jobs
from gxe_xr.execution.cluster import PIECE_BYTES
from gxe_xr.execution.jobs import job_tasks
from gxe_xr.sampling.chain.blocks import BLOCK_SECONDS

from ..cases import QUICK
from .link import throttled


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def is_busy(client):
    return any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())


def tasks_on(client):
    return set(client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks)))


@pytest.fixture(autouse=True)
def healthy(client):
    """Fail a test that logs an error, leaves a task behind, or harms the user's own futures."""
    errors = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: errors.append(handler.format(record))
    # The scheduler and the client are in this process. distributed's log may not propagate.
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    for logger in loggers:
        logger.addHandler(handler)
    own = client.submit(sum, [1, 2], pure=False)
    try:
        yield errors
        # Messages keep their order, so the scheduler has now handled all that the test sent.
        assert client.submit(sum, [3, 4], pure=False).result(timeout=120) == 7
        assert own.result(timeout=120) == 3
        wait_until(lambda: errors or tasks_on(client) == {own.key})
        assert not errors, "\n".join(errors)
        assert client.status == "running"
    finally:
        own.release()
        for logger in loggers:
            logger.removeHandler(handler)


@pytest.fixture(scope="module")
def workers(client, tmp_path_factory):
    """Yield a function that sets the number of workers, and returns the running processes."""
    processes = []

    def resize(count):
        processes[:] = [process for process in processes if process.poll() is None]
        while len(processes) > count:
            process = processes.pop()
            process.kill()
            process.wait()
        command = [sys.executable, "-m", "dask", "worker", client.scheduler.address, "--no-nanny"]
        command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--death-timeout=60"]
        for _ in range(count - len(processes)):
            processes.append(subprocess.Popen(command, cwd=tmp_path_factory.mktemp("worker")))
        wait_until(lambda: len(client.nthreads()) == count)
        return processes

    yield resize
    resize(0)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def snps():
    return gx.simulate(3, n=150, p=12, seed=1)


@pytest.mark.parametrize("count", [1, 3, 2])
@pytest.mark.slow
def test_same_draws_for_any_number_of_workers(client, workers, snps, count, monkeypatch):
    expected = gx.sample(snps, scheduler="synchronous", **QUICK)
    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0)
    workers(count)
    xr.testing.assert_identical(gx.sample(snps, scheduler=client, **QUICK), expected)


@pytest.mark.slow
def test_a_default_run_leaves_the_users_futures(client, workers):
    workers(1)
    own = client.submit(sum, [5, 6])
    own.result()
    for _ in range(2):
        gx.sample(gx.simulate(seed=1), chains=2, scheduler=client, progress=False)
    assert own.status == "finished" and own.result() == 11


def test_the_schedulers_log_is_watched(client, workers, healthy):
    workers(2)
    client.run_on_scheduler(lambda: logging.getLogger("distributed.scheduler").error("on purpose"))
    assert "on purpose" in healthy
    healthy.clear()


def test_the_active_client_is_the_default(client, workers, snps):
    workers(2)
    with Client(client.scheduler.address) as active, get_task_stream(active) as stream:
        gx.sample(snps, **QUICK)
    assert any("run_block" in str(task["key"]) for task in stream.data)


def test_a_long_run_shows_an_adaptive_cluster_enough_work(client, workers, snps, monkeypatch):
    """It asks for a thread per 5 s of blocks that can start, and a chain has one such block."""
    workers(2)
    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0)
    longest = {}
    for name, scheduler in {"here": "threads", "there": client}.items():
        seen = []
        options = {
            "chains": 1,
            "warmup": 3000,
            "progress": lambda done, _, seen=seen: seen.append(done),
        }
        gx.sample(snps, scheduler=scheduler, **QUICK | options)
        longest[name] = max(b - a for a, b in pairwise(seen))
    assert longest["there"] * BLOCK_SECONDS >= 5 * longest["here"]


def test_studies(client, workers, data):
    workers(2)
    for study in (
        lambda **where: gx.cross_validate(data, "BL-SS", folds=2, **QUICK, **where),
        lambda **where: gx.simulation_study(1, 2, "RBL", 3, n=80, p=9, **QUICK, **where),
    ):
        xr.testing.assert_identical(study(scheduler=client), study(scheduler="threads"))


@pytest.mark.parametrize("survivors", [1, 0])
@pytest.mark.slow
def test_killed_workers_change_nothing(client, workers, snps, survivors, monkeypatch):
    options = QUICK | {"chains": 3, "warmup": 25_000}
    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0.01)
    victims, resumed = list(workers(2)[survivors:]), []

    def kill_midway(done, total):
        if done > total / 4 and victims:
            while victims:
                victims[-1].kill()
                victims.pop().wait()
            workers(survivors)
            workers(1)
            # Until the client hears of the loss, it may ask for lost data, which dask logs as an error.
            client.submit(int, pure=False).result()

    def watched(job, *rest):
        resumed.append(job.carry is not None)
        return job_tasks(job, *rest)

    monkeypatch.setattr("gxe_xr.execution.cluster.job_tasks", watched)
    post = gx.sample(snps, scheduler=client, **options | {"progress": kill_midway})
    assert not victims
    assert survivors or any(resumed), (
        "a chain should go on from the caller's state, not from its start"
    )
    xr.testing.assert_identical(post, gx.sample(snps, **options))


@pytest.mark.slow
def test_large_shared_genes_travel_once_and_quietly(client, workers, request):
    # dask's memory manager drops an idle worker's copy, which it fetches again if it steals a task.
    client.amm.stop()
    request.addfinalizer(client.amm.start)
    workers(0)
    workers(2)
    base = gx.simulate(n=1000, p=2500, seed=1)  # 20 MB
    traits = {i: base.assign(y=base.y + i * base.W[:, 0].values) for i in range(4)}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        gx.sample_many(traits, scheduler=client, **QUICK | {"warmup": 600})
    logs = client.run(
        lambda dask_worker: [list(entry["keys"]) for entry in dask_worker.transfer_incoming_log]
    )
    received = [str(key) for log in logs.values() for keys in log for key in keys]
    assert max(sum(key.startswith(part) for key in received) for part in ("genes", "codes")) <= 1
    assert not any("piece" in key for key in received)


def test_traits_reach_the_callers_folder(client, workers, snps, tmp_path):
    workers(2)
    data = snps.assign(y=snps.y + xr.DataArray([0, 1], {"trait": ["a", "b"]}))
    there = gx.sample_traits(data, tmp_path / "there", scheduler=client, **QUICK)
    here = gx.sample_traits(data, tmp_path / "here", **QUICK)
    for trait in "ab":
        xr.testing.assert_identical(there[trait], here[trait])


def test_ctrl_c_frees_the_workers(client, workers, snps, monkeypatch):
    workers(2)
    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 1e9)

    def interrupt_when_running(_seconds):
        if any("run_block" in str(keys) for keys in client.processing().values()) and is_busy(
            client
        ):
            raise KeyboardInterrupt

    monkeypatch.setattr(
        "gxe_xr.execution.cluster.time", SimpleNamespace(sleep=interrupt_when_running)
    )
    with pytest.raises(KeyboardInterrupt) as caught:
        gx.sample(snps, scheduler=client, **QUICK | {"warmup": 10**9})
    wait_until(lambda: not is_busy(client))
    assert caught.tb is not None  # still holds the call's futures, as a notebook's does


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_a_caller_that_stops_between_steps_leaves_no_task(client, workers, error):
    workers(2)

    def count(_input, carry, step, cancelled):
        while step == 4 and not cancelled():
            time.sleep(0.01)
        return step, None

    def stop(_name, carry, _output):
        if carry == 3:
            raise error

    jobs = {name: Job(count, ("input",), range(8)) for name in "abc"}
    with pytest.raises(error) as caught:
        run_jobs(client, jobs, {"input": bytes(2 * PIECE_BYTES)}, stop)
    wait_until(lambda: len(client.futures) == len(tasks_on(client)) == 1)  # that of `healthy`
    wait_until(lambda: not is_busy(client))
    assert caught.tb is not None


@pytest.mark.parametrize("call", ["submit", "get"])
def test_ctrl_c_while_submitting_leaves_no_task(client, workers, call, monkeypatch):
    workers(2)
    real, calls = getattr(client, call), []

    def second_is_interrupted(*args, **options):
        calls.append(call)
        futures = real(*args, **options)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return futures

    jobs = {name: Job(lambda *_: (None, None), ("input",), range(3)) for name in "ab"}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(client, call, second_is_interrupted)
        run_jobs(client, jobs, {"input": bytes(2 * PIECE_BYTES)}, print)
    wait_until(lambda: len(client.futures) == 1)
    assert caught.tb is not None


def test_a_job_that_the_user_cancels_fails_alone(client, workers):
    workers(2)

    def stuck(_input, carry, step, cancelled):
        while not cancelled():
            time.sleep(0.01)
        return None, None

    def cancel_the_other(*_):
        client.cancel([Future(key, client) for key in list(client.futures) if "stuck" in str(key)])

    jobs = {"good": Job(lambda *_: (1, 1), ("input",), [0]), "stuck": Job(stuck, ("input",), [0])}
    errors = run_jobs(client, jobs, {"input": 0}, cancel_the_other)
    assert list(errors) == ["stuck"] and isinstance(errors["stuck"], CancelledError)


@pytest.mark.slow
def test_a_result_arrives_however_slow_the_link(client, workers):
    workers(1)
    size, sizes = 2_000_000, []  # nearly 7 s
    job = Job(lambda *_: (None, os.urandom(size)), ("input",), [0])
    with (
        throttled(client.scheduler.address, 300_000) as address,
        Client(address, set_as_default=False) as far,
    ):
        give_up = threading.Timer(120, far.close)
        give_up.start()
        try:
            assert not run_jobs(far, {0: job}, {"input": 0}, lambda *r: sizes.append(len(r[2])))
        finally:
            give_up.cancel()
    assert sizes == [size]


def test_a_failing_job_leaves_the_others(client, workers):
    workers(2)

    def divide(total, carry, by, cancelled):
        return carry + total // by, None

    jobs = {
        name: Job(divide, ("total",), steps, 0)
        for name, steps in {"bad": [1, 0, 1], "good": [1, 2, 3]}.items()
    }
    seen = []
    errors = run_jobs(client, jobs, {"total": 6}, lambda name, carry, _: seen.append((name, carry)))
    assert list(errors) == ["bad"] and isinstance(errors["bad"], ZeroDivisionError)
    assert sorted(seen) == [("bad", 6), ("good", 6), ("good", 9), ("good", 11)]


@pytest.mark.study
def test_the_melanoma_example(client, workers, shared, tmp_path):
    """On the first 100 genes, to be quick, and into a pipe that has no ×."""
    workers(2)
    (tmp_path / "clinical.csv").symlink_to(shared / "skcm" / "clinical.csv")
    genes = pd.read_csv(shared / "skcm" / "expression.csv.gz").iloc[:, :101]
    genes.to_csv(tmp_path / "expression.csv.gz", index=False)
    script = Path(__file__).parents[2] / "examples" / "melanoma.py"
    gene_sets = shared / "formats" / "go_biological_process.gmt.gz"
    with get_task_stream(client) as stream:
        done = subprocess.run(
            [
                sys.executable,
                script,
                ".",
                "--cluster",
                client.scheduler.address,
                "--gene-sets",
                gene_sets,
            ],
            cwd=tmp_path,
            env=os.environ | {"PYTHONIOENCODING": "cp1251"},
            capture_output=True,
            encoding="cp1251",
        )
    assert done.returncode == 0 and "baseline" in done.stdout, done.stderr
    assert "295 samples" in done.stdout and len(list(tmp_path.glob("results/melanoma/*.png"))) == 5
    assert {"run_block_with_codes", "predict_fold"} <= {
        key_split(task["key"]) for task in stream.data
    }
