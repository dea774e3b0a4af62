"""Replacing a file so that it is always whole: the old one, or the new one."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def writable_path(path: PathLike, argument: str = "path") -> Path:
    """Return where a file will go, after checking that it can go there."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"`{argument}` {path} is a folder. Name a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"`{argument}` {path} is in a folder that does not exist. Create it."
        )
    if target.exists() and not target.is_file():
        raise OSError(f"`{argument}` {path} is a device or a pipe. Name an ordinary file.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(
            f"`{argument}` {path} is in a folder that is not writable. Choose another."
        )
    return target


def _cause(error: Exception, partial: Path) -> OSError:
    """Find out why a write failed. HDF5 says only "HDF error", so try one more write."""
    if isinstance(error, OSError) and (error.errno or 0) > 0 and error.errno != errno.EACCES:
        return error
    try:
        with partial.open("ab", buffering=0) as file:
            for _ in range(16):
                file.write(bytes(2**16))
    except OSError as probe:
        return probe
    return OSError(errno.EIO, f"{error} (on a network disk, try HDF5_USE_FILE_LOCKING=FALSE)")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a new path beside the target, and move that file into place once it is written."""
    target = writable_path(path)
    partial = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except (OSError, RuntimeError) as error:
        cause = _cause(error, partial)
        full = cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = " The disk or quota is full: free some space, or write elsewhere." if full else ""
        raise OSError(
            cause.errno,
            f"Could not write {path}: {cause.strerror}.{remedy} Any earlier file there is unchanged.",
        ) from error
    finally:
        partial.unlink(missing_ok=True)
