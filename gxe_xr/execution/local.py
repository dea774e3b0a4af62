"""Jobs on dask's synchronous, threaded and process schedulers."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import dask.multiprocessing

from ..system import files
from ..system.internals import callbacks_with
from .jobs import Boxed, Cancellation, Job, OnStep, Result, job_tasks
from .schedulers import local_workers

MOST_ON_WINDOWS = 61  # processes in a pool


def _follow_caller(lifeline: Any) -> None:
    """Make a worker process end when the caller closes the lifeline, or dies."""

    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _process_options() -> Iterator[dict[str, Any]]:
    context = multiprocessing.get_context("spawn")
    their_end, our_end = context.Pipe(duplex=False)
    workers = min(local_workers(), MOST_ON_WINDOWS) if files.WINDOWS else local_workers()
    pool = ProcessPoolExecutor(workers, context, _follow_caller, (their_end,))
    try:
        # By default dask would fuse a job's steps, and send six tasks to one process.
        yield {"pool": pool, "chunksize": 1, "optimize_graph": False}
        pool.shutdown()
    except BrokenProcessPool as error:
        raise RuntimeError(
            "A worker process died. In a script, put the call under `if __name__ == '__main__':`. "
            "Otherwise it may have run out of memory; the default threads share one copy of the data."
        ) from error
    finally:
        our_end.close()
        pool.shutdown(cancel_futures=True)
        their_end.close()


def run_locally(
    get: Callable[..., Any],
    rounds: Iterable[Mapping[Any, Job]],
    inputs: Mapping[str, Any],
    on_step: OnStep,
    errors: dict[Any, Exception],
) -> None:
    """Run each round of jobs as one graph, through a dask scheduler function."""
    cancelled, owner = Cancellation(), dict[Any, Any]()
    input_keys = {name: f"input-{name}" for name in inputs}

    def report(key: Any, result: Result, *_: Any) -> None:
        if key not in owner:
            return
        if result.error is None:
            on_step(owner[key], result.carry, result.output)
        else:
            errors[owner[key]] = result.error
        del owner[key]

    def run(jobs: Mapping[Any, Job], options: dict[str, Any]) -> None:
        graph: dict[Any, Any] = {input_keys[name]: Boxed(value) for name, value in inputs.items()}
        last_keys = []
        for name, job in jobs.items():
            graph |= (tasks := job_tasks(job, input_keys, cancelled))
            owner.update(dict.fromkeys(tasks, name))
            last_keys += list(tasks)[-1:]
        get(graph, last_keys, callbacks=callbacks_with(report), **options)
        if owner:
            raise ValueError(
                "`scheduler` did not report its tasks. Use 'threads', 'processes', 'synchronous' or a "
                "distributed.Client."
            )

    resources: Any = _process_options() if get is dask.multiprocessing.get else nullcontext({})
    try:
        with resources as options:
            for jobs in rounds:
                run(jobs, options)
    finally:
        cancelled.set()
