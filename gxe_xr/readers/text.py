"""Bytes to text: the one place that decompresses and decodes."""

import importlib
import io
import itertools
import re
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from ..errors import warn
from ..system.files import INPUT, PathLike, remember, start_of
from ..system.memory import require_memory
from .foreign import refuse_by_name, refuse_by_start

STREAMED_BYTES = 2**22  # a larger text is read again for each pass, and never held whole
BLOCK_BYTES = 2**16
# With more to choose from, a few accents in a table of numbers would fit another code page too.
ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
UNDECODED = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of a stray byte


def existing(path: PathLike, purpose: str = "") -> Path:
    """Return the path of an input that is there. No result will replace it."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}{purpose}.")
    remember(file, INPUT)
    return file


def companion(path: Path, suffix: str) -> Path:
    """Return another file of the same set."""
    return existing(path.with_suffix(suffix), f", which belongs with {path.name}")


def optional_module(name: str, package: str, path: PathLike) -> Any:
    """Import the reader of a format, which is an extra."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        remedy = "Install it, or gxe_xr's `files` extra."
        if sys.platform == "win32" and package in ("cyvcf2", "pgenlib"):
            remedy = "It is not made for Windows: convert the file with plink2 --make-bed."
            remedy += " That rounds dosages, which --export bgen-1.2 keeps."
        raise ImportError(f"Reading {path} needs {package}. {remedy}") from error


@contextmanager
def _unpacked(path: PathLike) -> Iterator[BinaryIO]:
    from xopen import xopen

    # Given a name, xopen would trust its suffix, which a browser keeps when it unpacks a download.
    with existing(path).open("rb") as file, open(file.fileno(), "rb", closefd=False) as nameless:
        try:
            with xopen(nameless, "rb", threads=0) as stream:
                yield stream
        except Exception as error:  # each decompressor has its own kind
            if isinstance(error, ValueError | MemoryError) or getattr(error, "errno", None):
                raise
            raise ValueError(
                f"{path} is not a whole, valid compressed file, but truncated or damaged "
                f"({error}). Copy it again."
            ) from error


def first_bytes(path: PathLike, count: int = 2000) -> bytes:
    """Return the start of a file, decompressed. Refuse a format that is known and not read."""
    refuse_by_name(path)
    with _unpacked(path) as file:
        start: bytes = file.read(count)
    refuse_by_start(path, start)
    return start


@contextmanager
def _decoded(path: PathLike, encoding: str) -> Iterator[TextIO]:
    with _unpacked(path) as file:
        try:
            yield io.TextIOWrapper(file, encoding, "surrogateescape")
        except LookupError as error:
            raise ValueError(
                f"`encoding` {encoding!r} is unknown. Try 'utf-8' or 'cp1252'."
            ) from error
        except UnicodeError as error:
            raise ValueError(
                f"{path} is not whole {encoding} text. Copy it again, or give its `encoding`."
            ) from error


def _detected(sample: bytes) -> str:
    import chardet

    found = chardet.detect(
        sample, include_encodings=ENCODINGS, max_bytes=len(sample) + 1, compat_names=False
    )
    return found["encoding"] or "utf-8"  # what is no text is refused when it is read


def _report_code_page(path: PathLike) -> None:
    """Say what was guessed. Refuse a file that is UTF-8 too: one word would get two spellings."""
    with _decoded(path, "utf-8") as text:
        accents = ((n, UNDECODED.search(x)) for n, x in enumerate(text, 1) if not x.isascii())
        first = list(itertools.islice(accents, 100))
    if not (odd := [(number, found) for number, found in first if found]):
        return
    number, found = odd[0]
    where = f"{path}, line {number}, is not UTF-8 text"
    if 2 * len(odd) <= len(first):
        raise ValueError(f"{where}, but other lines are. Retype it, or give the `encoding`.")
    near = found.string[max(found.start() - 12, 0) : found.start() + 12]
    seen = near.encode(errors="surrogateescape").decode("cp1252", "replace")
    warn(f"{where}, and was read as Windows-1252: {seen!r}. If that is wrong, give `encoding`.")


def _encoding(path: PathLike, given: str | None) -> str:
    with _unpacked(path) as file:
        # The first accent may be far down, and the ASCII before it tells nothing.
        start, blocks = file.read(BLOCK_BYTES), iter(lambda: file.read(BLOCK_BYTES), b"")
        accented = itertools.islice(itertools.dropwhile(bytes.isascii, blocks), 2)
        found = _detected(b"".join([start, *accented]))
    # One `encoding` is given for all files, and some of them may have a mark.
    if given and found in ("ascii", "utf-8", "cp1252"):
        return given
    if found == "cp1252":
        _report_code_page(path)
    return found


def _tidy(text: str, path: PathLike, encoding: str, line: int = 1) -> str:
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save it as CSV, TSV or xlsx.")
    if not text.isascii():
        if stray := UNDECODED.search(text):
            line += text.count("\n", 0, stray.start())
            raise ValueError(
                f"{path}, line {line}, is not {encoding} text. Retype it, or give the `encoding`."
            )
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return text.rstrip("\x1a")


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Return a file's text, with plain newlines and no invisible marks."""
    require_memory(4 * existing(path).stat().st_size, f"Reading {path}", "Split it.")
    with _decoded(path, encoding := _encoding(path, encoding)) as text:
        return _tidy(text.read(), path, encoding)


def read_lines(path: PathLike, encoding: str | None) -> Callable[[], Iterator[str]]:
    """Return a function that goes through the lines of `read_text`."""
    if len(first_bytes(path, STREAMED_BYTES)) < STREAMED_BYTES:
        return read_text(path, encoding).split("\n").__iter__
    chosen = _encoding(path, encoding)

    def streamed() -> Iterator[str]:
        with _decoded(path, chosen) as text:
            for number, line in enumerate(text, 1):
                yield _tidy(line.removesuffix("\n"), path, chosen, number)

    return streamed


@contextmanager
def as_plain_text(path: Path, encoding: str | None) -> Iterator[Path]:
    """Yield this file or a tidy copy, for a C library that reads only UTF-8, plain or in gzip."""
    start = first_bytes(path, STREAMED_BYTES)
    is_tidy = start.startswith(b"BCF") or (
        _detected(start) in ("ascii", "utf-8")
        and b"\n" in start
        and not re.search(rb"[\n ]\r?\n", start)
    )
    if is_tidy and start_of(path, 2) in (start[:2], b"\x1f\x8b"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with (copy := Path(folder) / "copy").open("wb") as target:
            if is_tidy:
                with _unpacked(path) as file:
                    shutil.copyfileobj(file, target)
            else:
                lines = filter(None, map(str.rstrip, read_lines(path, encoding)()))
                target.writelines(f"{line}\n".encode() for line in lines)
        yield copy
