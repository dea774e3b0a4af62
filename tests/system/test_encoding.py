"""Named arrays as bytes."""

import ast
import gc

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


def test_arrays_come_back_and_the_collector_lets_no_thread_into_the_parser(monkeypatch):
    parse, collecting = ast.parse, set()
    with monkeypatch.context() as patch:
        patch.setattr(
            ast, "parse", lambda *a, **k: collecting.add(gc.isenabled()) or parse(*a, **k)
        )
        found = unpack(pack(**ARRAYS))
    assert True not in collecting and gc.isenabled()
    assert list(found) == list(ARRAYS)
    for name, array in found.items():
        np.testing.assert_array_equal(array, np.asarray(ARRAYS[name]), strict=True)
        assert array.flags.writeable and array.flags.aligned


def test_bytes_that_are_cut_short_are_refused():
    packed = pack(**ARRAYS)
    for end in range(len(packed)):
        with pytest.raises(ValueError):
            unpack(packed[:end])
