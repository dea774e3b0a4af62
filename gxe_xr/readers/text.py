"""Bytes to text: the one place that decompresses and decodes."""

import bz2
import codecs
import gzip
import importlib
import io
import lzma
import re
import shutil
import sys
import tempfile
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import warn
from ..system.files import PathLike, note_input, start_of
from ..system.memory import require_memory
from .foreign import refuse_by_name, refuse_by_start

PACKINGS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
STREAMED_BYTES = 2**22  # a larger text is read again for each pass, and never held whole
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def existing(path: PathLike, purpose: str = "") -> Path:
    """Return the path of an input that is there. No result will replace it."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}{purpose}.")
    note_input(file)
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
def _unpacked(path: PathLike) -> Iterator[Any]:
    with existing(path).open("rb") as file:
        start = file.peek(8)
        packing = next((v for mark, v in PACKINGS.items() if re.match(mark, start)), None)
        if packing is None:
            yield file
            return
        try:
            with packing.open(file) as stream:
                yield stream
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(
                f"{path} is not a whole, valid {packing.__name__} file, but truncated or damaged "
                f"({error}). Copy it again."
            ) from error


def first_bytes(path: PathLike, count: int = 2000) -> bytes:
    """Return the start of a file, decompressed. Refuse a format that is known and not read."""
    refuse_by_name(path)
    with _unpacked(path) as file:
        start: bytes = file.read(count)
    refuse_by_start(path, start)
    return start


def _bytes(path: PathLike) -> bytes:
    size = existing(path).stat().st_size
    require_memory(4 * size, f"Reading {path}", "Save it as UTF-8, or split it.")
    with _unpacked(path) as file:
        return bytes(file.read())


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4 > 10 * min(even, odd):  # UTF-16 with no mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(raw: bytes, path: PathLike, encoding: str | None) -> str:
    chosen = _marked_encoding(raw) or encoding
    try:
        return raw.decode(chosen or "utf-8")
    except LookupError as error:
        raise ValueError(f"`encoding` {encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        where = f"{path}, line {line}, is not {chosen or 'UTF-8'} text"
        guess = raw.decode("cp1252", "replace")
        if chosen or "\ufffd" in guess or "\0" in guess:
            raise ValueError(f"{where}. If it is text, give its `encoding`.") from error
        lenient = raw.decode("utf-8", "replace")
        if len(raw) - len(lenient) >= lenient.count("\ufffd"):  # one word would get two spellings
            raise ValueError(
                f"{where}, but other lines are. Retype it, or give the `encoding`."
            ) from error
        seen = guess[max(error.start - 12, 0) : error.start + 12]
        warn(f"{where}, and was read as Windows-1252: {seen!r}. If that is wrong, give `encoding`.")
        return guess


def _tidy(text: str, path: PathLike) -> str:
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save it as CSV, TSV or xlsx.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Return a file's text, with plain newlines and no invisible marks."""
    return _tidy(_decode(_bytes(path), path, encoding), path)


def read_lines(path: PathLike, encoding: str | None) -> Callable[[], Iterator[str]]:
    """Return a function that goes through the lines of `read_text`."""

    def streamed() -> Iterator[str]:
        with _unpacked(path) as file, io.TextIOWrapper(file, "utf-8") as text:
            yield from (_tidy(line.removesuffix("\n"), path) for line in text)

    start = first_bytes(path, STREAMED_BYTES)
    if len(start) == STREAMED_BYTES and (_marked_encoding(start) or encoding) in (None, "utf-8"):
        with suppress(UnicodeDecodeError):
            for _ in streamed():
                pass
            return streamed
    return read_text(path, encoding).split("\n").__iter__


def _is_plain(start: bytes) -> bool:
    try:
        return not _marked_encoding(start) and "\n" in codecs.utf_8_decode(start)[0]
    except UnicodeDecodeError:
        return False


@contextmanager
def as_plain_text(path: Path, encoding: str | None) -> Iterator[Path]:
    """Yield a file for htslib, which aborts on any compression but gzip: this one, or a tidy copy."""
    start = first_bytes(path, STREAMED_BYTES)
    is_plain = start.startswith(b"BCF") or (
        _is_plain(start) and not re.search(rb"[\n ]\r?\n", start)
    )
    if is_plain and start_of(path, 2) in (start[:2], b"\x1f\x8b"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder, _unpacked(path) as file:
        with (copy := Path(folder) / "copy").open("wb") as target:
            source = (
                file
                if is_plain
                else io.BytesIO(re.sub(r"\s+\n", "\n", read_text(path, encoding)).encode())
            )
            shutil.copyfileobj(source, target)
        yield copy
