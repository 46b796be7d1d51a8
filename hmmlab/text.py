"""Read a user's text file, however it was saved."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from hmmlab.errors import InputError

SIZE_LIMIT = 64 * 2**20  # bytes

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with "\\n" as its line end."""
    text = _decoded(_read_bytes(Path(path)))
    if text is None or "\0" in text:
        raise InputError(f"{path}, line 1: this is not a text file")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").replace(_DOS_END_OF_FILE, "")


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        size = path.stat().st_size
        if size > SIZE_LIMIT:
            raise InputError(
                f"{path}: its {size / 2**20:.1f} MB are past the size limit "
                f"of {SIZE_LIMIT // 2**20} MB"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def _decoded(data: bytes) -> str | None:
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if wide is None and data.count(0) > len(data) / 4:
        # UTF-16 without a mark: the zero bytes of its ASCII characters give the byte order.
        wide = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        return None if wide else data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
