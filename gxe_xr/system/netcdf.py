"""Paths that netCDF4 can open.

On Windows it fails in folders whose names are not ASCII, and garbles such file names
(Unidata/netcdf4-python issues 941 and 1482). Such a file goes through a copy in a plain folder.
Files made in memory would not do, since they lose the order of their variables, and neither would
changing the working directory, which other threads share.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from . import files
from .files import PathLike, cause_of, replacing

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
            yield Path(name, "copy.nc")
        return
    raise OSError(
        f"netCDF4 cannot open {path}, whose full path is not ASCII, and there is no temporary folder "
        "to copy it through. Use an ASCII path, or set TMPDIR to a writable folder that has one"
    )


@contextmanager
def _diagnosed(file: Path, place: str = "") -> Iterator[Path]:
    try:
        yield file
    except (OSError, RuntimeError) as error:
        cause = cause_of(error, file, LOCKING_HINT)
        raise OSError(cause.errno, f"{cause.strerror}{place}") from error


@contextmanager
def writing_netcdf(path: PathLike, *, rehearse: bool = False) -> Iterator[Path]:
    """Do as `replacing` does, with a path that netCDF4 can write."""
    with replacing(path, rehearse=rehearse) as partial:
        if _is_plain(partial):
            with _diagnosed(partial):
                yield partial
        else:
            with _plain_path(path) as copy:
                with _diagnosed(copy, f", in the temporary folder {copy.parents[1]}"):
                    yield copy
                shutil.copyfile(copy, partial)


@contextmanager
def reading_netcdf(path: PathLike) -> Iterator[Path]:
    """Yield a path from which netCDF4 can read a file. Load and close it before leaving."""
    file = Path(path).expanduser().absolute()
    if _is_plain(file):
        yield file
    else:
        with _plain_path(path) as copy:
            yield shutil.copyfile(file, copy)


def check_netcdf(path: PathLike) -> None:
    """Raise now what saving a NetCDF file there would raise after the work."""
    with writing_netcdf(path, rehearse=True) as file:
        xr.Dataset().to_netcdf(file, engine="netcdf4")
