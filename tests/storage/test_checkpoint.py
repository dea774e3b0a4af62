import signal
import sqlite3
import subprocess
import sys

import pytest
import xarray as xr

import gxe_xr as gx

from ..cases import QUICK, full_disk

OPTIONS = QUICK | {"warmup": 300, "draws": 300}
# Each chain is cut into blocks of 32 iterations, and each block is written at once.
KILLED_CALLER = """
import functools, os, sqlite3, sys, gxe_xr as gx
gx.sampling.chain.blocks.BLOCK_SECONDS = gx.storage.checkpoint.FLUSH_SECONDS = 0
path, moment, count = sys.argv[1], sys.argv[2], int(sys.argv[3])

def watch(done, total):
    if moment == "iteration" and done >= count:
        os.kill(os.getpid(), 9)

def connect(*arguments, connect=sqlite3.connect):
    def trace(statement):
        global count
        if statement.strip().startswith(moment) and (count := count - 1) == 0:
            os.kill(os.getpid(), 9)
    connection = connect(*arguments)
    connection.execute("PRAGMA cache_size = 1")  # so that half-written pages reach the file
    connection.set_trace_callback(trace)
    return connection

sqlite3.connect = connect
gx.sample(gx.simulate(3, n=150, p=12, seed=1), checkpoint=path, **{options} | dict(progress=watch))
"""


@pytest.fixture(scope="module")
def snps():
    return gx.simulate(3, n=150, p=12, seed=1)


@pytest.fixture(scope="module")
def whole(snps):
    return gx.sample(snps, **OPTIONS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("gxe_xr.sampling.chain.blocks.BLOCK_SECONDS", 0)
    monkeypatch.setattr("gxe_xr.storage.checkpoint.FLUSH_SECONDS", 0)


def resume(snps, path, **changes):
    """Return the posterior, and the iterations that the checkpoint already held."""
    seen = []
    options = OPTIONS | {"progress": lambda done, total: seen.append(done)} | changes
    return gx.sample(snps, checkpoint=path, **options), seen[0]


def interrupt_at(iteration):
    def watch(done, total):
        if done >= iteration:
            raise KeyboardInterrupt

    return watch


@pytest.mark.parametrize(
    "kills",
    [
        [("CREATE TABLE outputs", 1)],
        [("iteration", 100)],
        [("REPLACE", 9)],
        [("COMMIT", 12), ("iteration", 1000)],
    ],
    ids=str,
)
@pytest.mark.slow
def test_killed_caller_resumes_to_the_same_draws(snps, whole, path, kills):
    for moment, count in kills:
        command = [
            sys.executable,
            "-c",
            KILLED_CALLER.format(options=OPTIONS),
            path,
            moment,
            str(count),
        ]
        assert subprocess.run(command).returncode == -signal.SIGKILL
    post, held = resume(snps, path)
    xr.testing.assert_identical(post, whole)
    assert held < 1200 and (held > 0) == (not moment.startswith("CREATE"))
    assert resume(snps, path)[1] == 1200


def test_a_call_with_no_seed_resumes_with_the_stored_one(snps, whole, path, small_blocks):
    with pytest.raises(KeyboardInterrupt):
        resume(snps, path, progress=interrupt_at(500))
    post, held = resume(snps, path, seed=None)
    assert held >= 500 and post.identical(whole)


def test_differences_are_named(snps, whole, path):
    resume(snps, path)
    cases = {
        "seed was 1 and is now 2": {"seed": 2},
        "thin was 1 and is now 2": {"thin": 2},
        "method was 'RBSG-SS' and is now 'BSG-SS'": {"method": "BSG-SS"},
        "priors.slab_eta was 1.0": {"priors": gx.Priors(slab_eta=2)},
    }
    for message, change in cases.items():
        with pytest.raises(ValueError, match=message):
            resume(snps, path, **change)
    for name in "yGEW":
        with pytest.raises(ValueError, match=f"the data differ in {name}\\."):
            resume(snps.assign({name: snps[name] + 1}), path)
    with pytest.raises(ValueError, match="function was 'sample'"):
        gx.sample_many({"data": snps}, checkpoint=path, **OPTIONS)
    xr.testing.assert_identical(resume(snps, path)[0], whole)


def test_other_formats_and_damage_are_refused(snps, whole, path):
    resume(snps, path)
    good = path.read_bytes()
    for statement, message in [
        ("PRAGMA user_version = 2", "has format 2"),
        ("UPDATE states SET state = zeroblob(99)", "damaged"),
        ("DELETE FROM outputs", "damaged"),
    ]:
        path.write_bytes(good)
        with sqlite3.connect(path) as connection:
            connection.execute(statement)
        connection.close()
        with pytest.raises(ValueError, match=message):
            resume(snps, path)
    path.unlink()
    gx.save(whole, path)
    with pytest.raises(ValueError, match="not in gxe_xr's checkpoint format"):
        resume(snps, path)
    xr.testing.assert_identical(gx.load(path), whole)


def test_full_disk_keeps_the_progress(snps, whole, path, small_blocks):
    with pytest.raises(KeyboardInterrupt):
        resume(snps, path, progress=interrupt_at(300))
    with (
        full_disk(path.stat().st_size + 30_000),
        pytest.raises(OSError, match="run.checkpoint.*full"),
    ):
        resume(snps, path)
    post, held = resume(snps, path)
    assert 300 <= held < 1200 and post.identical(whole)


def test_sample_many_resumes(snps, whole, data, path, small_blocks):
    datasets, options = {"a": snps, "b": data}, OPTIONS | {"checkpoint": path}
    with pytest.raises(KeyboardInterrupt):
        gx.sample_many(datasets, **options | {"progress": interrupt_at(1500)})
    posts = gx.sample_many(datasets, **options)
    assert posts["a"].identical(whole) and posts["b"].identical(gx.sample(data, **OPTIONS))


def test_sampling_until_converged_resumes(snps, path, small_blocks):
    options = {"draws": 20, "max_draws": 5000}
    with pytest.raises(KeyboardInterrupt):
        resume(snps, path, progress=interrupt_at(700), **options)
    xr.testing.assert_identical(
        resume(snps, path, **options)[0], gx.sample(snps, **OPTIONS | options)
    )
