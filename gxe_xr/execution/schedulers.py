"""Choosing where jobs run."""

import sys
from collections.abc import Mapping
from typing import Any

from .jobs import Job, OnStep


def resolve_scheduler(scheduler: Any) -> Any:
    """Return a `Client` or a dask scheduler function: by default the active client, or threads."""
    import dask.base
    import dask.threaded

    if (
        scheduler is None
        and "distributed" not in sys.modules
        and not dask.config.get("scheduler", None)
    ):
        return dask.threaded.get  # dask would import distributed to look for a Client
    try:
        get = dask.base.get_scheduler(scheduler=scheduler) or dask.threaded.get
    except (ValueError, RuntimeError) as error:
        raise ValueError(
            f"`scheduler` {scheduler!r} cannot be used. Give 'threads', 'processes', 'synchronous' "
            "or a running distributed.Client."
        ) from error
    owner = getattr(get, "__self__", None)
    if not is_client(owner):
        return get
    if owner.status != "running":  # type: ignore[union-attr]
        raise ValueError("`scheduler` is a Client that is not running. Start a new one.")
    return owner


def is_client(candidate: Any) -> bool:
    """Tell whether a resolved scheduler is a `distributed.Client`."""
    # Importing distributed is slow, and whoever has a Client has done it already.
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(candidate, distributed.Client)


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
