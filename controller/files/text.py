"""Opening text as people really save it."""

import codecs
import io
from pathlib import Path
from typing import TextIO

from controller.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("beamsteer-1252", _as_windows_1252)


def check_readable(path: Path, max_bytes: int) -> None:
    """Refuse a file that is missing, empty, too large or not a regular file."""
    try:
        if not path.is_file():
            what = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path}: {what}. Check the path.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if not size:
        raise InputError(f"{path}: the file is empty. Save or export it again.")
    if size > max_bytes:
        raise InputError(f"{path}: has {size:,} bytes, past the limit of {max_bytes:,}.")


def open_text(path: Path, max_bytes: int) -> TextIO:
    """UTF-8, UTF-16 or UTF-32, with any line end. Bytes that are not UTF-8 read as Latin-1."""
    check_readable(path, max_bytes)
    raw = path.open("rb")
    head = raw.peek(512)[:512]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    errors = "beamsteer-1252" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(raw, encoding, errors)
