"""Opening text as people really save it."""

import codecs
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from controller.errors import InputError

MAX_LINE = 1 << 20  # characters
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


def check_regular(path: Path) -> int:
    """Refuse a file that is missing, empty or not a regular file. Gives its size."""
    try:
        if not path.is_file():
            what = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path}: {what}. Check the path.")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if not size:
        raise InputError(f"{path}: the file is empty. Save or export it again.")
    return size


def check_readable(path: Path, max_bytes: int) -> None:
    """Refuse, too, a file that is too large or cannot be opened."""
    if (size := check_regular(path)) > max_bytes:
        raise InputError(f"{path}: has {size:,} bytes, past the limit of {max_bytes:,}.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def open_text(path: Path, max_bytes: int) -> TextIO:
    """UTF-8, UTF-16 or UTF-32, with any line end. Invalid UTF-8 reads as Windows-1252."""
    check_readable(path, max_bytes)
    raw = path.open("rb")
    return io.TextIOWrapper(raw, *decoding_of(raw.peek(512)))


def decoding_of(start: bytes) -> tuple[str, str]:
    """The encoding of text that starts so, and how to take its errors."""
    head = start[:512]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding, "beamsteer-1252" if encoding.startswith("utf-8") else "replace"


def numbered_lines(path: Path, max_bytes: int) -> Iterator[tuple[int, str]]:
    """Each line without its end, counted from 1. An endless line is refused, not read."""
    with open_text(path, max_bytes) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE + 2), ""), 1):
            text = line.rstrip("\n\x1a\0").lstrip("\ufeff\f")
            if len(line) > MAX_LINE + 1:
                raise InputError(
                    f"{path}, line {number}: is past the limit of {MAX_LINE:,} characters."
                )
            if "\0" in text:
                raise InputError(f"{path}, line {number}: is not text. Save it as CSV or xlsx.")
            yield number, text


def json_document(
    path: Path, max_bytes: int, *, kind: str, command: str, key: str, latest: int
) -> dict[str, Any]:
    """A file that `command` wrote, and that an editor may have saved since.

    Its `kind` is known by a `key` that it must have. Its format must be no later than `latest`.
    """
    with open_text(path, max_bytes) as file:
        text = file.read().replace("\u00a0", " ").rstrip("\x1a\0")
    try:
        document = json.loads(text, object_pairs_hook=_once_each)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not a {kind}'s JSON: {error}. Run beamsteer {command} again."
        ) from None
    if not isinstance(document, dict) or key not in document:
        raise InputError(f"{path}: is no {kind}. Give the --out of beamsteer {command}.")
    if isinstance(version := document.get("format"), int) and version > latest:
        raise InputError(f"{path}: format {version} needs a later beamsteer; this reads {latest}.")
    return document


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table and table[key] != value:
            raise ValueError(f"{key} has two values")
        table[key] = value
    return table
