"""Whatever is wrong with the cache costs one compile. A small kernel stands for the sampler."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from gxe_xr.kernels.compiler.decorators import entry_point
from . import steps

@entry_point
def scaled(x):
    return steps.factor() * x
"""
STEPS = """
from gxe_xr.kernels.compiler.decorators import step

@step
def factor():
    return 2
"""
# One process for many rounds, each with new functions, since importing takes longer than all of them.
START = """
import importlib, pathlib, resource, sys
from gxe_xr.kernels.compiler import cache
sys.dont_write_bytecode = True
def compiles(expected=8):
    for name in [name for name in sys.modules if name.startswith("made")]:
        del sys.modules[name]
    cache._label.cache_clear()
    scaled = importlib.import_module("made.kernel").scaled
    assert scaled(4) == expected
    return sum(scaled.stats.cache_misses.values())
def files(suffix):
    found = sorted(pathlib.Path("cache").rglob("*" + suffix))
    assert found
    return found
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "made").mkdir()
    for name, text in {"__init__": "", "kernel": KERNEL, "steps": STEPS}.items():
        (tmp_path / "made" / f"{name}.py").write_text(text)

    def run(code, **more):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | more
        command = [sys.executable, "-c", START + code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stderr

    return run


def test_damage_costs_one_compile(run):
    run("""
assert [compiles(), compiles()] == [1, 0]
def flipped(data):
    return data[:2000] + bytes([data[2000] ^ 1]) + data[2001:]
damages = [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data))]
for suffix, damage in [(s, d) for s in (".nbi", ".nbc") for d in damages] + [(".nbc", flipped)]:
    for file in files(suffix):
        file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [1, 0], suffix
""")


def test_a_full_quota_stops_no_run(run):
    said = run("""
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (0, 3000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    assert compiles() == 1
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
assert [compiles(), compiles()] == [1, 0]
""")
    assert said.count("could not be kept") == 1 and "NUMBA_CACHE_DIR" in said


def test_an_edit_to_a_callee_is_seen(run):
    run("""
assert compiles() == 1
steps = pathlib.Path("made/steps.py")
steps.write_text(steps.read_text().replace("2", "30"))
assert compiles(120) == 1
""")


def test_an_edit_anywhere_in_the_kernels_is_seen(run):
    run("""
cache.KERNELS = pathlib.Path("kernels")
(cache.KERNELS / "moves").mkdir(parents=True)
for text in ("STEPS = 1", "STEPS = 2"):
    (cache.KERNELS / "moves" / "far.py").write_text(text)
    assert [compiles(), compiles()] == [1, 0]
""")


def test_no_processor_runs_the_code_of_another(run):
    run("assert compiles() == 1")
    swap = """
assert [compiles(), compiles()] == [1, 0] and len(files(".nbi")) == 2
one, other = files(".nbc")
data = one.read_bytes()
one.write_bytes(other.read_bytes()), other.write_bytes(data)
assert [compiles(), compiles()] == [1, 0]
"""
    run(swap, NUMBA_CPU_NAME="generic")
