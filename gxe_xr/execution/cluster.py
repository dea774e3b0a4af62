"""Jobs on a `distributed.Client`. Workers need no disk in common with the caller, and may die.

Futures are released, never cancelled. Cancelling a task whose dependents nobody holds fails an
assertion in the scheduler, which then drops the Client with all of the user's own futures.
"""

import asyncio
import dataclasses
import pickle
import time
import traceback
import uuid
from collections import deque
from collections.abc import Iterable, Mapping
from concurrent.futures import wait
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, Future

from ..system.internals import task_was_cancelled
from .jobs import Boxed, Job, OnStep, Result, job_tasks

# Below the size at which distributed warns of a large graph.
PIECE_BYTES = 2**22
POLL_SECONDS = 0.02
CONNECTED = ("running", "connecting")


def _release(futures: Iterable[Future | None]) -> None:
    """Give up futures now. The scheduler forgets their tasks, and running steps see that."""
    for future in futures:
        if future is not None:
            future.release()


def _assemble(*pieces: bytes) -> Boxed:
    return Boxed(pickle.loads(b"".join(pieces)))


def ship(client: Client, name: str, value: Any, worker: str | None) -> Future:
    """Put a value on the cluster as tasks.

    Unlike scattered data, the scheduler can then rebuild it when its workers die, and can hold it
    until the first worker leaves the batch queue. The pieces meet on one worker, so that no other
    receives both them and the whole.
    """
    packed, key = cloudpickle.dumps(value, protocol=5), uuid.uuid4().hex
    where = {"workers": [worker], "allow_other_workers": True} if worker else {}
    where = where if len(packed) > PIECE_BYTES else {}
    pieces = [
        client.submit(partial(bytes, packed[i : i + PIECE_BYTES]), key=(f"piece-{key}", i), **where)
        for i in range(0, len(packed), PIECE_BYTES)
    ]
    return client.submit(_assemble, *pieces, key=f"{name.split('-')[0]}-{key}", **where)


def _download(future: Future) -> Result | None:
    """Fetch a finished step's result, however slow the link, or give up once its worker has died.

    `Future.result` would wait for dask to compute it again, and its timeout would cut a download short.
    """
    client = future.client

    async def fetch() -> Result:
        try:
            return await client.gather(future, asynchronous=True)
        except Exception as error:  # such as a step that killed every worker it ran on
            return Result(error=error)

    download = asyncio.run_coroutine_threadsafe(fetch(), client.loop.asyncio_loop)
    try:
        while future.done() and client.status in CONNECTED:
            if wait([download], POLL_SECONDS).done:
                return download.result()
        return None
    finally:
        download.cancel()


class _Tracker:
    """The steps of one job that the caller has yet to receive."""

    def __init__(
        self, client: Client, job: Job, inputs: Mapping[str, Future], priority: int
    ) -> None:
        self.client, self.job, self.inputs, self.priority = client, job, inputs, priority
        self.submit()

    def submit(self) -> None:
        tasks = job_tasks(self.job, self.inputs, task_was_cancelled)
        futures = self.client.get(tasks, list(tasks), sync=False, priority=self.priority)
        self.waiting: deque[Future] = deque(futures)
        self.received: Future | None = None

    def release(self) -> None:
        _release([*reversed(self.waiting), self.received])
        self.waiting.clear()

    def poll(self) -> Result | None:
        """Return the next step's result, if there is one yet."""
        if self.received is not None and self.received.status == "lost":
            # dask would recompute the job from its first step; the caller has a later one.
            self.release()
            self.submit()
        if not self.waiting[0].done() or (result := _download(self.waiting[0])) is None:
            return None
        if result.error is not None:
            return result
        _release([self.received])
        self.received = self.waiting.popleft()
        self.job = dataclasses.replace(
            self.job, carry=result.carry, arguments=self.job.arguments[1:]
        )
        return result


def _follow(
    client: Client, trackers: dict[Any, _Tracker], on_step: OnStep, errors: dict[Any, Exception]
) -> None:
    """Receive all the steps of some jobs."""
    while trackers:
        time.sleep(POLL_SECONDS)
        if client.status not in CONNECTED:
            raise ConnectionError("The dask Client closed before the work was finished.")
        for name, tracker in list(trackers.items()):
            while tracker.waiting and (result := tracker.poll()):
                if result.error is None:
                    on_step(name, result.carry, result.output)
                else:
                    errors[name] = result.error
                    tracker.release()
            if not tracker.waiting:
                trackers.pop(name).release()


def run_on_cluster(
    client: Client,
    rounds: Iterable[Mapping[Any, Job]],
    inputs: Mapping[str, Any],
    on_step: OnStep,
    errors: dict[Any, Exception],
) -> None:
    """Run all jobs. Whatever ends this call also frees the workers."""
    worker = next(iter(client.nthreads()), None)
    shipped: dict[str, Future] = {}
    trackers: dict[Any, _Tracker] = {}
    try:
        for jobs in rounds:
            for order, (name, job) in enumerate(jobs.items()):
                for key in set(job.inputs) - set(shipped):
                    shipped[key] = ship(client, key, inputs[key], worker)
                trackers[name] = _Tracker(client, job, shipped, priority=-order)
            _follow(client, trackers, on_step, errors)
    except KeyboardInterrupt as interrupt:
        # It can strike while futures are only in a callee's locals, and notebooks keep tracebacks.
        traceback.clear_frames(interrupt.__traceback__)
        raise
    finally:
        if client.status in CONNECTED:
            for tracker in reversed(trackers.values()):
                tracker.release()
            _release(shipped.values())
