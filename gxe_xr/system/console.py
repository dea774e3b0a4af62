"""Printing where the encoding is narrow and line ends are translated, as on Windows."""

import codecs
import errno
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from . import files

LOOKALIKES = str.maketrans("×−–’", "x--'")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(LOOKALIKES)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def tolerate_any_text() -> None:
    """Make standard output and error write a lookalike or an escape for what they cannot encode."""
    codecs.register_error("gxe_xr.stand_in", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="gxe_xr.stand_in")


@contextmanager
def _printing() -> Iterator[None]:
    """Flush, so that a reader who has left raises `BrokenPipeError` here, and not at exit."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if files.WINDOWS and error.errno == errno.EINVAL:  # its word for a closed pipe
            raise BrokenPipeError from error
        raise


def print_text(text: str) -> None:
    """Print lines for a person."""
    with _printing():
        print(text)


def print_data(text: str) -> None:
    """Print for a program: UTF-8 with the line ends as given, so that labels arrive unchanged."""
    with _printing():
        if sys.stdout.isatty() or not isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.write(text)
        else:
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode())
