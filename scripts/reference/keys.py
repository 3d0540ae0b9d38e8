"""The tables of docs/rig.md: every rig key, from the rig's schema."""

import json
import re
from collections.abc import Iterable, Iterator

from controller.rig.schema import TWINS, Schema, rig_schema
from scripts.reference.markdown import table

# The page's parts. A table of the rig that is not listed goes into the first.
_PARTS = {
    "keys of the array": (),
    "keys of the links": ("link", "wiring", "safe", "boards", "faces"),
    "keys of the bench": ("bench", "firmware"),
    "keys of the simulator": ("sim",),
}
_NOUNS = {
    "boolean": ("true or false", "true or false"),
    "integer": ("integer", "integers"),
    "number": ("number", "numbers"),
    "string": ("text", "texts"),
    "array": ("list", "lists"),
    "object": ("table", "tables"),
}
_HEADINGS = ("Value", "Default", "Meaning")


def blocks() -> dict[str, str]:
    schema = rig_schema(worded=str)
    parts: dict[str, list[str]] = {name: [] for name in _PARTS}
    first = next(iter(parts))
    parts[first].append(_keys("", schema))
    for key, own in _subtables("", schema):
        part = next((name for name, tables in _PARTS.items() if key in tables), first)
        parts[part] += _section(key, own)
    return {name: "\n\n".join(paragraphs) for name, paragraphs in parts.items()}


def _table_in(schema: Schema) -> Schema | None:
    """The table with keys of its own that a value is, may be, or is a list of."""
    forms = (schema, schema.get("items", {}), *schema.get("anyOf", ()))
    return next((form for form in forms if "properties" in form), None)


def _subtables(key: str, schema: Schema) -> Iterator[tuple[str, Schema]]:
    for name, own in schema["properties"].items():
        if _table_in(own) and (inner := f"{key}.{name}".lstrip(".")) not in TWINS:
            yield inner, own


def _section(key: str, schema: Schema) -> Iterator[str]:
    inner = _table_in(schema)
    yield f"### `[[{key}]]`" if "items" in schema else f"### `[{key}]`"
    most = f" A rig can have up to {schema['maxItems']}." if "maxItems" in schema else ""
    yield schema["description"] + most
    if "anyOf" in schema:
        yield f"Value: {_value(schema)}."
    if "allOf" in inner:
        yield from _variants(key, inner)
        return
    yield _keys(key, inner)
    for subtable in _subtables(key, inner):
        yield from _section(*subtable)


def _keys(key: str, schema: Schema) -> str:
    subtables = dict(_subtables(key, schema))
    rows = (
        (f"`{own}`", *_cells(name, schema))
        for name in schema["properties"]
        if (own := f"{key}.{name}".lstrip(".")) not in subtables
    )
    return table(("Key", *_HEADINGS), rows)


def _variants(key: str, schema: Schema) -> Iterator[str]:
    """The variants of a table, and then their keys. Those that are alike share a row."""
    (tag,) = schema["allOf"][0]["if"]["properties"]
    variants = {rule["if"]["properties"][tag]["const"]: rule["then"] for rule in schema["allOf"]}
    yield table(
        (f"`{tag}`", "Meaning"),
        ((f'`"{name}"`', variant["description"]) for name, variant in variants.items()),
    )
    users = {(tag, "one of those above", *_cells(tag, schema)[1:]): list(variants)}
    for name, variant in variants.items():
        for own in variant["properties"]:
            if own != tag:
                users.setdefault((own, *_cells(own, variant)), []).append(name)
    rows = (
        (f"`{key}.{own}`", "all" if len(names) == len(variants) else _codes(names), *cells)
        for (own, *cells), names in users.items()
    )
    yield table(("Key", f"For which `{tag}`", *_HEADINGS), rows)


def _cells(name: str, parent: Schema) -> tuple[str, str, str]:
    schema = parent["properties"][name]
    unsaid = "required" if name in parent.get("required", ()) else "none"
    default = f"`{_literal(schema['default'])}`" if "default" in schema else unsaid
    return _value(schema), default, schema["description"]


def _value(schema: Schema, several: bool = False) -> str:
    if forms := schema.get("anyOf"):
        return "; or ".join(dict.fromkeys(filter(None, (_form(form, several) for form in forms))))
    return _form(schema, several) or "text"


def _form(schema: Schema, several: bool) -> str:
    if "enum" in schema:
        return _codes(map(_literal, schema["enum"]))
    if "pattern" in schema and "description" not in schema:
        # As one form among several, it is a file's name, or else the same choices in capitals.
        return "a file's name" if schema["pattern"] == r"\." else ""
    noun = _NOUNS[schema["type"]][several]
    if schema["type"] == "array":
        low, high = schema.get("minItems"), schema.get("maxItems")
        count = "" if high is None else f"{high} " if low == high else f"{low} or {high} "
        return f"{noun} of {count}{_value(schema['items'], several=True)}"
    if "maxLength" in schema:
        return f"{noun} of up to {schema['maxLength']} characters"
    return f"{noun}{_range(schema)}"


def _range(schema: Schema) -> str:
    if "minimum" in schema and "maximum" in schema:
        return f" from {_literal(schema['minimum'])} to {_literal(schema['maximum'])}"
    words = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    limits = [f" {sign} {_literal(schema[name])}" for name, sign in words.items() if name in schema]
    return " and".join(limits)


def _literal(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float):
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")
    return "2^63" if value == 2**63 else json.dumps(value)


def _codes(texts: Iterable[str]) -> str:
    return ", ".join(f"`{text}`" for text in texts)
