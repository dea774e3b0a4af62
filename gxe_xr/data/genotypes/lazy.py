"""Packed genotypes as a dask array that stays packed when it is sliced, copied or pickled."""

import uuid
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from ...system.internals import EqualToBase
from .packed import Calls

CHUNK_CELLS = 2**24


def _decoded(calls: Calls, gaps: bool) -> NDArray[Any]:
    return calls.missing() if gaps else np.asarray(calls)


class PackedArray(da.Array, metaclass=EqualToBase):
    """The values of some calls or, with `gaps`, where they are missing."""

    calls: Calls
    gaps: bool
    own_name: str

    def __new__(cls, calls: Calls, gaps: bool = False) -> "PackedArray":
        """Make a task for each block of genes."""
        (n, p), name = calls.shape, f"{'imputed' if gaps else 'genotypes'}-{uuid.uuid4().hex}"
        step = max(CHUNK_CELLS // max(n, 1), 1)
        blocks = [calls[:, start : start + step] for start in range(0, max(p, 1), step)]
        tasks = {(name, 0, i): (partial(_decoded, block, gaps),) for i, block in enumerate(blocks)}
        chunks = (n,), tuple(block.shape[1] for block in blocks)
        meta = np.empty((0, 0), bool if gaps else calls.dtype)
        self = super().__new__(cls, tasks, name, chunks, meta=meta)
        self.calls, self.gaps, self.own_name = calls, gaps, name
        return self

    @property
    def intact(self) -> bool:
        """Whether the calls still describe the array. Assigning to a dask array renames it."""
        return self.name == self.own_name

    def __getitem__(self, key: Any) -> Any:
        parts = list(key) if isinstance(key, tuple) else [key]
        if len(parts) == 3 and parts[2] is Ellipsis:
            parts.pop()
        parts += [slice(None)] * (2 - len(parts))
        lists = [np.asarray(part) for part in parts if isinstance(part, list | np.ndarray)]
        plain = all(type(p) in (slice, int, list, np.ndarray, np.intp) for p in parts)
        flat = all(positions.ndim == 1 and positions.dtype.kind in "biu" for positions in lists)
        if not (self.intact and len(parts) == 2 and plain and flat and len(lists) < 2):
            return super().__getitem__(key)
        single = [isinstance(part, int | np.integer) for part in parts]
        kept = tuple([part] if one else part for part, one in zip(parts, single, strict=True))
        view = PackedArray(self.calls[kept], self.gaps)
        if not any(single):
            return view
        return da.Array.__getitem__(view, tuple(0 if one else slice(None) for one in single))

    def __array__(self, dtype: Any = None, copy: bool | None = None, **kwargs: Any) -> Any:
        if not self.intact:
            return super().__array__(dtype, copy, **kwargs)
        decoded = _decoded(self.calls, self.gaps)
        values = np.asarray(decoded, dtype)
        # Where a plain G would give its own memory, an edit would be lost here without a word.
        values.flags.writeable = bool(copy) or values.dtype != decoded.dtype
        return values

    def copy(self) -> da.Array:
        """Return another array over the same store."""
        return PackedArray(self.calls, self.gaps) if self.intact else super().copy()

    def __reduce__(self) -> Any:
        return (PackedArray, (self.calls, self.gaps)) if self.intact else super().__reduce__()
