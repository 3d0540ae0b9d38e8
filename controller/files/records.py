"""JSON and JSON Lines, as the rows of a table."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.files.delimited import Row
from controller.files.text import numbered_lines, open_text
from controller.files.workbook import exact_text

_MAX_BYTES = 64 << 20  # A document is held in memory; JSON Lines is not.
_Records = Callable[[], Iterable[tuple[int, Any]]]


def is_json(head: str) -> bool:
    return bool(re.match(r'\s*(?:\{\s*["}]|\[\s*(?:[\[{"\]]|-?[\d.]+\s*,))', head))


def load_json(path: Path) -> Any:
    with open_text(path, _MAX_BYTES) as file:
        return _parse(path, file.read(), 0)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key {max(record, key=keys.count)!r} stands twice")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_unique, strict=False)


def _parse(path: Path, text: str, lines_above: int) -> Any:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        line = lines_above + error.lineno
        raise InputError(f"{path}, line {line}: is not valid JSON: {error.msg}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not usable JSON: {error}.") from None


def json_rows(path: Path, head: str, max_bytes: int) -> Iterator[tuple[str, str, Iterator[Row]]]:
    """Each table in the file: its key, what its rows are called, and the rows."""

    def lines() -> Iterator[tuple[int, Any]]:
        for number, text in numbered_lines(path, max_bytes):
            if text.strip():
                yield number, _parse(path, text, number - 1)

    if re.match(r"\s*[\[{].*[\]}][ \t]*\n\s*[\[{]", head):
        yield "", "line", _rows(lines)
        return
    for key, records in _tables("", load_json(path)):
        yield key, "record", _rows(lambda records=records: enumerate(records, 1))  # type: ignore[misc]


def json_line_rows(path: Path, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
    """For lines that can be read only once. The first object's keys are the header."""
    keys: list[str] = []
    for number, text in lines:
        record = _parse(path, text, number - 1)
        if not isinstance(record, dict) or (keys and _flat(record).keys() - keys):
            raise InputError(f"{path}, line {number}: give an object with the first line's keys.")
        if not keys:
            yield 0, (keys := list(_flat(record)))
        yield number, [exact_text(_flat(record).get(key)) for key in keys]


def _tables(key: str, value: Any, depth: int = 0) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(value, list):
        if value and isinstance(value[0], dict | list):
            yield key, value
    elif isinstance(value, dict) and depth < 8:
        if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
            yield key, [value["columns"], *value["data"]]
            return
        columns = {}
        for name, cells in value.items():
            if isinstance(cells, dict) and cells and all(map(str.isdigit, cells)):
                cells = list(cells.values())
            if isinstance(cells, list) and cells and not isinstance(cells[0], dict | list):
                columns[name] = cells
            else:
                yield from _tables(f"{key}.{name}".lstrip("."), cells, depth + 1)
        if columns:
            count = range(max(map(len, columns.values())))
            yield key, [{n: c[i] for n, c in columns.items() if i < len(c)} for i in count]
        elif not depth and not any(isinstance(part, dict | list) for part in value.values()):
            yield key, [value]


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Members of an inner object stand beside the outer ones, unless a name would clash."""
    flat = {key: value for key, value in record.items() if not isinstance(value, dict)}
    for key, value in record.items():
        if isinstance(value, dict):
            for name, cell in value.items():
                flat[f"{name} ({key})" if name in flat else name] = cell
    return flat


def _rows(records: _Records) -> Iterator[Row]:
    keys: dict[str, Any] = {}
    for _, record in records():
        if isinstance(record, dict):
            keys |= _flat(record)
    if keys:
        yield 1, list(keys)
    for number, record in records():
        if isinstance(record, dict):
            record = list(map(_flat(record).get, keys))
        yield number, list(map(exact_text, record if isinstance(record, list) else [record]))
