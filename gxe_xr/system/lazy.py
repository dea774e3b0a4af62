"""Computing dask-backed values where they are."""

import sys
from typing import Any


def computed(*values: Any) -> tuple[Any, ...]:
    """Compute values in this thread, or on the cluster on which they were persisted.

    Sending a graph that holds its own data to the active client would only copy it there and back.
    """
    import dask

    lazy, futures = [value for value in values if dask.is_dask_collection(value)], []
    if lazy and "distributed" in sys.modules:
        from distributed import futures_of  # this waits, if another thread is still importing it

        futures = futures_of(lazy)
    if futures and futures[0].client.status != "running":
        raise ValueError(
            "These values were persisted on a dask Client that has closed. Use the Dataset from "
            "before `persist`, or load it again."
        )
    return dask.compute(*values, scheduler=futures[0].client if futures else "synchronous")
