"""Named arrays as bytes."""

import numpy as np
import pytest

from gxe_xr.system.encoding import pack, unpack

ARRAYS = {
    "number": 7,
    "flag": True,
    "text": np.bytes_(b"\x93NUMPY {}\n"),
    "names": np.array(["é", "two"]),
    "no names": np.array([], str),
    "columns": np.asfortranarray(np.arange(24.0).reshape(2, 3, 4)),
    "big endian": np.arange(3, dtype=">u2"),
    "empty": np.zeros((3, 0), np.int16),
}


def test_arrays_come_back_without_the_parser_that_threads_break(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("ast.parse")
        found = unpack(pack(**ARRAYS))
    assert list(found) == list(ARRAYS)
    for name, array in found.items():
        np.testing.assert_array_equal(array, np.asarray(ARRAYS[name]), strict=True)
        assert array.flags.writeable and array.flags.aligned


def test_bytes_that_are_cut_short_are_refused():
    packed = pack(**ARRAYS)
    for end in range(len(packed)):
        with pytest.raises(ValueError):
            unpack(packed[:end])
