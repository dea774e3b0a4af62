"""The size of the pool of processes."""

import dask
import pytest

from gxe_xr.execution.local import _process_options


@pytest.mark.parametrize(("on_windows", "size"), [(True, 61), (False, 128)])
def test_windows_takes_no_more_than_61(monkeypatch, on_windows, size):
    monkeypatch.setattr("gxe_xr.system.files.WINDOWS", on_windows)
    with dask.config.set(num_workers=128), _process_options() as options:
        assert options["pool"]._max_workers == size
