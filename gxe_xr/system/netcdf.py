"""NetCDF files, opened by one thread at a time and by a path that netCDF4 can take.

On Windows netCDF4 fails in folders whose names are not ASCII, and garbles such file names
(Unidata/netcdf4-python issues 941 and 1482). Such a file goes through a copy in a plain folder.
Files made in memory would not do, since they lose the order of their variables, and neither would
changing the working directory, which other threads share.
"""

import gc
import os
import shutil
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr
from xarray.backends import NetCDF4DataStore

from . import files
from .files import PathLike, cause_of, discard, replacing
from .holds import COLLECTOR_PAUSED
from .internals import NETCDF4_PYTHON_LOCK

T = TypeVar("T")
LOCKING_HINT = " (on a network disk, try HDF5_USE_FILE_LOCKING=FALSE)"


def _is_plain(path: PathLike) -> bool:
    try:
        os.fspath(path).encode("ascii" if files.WINDOWS else sys.getfilesystemencoding())
    except UnicodeEncodeError:
        return False
    return True


@contextmanager
def _plain_path(path: PathLike) -> Iterator[Path]:
    """Yield a path in a new temporary folder, to stand in for `path`."""
    # On Windows the usual temporary folder is under the user's name, which may be the trouble.
    for parent in (tempfile.gettempdir(), os.environ.get("PROGRAMDATA")):
        if not parent or not _is_plain(parent):
            continue
        try:
            folder = tempfile.TemporaryDirectory(
                prefix="gxe_xr-", dir=parent, ignore_cleanup_errors=True
            )
        except OSError:
            continue
        with folder as name:
            try:
                yield Path(name, "copy.nc")
            finally:
                discard(Path(name, "copy.nc"))
        return
    raise OSError(
        f"netCDF4 cannot open {path}, whose full path is not ASCII, and there is no temporary folder "
        "to copy it through. Use an ASCII path, or set TMPDIR to a writable folder that has one"
    )


def _use(path: Path, mode: Any, action: Callable[[Any], T]) -> T:
    """Open a file for an action, with the NetCDF library to this thread alone: it is not thread-safe.

    xarray reads lazily opened files under this lock, so the action must compute no lazy value. Its own
    writer and reader hold the lock only now and then. The collector could close a file from any thread.
    """
    import netCDF4

    def act() -> T:
        with netCDF4.Dataset(path, mode) as file:
            return action(file)

    with NETCDF4_PYTHON_LOCK, COLLECTOR_PAUSED:
        try:
            return act()
        except Exception as error:
            # A handle that failed to close must go now, before NetCDF gives its number to another file.
            cause: BaseException | None = error
            while cause is not None:
                traceback.clear_frames(cause.__traceback__)
                cause = cause.__context__
            gc.collect()
            raise


def write_group(group: Any, dataset: xr.Dataset) -> None:
    """Write a Dataset that is in memory to an open file, or to a group of one."""
    dataset.dump_to_store(NetCDF4DataStore(group, mode="w", lock=False))


def open_group(group: Any) -> xr.Dataset:
    """Return an open file, or a group of one, as a lazy Dataset."""
    dataset = xr.open_dataset(NetCDF4DataStore(group, lock=False), decode_timedelta=False)
    dataset.set_close(None)
    return dataset


def write_netcdf(path: PathLike, write: Callable[[Any], object], *, rehearse: bool = False) -> None:
    """Do as `replacing` does, with a new netCDF4 file that `write` fills."""

    def fill(file: Path, place: str = "") -> None:
        try:
            _use(file, "w", write)
        except (OSError, RuntimeError) as error:
            cause = cause_of(error, file, LOCKING_HINT)
            raise OSError(cause.errno, f"{cause.strerror}{place}") from error

    with replacing(path, rehearse=rehearse) as partial:
        if _is_plain(partial):
            fill(partial)
        else:
            with _plain_path(path) as copy:
                fill(copy, f", in the temporary folder {copy.parents[1]}")
                shutil.copyfile(copy, partial)


def read_netcdf(path: PathLike, read: Callable[[Any], T]) -> T:
    """Return what `read` takes from a netCDF4 file, which is then closed."""
    file = Path(path).expanduser().absolute()
    with ExitStack() as stack:
        if not _is_plain(file):
            file = shutil.copyfile(file, stack.enter_context(_plain_path(path)))
        try:
            return _use(file, "r", read)
        except PermissionError:
            raise
        except (OSError, RuntimeError, KeyError, AttributeError, UnicodeError) as error:
            raise unreadable(path, error) from error


def unreadable(path: PathLike, cause: Exception) -> ValueError:
    """Return the error for a file that cannot be made sense of."""
    return ValueError(
        f"{path} is truncated or damaged, or is not a NetCDF file ({cause}). Copy it again. "
        "On a network disk, try HDF5_USE_FILE_LOCKING=FALSE."
    )


def check_netcdf(path: PathLike) -> None:
    """Raise now what saving a NetCDF file there would raise after the work."""
    write_netcdf(path, lambda _: None, rehearse=True)
