"""Handing jobs to a cluster or to a local scheduler."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .jobs import Job, OnStep
from .schedulers import is_client

Rounds = Callable[[Mapping[Any, Exception]], Iterable[Mapping[Any, Job]]]


def run_rounds(
    scheduler: Any, rounds: Rounds, inputs: Mapping[str, Any], on_step: OnStep
) -> dict[Any, Exception]:
    """Run rounds of jobs on a resolved scheduler, and return the errors of those that failed.

    `rounds` is asked for each when the last has ended, given the errors so far. They share their workers
    and `inputs`. `on_step` is called in the caller's thread, once for each step and in each job's order.
    """
    errors: dict[Any, Exception] = {}
    each = ({k: job for k, job in jobs.items() if job.arguments} for jobs in rounds(errors))
    if is_client(scheduler):
        from .cluster import run_on_cluster

        run_on_cluster(scheduler, each, inputs, on_step, errors)
    else:
        from .local import run_locally

        run_locally(scheduler, each, inputs, on_step, errors)
    return errors


def run_jobs(
    scheduler: Any, jobs: Mapping[Any, Job], inputs: Mapping[str, Any], on_step: OnStep
) -> dict[Any, Exception]:
    """Run one such round."""
    return run_rounds(scheduler, lambda _: [jobs], inputs, on_step)
