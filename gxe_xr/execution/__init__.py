"""Running jobs on dask, with each step's result reported to the caller as it arrives."""

from .dispatch import run_jobs, run_rounds
from .jobs import Job
from .progress import Progress, reporting
from .schedulers import is_client, resolve_scheduler
