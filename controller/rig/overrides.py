"""`--set key=value`: changing a rig's keys without editing its file."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from controller.errors import InputError

# Setting one of these keys removes those that it takes the place of.
_RIVALS = {
    "spacing_m": ["spacing_wavelengths"],
    "spacing_wavelengths": ["spacing_m"],
    "positions": ["nx", "ny", "spacing_m", "spacing_wavelengths", "lattice", "outline"],
}
_LISTS = ("errors", "faces", "keep_out", "nulls", "boards")


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text.strip()) else text.strip()


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write key=value, as in --set feed.kind=series.")
        overrides[key.strip()] = parse_value(value)
    return overrides


def apply_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Keys are dotted paths, in which a number picks from a list: sim.errors.0.size_deg."""
    for key, value in overrides.items():
        *path, last = key.split(".")
        node: Any = document
        for part in path:
            if isinstance(node, dict) and part not in node:
                node[part] = [] if part in _LISTS else {}
            node = node[_place(node, part, key)]
        for rival in _RIVALS.get(last, ()) if isinstance(node, dict) else ():
            node.pop(rival, None)
        node[_place(node, last, key)] = _as_toml(value)


def flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value in nested tables, with its dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _as_toml(value: Any) -> Any:
    """A copy in TOML's own types, so that tuples, paths and numpy values are welcome."""
    if isinstance(value, Mapping):
        return {key: _as_toml(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_toml(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _place(node: Any, part: str, key: str) -> str | int:
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"--set {key}: the key before {part!r} holds a value, not a table.")
    if not part.isdecimal() or int(part) > len(node):
        raise InputError(
            f"--set {key}: {part!r} must be a place in a list, from 0 to {len(node)} (a new one)."
        )
    if int(part) == len(node):
        node.append({})
    return int(part)
