"""Named arrays as bytes or as text, with no pickles."""

import base64
import hashlib
import io
import math
import re
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

HEADER = re.compile(
    rb"(?s)\x93NUMPY\x01\x00..\{'descr': '(.+?)', 'fortran_order': (\w+), 'shape': \((.*?)\), \} *\n"
)


def pack(**arrays: Any) -> bytes:
    """Write the names, then each array, in NumPy's own format."""
    buffer = io.BytesIO()
    for array in (list(arrays), *arrays.values()):
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def _arrays(packed: bytes) -> Iterator[NDArray[Any]]:
    """Read them in turn. `np.load` parses headers with `ast`, which is not thread-safe in Python 3.11."""
    place = 0
    while header := HEADER.match(packed, place):
        shape = [int(size) for size in re.findall(rb"\d+", header[3])]
        values = np.frombuffer(packed, header[1].decode(), math.prod(shape), header.end())
        yield values.copy().reshape(shape, order="F" if header[2] == b"True" else "C")
        place = header.end() + values.nbytes
    if place != len(packed) or not packed:
        raise ValueError("The packed arrays are damaged.")


def unpack(packed: bytes) -> dict[str, NDArray[Any]]:
    """Undo `pack`."""
    names, *arrays = _arrays(packed)
    return dict(zip(map(str, names), arrays, strict=True))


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
