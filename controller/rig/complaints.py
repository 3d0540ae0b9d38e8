"""Turns a validation failure into a message that names the line, the key and the fix."""

import difflib
import json
import re
from collections.abc import Collection, Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

Key = tuple[str | int, ...]

_TYPE_FIXES = {
    "int_type": "write a whole number, with no quotes or decimal point",
    "float_type": "write a number, with no quotes",
    "finite_number": "write a finite number",
    "bool_type": "write true or false, with no quotes",
    "string_type": "write text in quotes",
    "list_type": "write a list in [brackets]; a list of tables has [[double]] headings",
    "model_type": "write a table, under its own [heading]",
    "model_attributes_type": "write a table, under its own [heading]",
    "dict_type": "write a table, as in { key = value }",
}
# For the keys that must match a regular expression, which would tell a user little.
_PATTERN_FIXES = {
    "framing": 'write the data bits (7 or 8), the parity (N, E or O) and the stop bits: "8N1"',
    "name": "use letters, digits and _, and after the first also spaces, dots and hyphens",
}


class Misfit(Exception):
    """A key that is fine by itself, and does not fit the rest of the rig. The loader words it."""

    def __init__(self, key: str, advice: str) -> None:
        parts = (int(part) if part.isdecimal() else part for part in key.split("."))
        self.fault: tuple[Key, str] = tuple(parts), advice


def known_keys(annotation: Any, prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """Every key that a model allows. Those of a table chosen by a tag come under that tag."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        members = get_args(annotation)
        tagged = sum(_tag(member) is not None for member in members) > 1
        for member in members:
            yield from known_keys(member, (*prefix, _tag(member) or "") if tagged else prefix)
        return
    for name, field in annotation.model_fields.items():
        yield (*prefix, name)
        yield from known_keys(field.annotation, (*prefix, name))


def _tag(model: Any) -> str | None:
    for name in ("kind", "model"):
        field = getattr(model, "model_fields", {}).get(name)
        if field is not None and get_origin(field.annotation) is Literal:
            return str(get_args(field.annotation)[0])
    return None


def explain(failure: ValidationError, model: type[BaseModel]) -> Iterator[tuple[Key, str]]:
    """Each fault as its key and what to do about it. Unknown keys come first: they cause others."""
    known = list(known_keys(model))
    tags = {key[:end] for key in known for end in range(1, len(key))} - set(known)
    for fault in sorted(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden"):
        named: tuple[str, ...] = ()
        key: Key = ()
        for part in fault["loc"]:
            named += (part,) if isinstance(part, str) else ()
            if isinstance(part, int) or named not in tags:
                key += (part,)
        if fault["type"] == "extra_forbidden":
            yield key, _unknown(named, known)
        else:
            yield key, _advice(fault)


def _unknown(key: tuple[str, ...], known: Collection[tuple[str, ...]]) -> str:
    siblings = [other[-1] for other in known if other[:-1] == key[:-1]]
    name = key[-1].lower()
    if len(key) > 2 and key[:-1] not in known:  # The table's keys depend on its tag.
        *table, tag, _ = key
        if owners := [other[-2] for other in known if other == (*table, *other[-2:-1], name)]:
            fix = f"Remove it, or choose {' or '.join(owners)}"
            if (*table, tag, "model") in known:
                fix += f", or drop all such keys with --set {'.'.join(table)}={{}} first"
            return f"is a key of {' and '.join(owners)}, not of {tag}. {fix}"
    near = [other for other in siblings if other.startswith(name)]
    elsewhere = [other for other in known if other[-1] == name and len(other) == 2]
    if elsewhere and not near:
        return f"unknown key here. It belongs under [{elsewhere[0][0]}]"
    if near := near or difflib.get_close_matches(name, siblings, 1, 0.5):
        return f"unknown key. Did you mean {near[0]}?"
    return f"unknown key. The keys here are {', '.join(siblings)}"


def _advice(fault: ErrorDetails) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "missing":
        return "is missing. Add it"
    if kind == "value_error":
        return str(context["error"])
    if kind == "union_tag_not_found":
        return f"needs a {context['discriminator']} key, as in --set sim.errors.0.kind=random"
    if kind == "union_tag_invalid":
        choices = context["expected_tags"]
        return f"{context['discriminator']} is {context['tag']!r}. Choose from {choices}"
    given = json.dumps(fault["input"], default=str)[:60]
    fix = _TYPE_FIXES.get(kind, fault["msg"].replace("Input should", "it must"))
    if kind == "string_pattern_mismatch":
        fix = _PATTERN_FIXES.get(str(fault["loc"][-1]), fix)
    fix = fix.replace(" after validation", "")
    return f"is {given}; {fix[0].lower()}{fix[1:]}"


def line_of(key: Key, text: str) -> int | None:
    """The line of a key or, failing that, of the nearest table around it."""
    table: Key = ()
    seen: dict[Key, int] = {}
    best: tuple[int, int | None] = (0, None)
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*(\[\[?)\s*([\w.\- ]+?)\s*\]", line):
            here = table = tuple(re.split(r"\s*\.\s*", heading[2]))
            if heading[1] == "[[":
                seen[table] = seen.get(table, -1) + 1
                here = table = (*table, seen[table])
        elif assignment := re.match(r"\s*([\w.\-]+)\s*=", line):
            here = (*table, *assignment[1].split("."))
        else:
            continue
        if key[: len(here)] == here and len(here) > best[0]:
            best = (len(here), number)
    return best[1]
