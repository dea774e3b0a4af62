"""Bytes to text: the one place that decompresses and decodes."""

import codecs
import gzip
import importlib
import sys
import unicodedata
import zlib
from pathlib import Path
from typing import Any

from ...errors import warn
from ...system.files import PathLike
from ...system.memory import require_memory

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def existing(path: PathLike, purpose: str = "") -> Path:
    """Return the path of a file that is there."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}{purpose}.")
    return file


def optional_module(name: str, package: str, path: PathLike) -> Any:
    """Import the reader of a format, which is an extra."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        remedy = "Install it, or gxe_xr's `files` extra."
        if sys.platform == "win32" and package in ("cyvcf2", "pgenlib"):
            remedy = "It is not made for Windows: convert the file with plink2 --make-bed."
        raise ImportError(f"Reading {path} needs {package}. {remedy}") from error


def _bytes(path: PathLike) -> bytes:
    file = existing(path)
    require_memory(
        4 * file.stat().st_size, f"Reading {path}", "Split it, or convert it to PLINK .bed."
    )
    raw = file.read_bytes()
    try:
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(
            f"{path} is a truncated or damaged gzip file ({error}). Copy it again."
        ) from error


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


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Return a file's text, with plain newlines and no invisible marks."""
    text = _decode(_bytes(path), path, encoding).rstrip("\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save it as CSV, TSV or xlsx.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return text.replace("\r\n", "\n").replace("\r", "\n")
