"""Handing jobs to a cluster or to a local scheduler."""

from collections.abc import Mapping
from typing import Any

from .jobs import Job, OnStep
from .schedulers import is_client


def run_jobs(
    scheduler: Any, jobs: Mapping[Any, Job], inputs: Mapping[str, Any], on_step: OnStep
) -> dict[Any, Exception]:
    """Run jobs on a resolved scheduler, and return the errors of those that failed.

    `on_step` is called in the caller's thread, once for each step and in each job's order.
    """
    jobs = {name: job for name, job in jobs.items() if job.arguments}
    if is_client(scheduler):
        from .cluster import run_on_cluster

        return run_on_cluster(scheduler, jobs, inputs, on_step)
    from .local import run_locally

    return run_locally(scheduler, jobs, inputs, on_step)
