"""Computing dask-backed values where they are."""

import sys
from typing import Any


def computed(*values: Any) -> tuple[Any, ...]:
    """Compute values in this thread, or on the cluster on which they were persisted.

    Sending a graph that holds its own data to the active client would only copy it there and back.
    """
    import dask

    distributed = sys.modules.get("distributed")
    lazy = [value for value in values if dask.is_dask_collection(value)]
    futures = distributed.futures_of(lazy) if distributed else []
    if futures and futures[0].client.status != "running":
        raise ValueError(
            "These values were persisted on a dask Client that has closed. Use the Dataset from "
            "before `persist`, or load it again."
        )
    return dask.compute(*values, scheduler=futures[0].client if futures else "synchronous")
