"""The first wait: saying that the steps are being compiled, and giving some of them to a second core."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dask.system import CPU_COUNT
from numba.core import event

from ...kernels.compiler.decorators import address_of
from ...kernels.sweep import MOVES, iterate
from ...system.holds import COLLECTOR_PAUSED
from .blocks import new_output
from .problem import Panel, Problem
from .state import starting_state, unpack_state
from .wiring import linked, planned

# numba compiles one function at a time in a process, so this needs another. It only fills the cache.
ASSISTANT = """
import gc, pickle, sys
gc.disable()
from gxe_xr.kernels import sweep
from gxe_xr.kernels.compiler.decorators import address_of
names, signature = pickle.load(sys.stdin.buffer)
for name in names:
    address_of(getattr(sweep, name), signature)
"""
# A program that embeds Python cannot be the assistant.
IS_PYTHON = Path(sys.executable or "").name.lower().startswith("python")
LONGEST_WAIT = 90.0


class _Assistant(event.Listener):
    """Starts when anything is first compiled. If it fails, the caller compiles its steps after all."""

    def __init__(self, say: Callable[[], object]) -> None:
        self.say, self.has_spoken = say, False
        self.task: bytes | None = None
        self.process: Any = None

    def on_start(self, _event: Any) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            self.say()
        task, self.task = self.task, None
        if task and CPU_COUNT > 1 and IS_PYTHON:
            paths = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            with suppress(OSError):
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", ASSISTANT], env=os.environ | paths,
                    stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                )  # fmt: skip
                with self.process.stdin as pipe:
                    pipe.write(task)

    def on_end(self, _event: Any) -> None:
        pass

    def finish(self, seconds: float) -> None:
        self.task = None
        if self.process is not None:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(seconds)
            self.process.kill()
            self.process.wait()


def compile_kernels(
    panel: Panel, problem: Problem, say: Callable[[], object] = lambda: None
) -> None:
    """Compile a problem's steps or load them from the cache, so that workers do not each compile.

    `say` is called first if there is anything to compile.
    """
    _, rng, state = unpack_state(starting_state(problem, 0), problem.typical_beta.shape)
    assistant = _Assistant(say)
    # The compiler makes millions of objects, and scanning them is a sixth of its time.
    with COLLECTOR_PAUSED, event.install_listener("numba:compile", assistant):
        try:
            steps, signature, chain = planned(panel, problem, state)
            if moves := [step for step in steps if step in MOVES]:
                assistant.task = pickle.dumps(([step.__name__ for step in moves], signature))
            linked(chain, problem, signature)
            iterate(rng, state.period[:0], chain, new_output(problem, state), 0, 0)
            for step in steps:
                if step in MOVES:
                    assistant.finish(LONGEST_WAIT)
                address_of(step, signature)
        finally:
            assistant.finish(0)
