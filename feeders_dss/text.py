"""Decode a user's text file, however it was saved."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from .errors import InputError, Problem

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file, without byte-order marks and with "\\n" ending its lines."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of an ordinary file of at most `max_bytes`."""
    try:
        if path.is_dir():
            raise _refuse(path, "this is a folder. Name a file in it.")
        if not path.exists():
            raise _refuse(path, "there is no such file. Check the path.")
        if not path.is_file():
            raise _refuse(path, "this is a device or a pipe. Name an ordinary file.")
        if path.stat().st_size > max_bytes:
            limit = f"{max_bytes / 2**20:g} MB"
            raise _refuse(path, f"the file is larger than the limit of {limit}. Shorten it.")
        return path.read_bytes()
    except OSError as error:
        raise _refuse(path, f"the file cannot be read: {error.strerror}.") from error


def decode(data: bytes, path: Path) -> str:
    """Read `data` as Unicode where it is marked or valid as such, else as Windows-1252."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            message = f"this is not a text file, or it is damaged {encoding}. Save it as UTF-8."
            raise _refuse(path, message) from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # Files that were joined carry marks in the middle too.
    text = text.replace("\ufeff", "")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")
    # Old editors leave the odd control character behind. Binary files are full of them.
    text, controls = _CONTROL.subn("", text)
    if controls > max(1, len(text) // 100):
        raise _refuse(path, "this is not a text file. Save it as plain text, in UTF-8.")
    return text


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, from the mark or else from where Latin text has its zero bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    mostly_zero = tuple(2 * head[i::4].count(0) > len(head[i::4]) for i in range(4))
    by_zeros: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return by_zeros.get(mostly_zero)


def _refuse(path: Path, message: str) -> InputError:
    return InputError(Problem(message, str(path)))
