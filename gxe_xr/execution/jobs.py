"""A job is a row of steps, each of which needs the one before. This module makes them dask tasks."""

import threading
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from .schedulers import running_blocks


@dataclass(frozen=True)
class Job:
    """Calls ``function(*inputs, carry, argument, cancelled) -> (carry, output)`` for each argument.

    `inputs` are the names of large values that jobs share. The function must be pure, since a step
    can run twice, and should give up soon after ``cancelled()`` is true.
    """

    function: Callable[..., tuple[Any, Any]]
    inputs: tuple[str, ...]
    arguments: Sequence[Any]
    carry: Any = None


@dataclass(frozen=True)
class Result:
    """What a step gave, or why the job failed."""

    carry: Any = None
    output: Any = None
    error: Exception | None = None


@dataclass(frozen=True)
class Boxed:
    """A shared input. dask would take a bare tuple, list or dict for tasks."""

    value: Any


class Cancellation(threading.Event):
    """Tells a running step that nobody waits for it any more. dask itself cannot stop one."""

    def __reduce__(self) -> tuple[type["Cancellation"], tuple[()]]:
        return Cancellation, ()  # in another process, the flag cannot be reached

    def __call__(self) -> bool:
        """Return whether to stop."""
        return self.is_set()


OnStep = Callable[[Any, Any, Any], None]
"""Takes a job's name, and the carry and output of its next step."""


def _run_step(
    function: Callable[..., tuple[Any, Any]],
    argument: Any,
    cancelled: Callable[[], bool],
    previous: Result,
    *inputs: Boxed,
) -> Result:
    if previous.error is not None:
        return previous
    try:
        with running_blocks("synchronous", False):  # the jobs already fill the cores
            return Result(
                *function(*(box.value for box in inputs), previous.carry, argument, cancelled)
            )
    except Exception as error:  # an exception in the graph would stop the other jobs
        return Result(error=error)


def job_tasks(
    job: Job, input_keys: Mapping[str, Any], cancelled: Callable[[], bool]
) -> dict[Any, Any]:
    """Return a job's tasks, in order, under keys that no other call shares."""
    name = f"{job.function.__name__.strip('_')}-{uuid.uuid4().hex}"
    tasks: dict[Any, Any] = {}
    previous: Any = Result(job.carry)
    for i, argument in enumerate(job.arguments):
        step = partial(_run_step, job.function, argument, cancelled)
        tasks[name, i] = (step, previous, *(input_keys[key] for key in job.inputs))
        previous = (name, i)
    return tasks
