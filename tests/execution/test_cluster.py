"""A real scheduler and worker processes on loopback, each worker in a folder of its own."""

import subprocess
import sys
import time
import warnings
from types import SimpleNamespace

import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import gxe_xr as gx
from gxe_xr.execution import Job, run_jobs
from gxe_xr.execution.jobs import job_tasks

from ..cases import QUICK


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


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
def test_same_draws_for_any_number_of_workers(client, workers, snps, count, monkeypatch):
    expected = gx.sample(snps, scheduler="synchronous", **QUICK)
    monkeypatch.setattr("gxe_xr.chain.blocks.BLOCK_SECONDS", 0)
    workers(count)
    xr.testing.assert_identical(gx.sample(snps, scheduler=client, **QUICK), expected)


def test_the_active_client_is_the_default(client, workers, snps):
    workers(2)
    with Client(client.scheduler.address) as active, get_task_stream(active) as stream:
        gx.sample(snps, **QUICK)
    assert any("run_block" in str(task["key"]) for task in stream.data)


def test_studies(client, workers, data):
    workers(2)
    for study in (
        lambda **where: gx.cross_validate(data, "BL-SS", folds=2, **QUICK, **where),
        lambda **where: gx.simulation_study(1, 2, "RBL", 3, n=80, p=9, **QUICK, **where),
    ):
        xr.testing.assert_identical(study(scheduler=client), study(scheduler="threads"))


@pytest.mark.parametrize("survivors", [1, 0])
def test_killed_workers_change_nothing(client, workers, snps, survivors, monkeypatch):
    options = QUICK | {"chains": 3, "warmup": 25_000}
    monkeypatch.setattr("gxe_xr.chain.blocks.BLOCK_SECONDS", 0.01)
    victims, resumed = list(workers(2)[survivors:]), []

    def kill_midway(done, total):
        if done > total / 4 and victims:
            while victims:
                victims[-1].kill()
                victims.pop().wait()
            workers(1)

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


def test_large_shared_genes_travel_once_and_quietly(client, workers):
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
    assert sum(key.startswith("genes") for key in received) <= 1
    assert not any("piece" in key for key in received)


def test_ctrl_c_frees_the_workers(client, workers, snps, monkeypatch):
    workers(2)
    monkeypatch.setattr("gxe_xr.chain.blocks.BLOCK_SECONDS", 1e9)

    def busy():
        return any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

    def interrupt_when_running(_seconds):
        if any("run_block" in str(keys) for keys in client.processing().values()) and busy():
            raise KeyboardInterrupt

    monkeypatch.setattr(
        "gxe_xr.execution.cluster.time", SimpleNamespace(sleep=interrupt_when_running)
    )
    with pytest.raises(KeyboardInterrupt):
        gx.sample(snps, scheduler=client, **QUICK | {"warmup": 10**9})
    wait_until(lambda: not busy())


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
