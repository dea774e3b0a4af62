"""Named arrays as bytes or as text, with no pickles."""

import base64
import hashlib
import io
import zlib
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .holds import COLLECTOR_PAUSED


def pack(**arrays: Any) -> bytes:
    """Write the names, then each array, in NumPy's own format."""
    buffer = io.BytesIO()
    for array in (list(arrays), *arrays.values()):
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(packed: bytes) -> dict[str, NDArray[Any]]:
    """Undo `pack`."""
    read = partial(np.lib.format.read_array, io.BytesIO(packed), allow_pickle=False)
    with COLLECTOR_PAUSED:  # NumPy parses each header with `ast`
        return {str(name): read() for name in read()}


def to_text(packed: bytes) -> str:
    """Compress bytes into text that a NetCDF attribute can hold."""
    return base64.b64encode(zlib.compress(packed, 1)).decode()


def from_text(text: str) -> bytes:
    """Undo `to_text`."""
    return zlib.decompress(base64.b64decode(text))


def digest(*arrays: NDArray[Any]) -> str:
    """Return a short hash of the arrays' shapes, types and values, whatever their memory order."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(f"{array.shape}{array.dtype.str}".encode())
        rows = max(2**22 // max(array[:1].size, 1), 1)
        for start in range(0, len(array), rows):
            hashed.update(
                np.ascontiguousarray(array[start : start + rows]).ravel().view(np.uint8).data
            )
    return hashed.hexdigest()[:24]
