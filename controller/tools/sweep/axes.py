"""`--vary KEY=VALUES`: what a study changes."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from controller.errors import InputError
from controller.rig.overrides import parse_value

MAX_COMBINATIONS = 10_000
_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,2})?")
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.S)


def parse_axes(assignments: Iterable[str]) -> dict[str, list[Any]]:
    axes = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text:
            raise InputError(f"--vary {assignment}: write KEY=VALUES, as in shifter.bits=3,4,6.")
        if key in axes:
            raise InputError(f"--vary {key}: is given twice. Put all its values in one list.")
        axes[key] = parse_values(key, text)
    return axes


def parse_values(key: str, text: str) -> list[Any]:
    """A comma list, in which START:STOP:STEP stands for a range with both its ends."""
    values = []
    for item in _items(text):
        parts = [part.strip() for part in item.split(":")]
        if not item:
            raise InputError(f"--vary {key}: has an empty value. Remove the spare comma.")
        if len(parts) > 1 and _NUMBER.fullmatch(parts[0]):
            values += _range(f"--vary {key}={item}", parts)
        else:
            values.append(parse_value(item))
    return values


def _items(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _range(where: str, parts: list[str]) -> list[Any]:
    if len(parts) != 3 or not all(map(_NUMBER.fullmatch, parts)):
        raise InputError(f"{where}: write a range as START:STOP:STEP, as in 0:10:2.5.")
    start, stop, step = map(Decimal, parts)  # In binary, three steps of 0.1 would miss 0.3.
    if not step or (stop - start) / step < 0:
        raise InputError(f"{where}: never reaches its end. Give a step that leads there.")
    count = int((stop - start) / step) + 1
    if count > MAX_COMBINATIONS:
        raise InputError(f"{where}: has over {MAX_COMBINATIONS:,} values. Take a larger step.")
    kind = int if all(part.lstrip("+-").isdecimal() for part in parts) else float
    return [kind(start + place * step) for place in range(count)]
