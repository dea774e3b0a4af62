"""Running jobs on dask, with each step's result reported to the caller as it arrives."""

from .jobs import Job
from .progress import Progress, reporting
from .schedulers import resolve_scheduler, run_jobs

__all__ = ["Job", "Progress", "reporting", "resolve_scheduler", "run_jobs"]
