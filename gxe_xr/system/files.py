"""Replacing a file so that it is always whole: the old one, or the new one."""

import errno
import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]
WINDOWS = os.name == "nt"
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
LOCKED = " It is open in another program, or is protected: close it, or name another file."
INPUT = "an input"
_KINDS: dict[tuple[int, ...], str] = {}  # of the files that this process has read or written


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


def _identity(file: PathLike) -> tuple[int, ...]:
    """Return what tells a file from others by any name, and from its own later contents."""
    found = Path(file).expanduser().stat()
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns


def remember(file: PathLike, kind: str) -> None:
    """Note that this process has read a file as `INPUT`, or has written a result of some kind."""
    _KINDS[_identity(file)] = kind


def refuse_to_replace(path: PathLike, is_alike: Callable[[Path], bool], kind: str) -> None:
    """Refuse a path that holds an input, or a file that is neither remembered as `kind` nor alike."""
    target = writable_path(path)
    if not target.exists() or not target.stat().st_size:
        return
    if (known := _KINDS.get(_identity(target))) == INPUT:
        raise FileExistsError(
            f"`path` {path} was read as an input, and is not replaced. Name another."
        )
    if known != kind and not is_alike(target):
        raise FileExistsError(
            f"`path` {path} exists and is not {kind}, so it is not replaced. Name another, or delete it."
        )


def start_of(file: Path, count: int) -> bytes:
    """Return a file's first bytes."""
    with file.open("rb") as stream:
        return stream.read(count)


def cause_of(error: Exception, file: Path, hint: str = "") -> OSError:
    """Find out why a write failed. HDF5 says "HDF error" or "Permission denied", so try one more."""
    if isinstance(error, OSError) and (error.errno or 0) > 0 and error.errno != errno.EACCES:
        return error
    try:
        with file.open("ab", buffering=0) as stream:
            for _ in range(16):
                stream.write(bytes(2**16))
    except OSError as probe:
        return probe
    return OSError(errno.EIO, f"{error}{hint}")


def _failure(path: PathLike, cause: OSError, remedy: str = "") -> OSError:
    if cause.errno in FULL:
        remedy = " The disk or quota is full: free some space, or write elsewhere."
    return OSError(
        cause.errno,
        f"Could not write {path}: {cause.strerror}.{remedy} Any earlier file there is unchanged.",
    )


def _rehearse_replacing(target: Path) -> None:
    """Windows replaces neither a read-only file nor an open one, which it will not rename either."""
    if WINDOWS and target.exists():
        if not target.stat().st_mode & stat.S_IWRITE:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        target.replace(target)


def discard(file: Path) -> None:
    """Delete a file if it is there, and free its space though HDF5 keeps one that failed open."""
    for remove in (lambda: os.truncate(file, 0), file.unlink):
        with suppress(OSError):  # must not hide the cause
            remove()


@contextmanager
def replacing(path: PathLike, *, rehearse: bool = False) -> Iterator[Path]:
    """Yield a new path beside the target, and move that file into place once it is written.

    A rehearsal fails as the real thing would, and leaves the target as it is.
    """
    target = writable_path(path)
    partial = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        try:
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        except (OSError, RuntimeError) as error:
            raise _failure(path, cause_of(error, partial)) from error
        try:
            _rehearse_replacing(target)
            if not rehearse:
                with suppress(OSError):  # some shares refuse chmod
                    shutil.copymode(target, partial)
                partial.replace(target)
        except OSError as error:
            locked = isinstance(error, PermissionError) or error.errno == errno.EBUSY
            raise _failure(path, error, LOCKED if locked else "") from error
    finally:
        discard(partial)


def check_writable(path: PathLike) -> None:
    """Raise now what writing there would raise after the work. `os.access` cannot tell on Windows."""
    with replacing(path, rehearse=True) as partial:
        partial.touch()
