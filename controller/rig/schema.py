"""A JSON Schema (draft 7) of rig files as they are written, for editors and for the manual.

It checks each key by itself. Whether keys fit together is left to the loader.
"""

import functools
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, PlainValidator
from pydantic.fields import FieldInfo

from controller.antenna.tapers import Taper
from controller.errors import InputError
from controller.files.output import check_outputs, check_suffix, replacing
from controller.rig.firmware_settings import FREE_PINS, RECIPES
from controller.rig.settings import ELEMENTS
from controller.rig.simulated import RigFile

Schema = dict[str, Any]

FILE_NAME = "rig.schema.json"
# Tables that have the keys of another table.
TWINS = {
    "boards.text": "link.text",
    "firmware.attenuator": "firmware.shifter",
    "firmware.delay": "firmware.shifter",
}

# By this, any release knows a file as its own to replace. It must never change.
_MARK = "Written by beamsteer rig --schema, which may replace this file."
_MAX_BYTES = 8 << 20
_LINK = re.compile(r"\[([^][]+)\]\(([\w-]+\.md)\)")
_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_COUNTED = {"string": "Length", "array": "Items", "object": "Properties"}


@functools.cache
def meanings() -> dict[str, str]:
    """The whole of meanings.toml. Each meaning is Markdown."""
    return tomllib.loads(Path(__file__).with_name("meanings.toml").read_text(encoding="utf-8"))


def without_links(meaning: str) -> str:
    return _LINK.sub(r"\1", meaning)


def _for_an_editor(meaning: str) -> str:
    link = _LINK.search(meaning)
    return without_links(meaning) + (f" See {link[2]} in the manual." if link else "")


def rig_schema(worded: Callable[[str], str] = _for_an_editor) -> Schema:
    """`worded` makes each description from the key's meaning."""
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "$comment": _MARK,
        "description": "A beamsteer rig describes a phased array, its link and its limits.",
        **_Describer(worded).table(RigFile, ""),
    }


def schema_text() -> str:
    return json.dumps(rig_schema(), indent=1) + "\n"


def check_replaceable(path: Path) -> None:
    """Refuse a place that holds anything but this schema, of whichever release."""
    check_suffix(path, ".json")
    check_outputs([path], [])
    if os.path.lexists(path) and not _is_the_schema(path):
        raise InputError(f"{path}: exists, and is not the rig schema. Move it, or write elsewhere.")


def write_schema(path: Path) -> None:
    check_replaceable(path)
    with replacing(path) as scratch:
        scratch.write_text(schema_text(), encoding="utf-8", newline="\n")


def _is_the_schema(path: Path) -> bool:
    if not path.is_file() or path.stat().st_size > _MAX_BYTES:
        return False
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return False
    return isinstance(document, dict) and document.get("$comment") == _MARK


class _Describer:
    """Walks the models. A `key` is a dotted name, with no places in lists."""

    def __init__(self, worded: Callable[[str], str]) -> None:
        self._worded = worded

    def table(self, model: type[BaseModel], key: str, variant: str = "") -> Schema:
        properties = {}
        for name, field in model.model_fields.items():
            own = f"{key}.{name}".lstrip(".")
            meaning = meanings().get(f"{key}.{variant}.{name}") or meanings()[own]
            value = self._value(field.annotation, [field], TWINS.get(own, own))
            properties[name] = {"description": self._worded(meaning), **value, **_default(field)}
        required = [name for name, field in model.model_fields.items() if field.is_required()]
        return _closed(properties, required)

    def _value(self, annotation: Any, notes: Iterable[Any], key: str) -> Schema:
        notes = _unpacked(notes)
        schema = self._bare(annotation, notes, key)
        for note in notes:
            schema |= _limits(note, schema.get("type", ""))
        if any(isinstance(note, BeforeValidator | PlainValidator) for note in notes):
            return _RESHAPED[key](schema)
        return _NARROWED[key](schema) if key in _NARROWED and annotation in (int, str) else schema

    def _bare(self, annotation: Any, notes: list[Any], key: str) -> Schema:
        origin, parts = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return self._value(parts[0], parts[1:], key)
        if origin in (Union, UnionType):
            members = [part for part in parts if part is not NoneType]  # TOML has no null.
            if len(members) == 1:
                return self._value(members[0], (), key)
            field = next(note for note in notes if getattr(note, "discriminator", None))
            unsaid = getattr(
                field.get_default(call_default_factory=True), field.discriminator, None
            )
            return self._variants(members, field.discriminator, unsaid, key)
        if origin is Literal:
            return _choice(parts)
        if origin is list:
            return {"type": "array", "items": self._value(parts[0], (), key)}
        if origin is dict:
            return {"type": "object", "additionalProperties": self._value(parts[1], (), key)}
        if annotation is Any:
            return {}
        if annotation in _TYPES:
            return {"type": _TYPES[annotation]}
        return self.table(annotation, key)

    def _variants(
        self, models: list[type[BaseModel]], tag: str, unsaid: str | None, key: str
    ) -> Schema:
        """A table whose other keys depend on its `tag`, which is `unsaid` if it is left out.

        With `if` and `then`, a fault is reported at its key, which `oneOf` cannot do. An editor
        may not complete from `then`, so the table itself also lists the keys of every variant.
        """
        names = [get_args(model.model_fields[tag].annotation)[0] for model in models]
        rules, uses = [], dict[str, dict[str, Schema]]()
        for name, model in zip(names, models, strict=True):
            table = self.table(model, key, name)
            table["properties"][tag].pop("default", None)
            for own, schema in table["properties"].items():
                uses.setdefault(own, {})[name] = schema
            when = {"properties": {tag: {"const": name}}}
            rules.append(
                {
                    "if": when if name == unsaid else {**when, "required": [tag]},
                    "then": {"description": self._worded(meanings()[f"{key}.{name}"]), **table},
                }
            )
        chooser = {"description": uses.pop(tag)[names[0]]["description"], **_choice(names)}
        offered = {own: _offered(schemas, len(names)) for own, schemas in uses.items()}
        properties = {tag: chooser | ({"default": unsaid} if unsaid else {}), **offered}
        return {**_closed(properties, [] if unsaid else [tag]), "allOf": rules}


def _closed(properties: dict[str, Schema], required: list[str]) -> Schema:
    table = {"type": "object", "properties": properties, "additionalProperties": False}
    return table | ({"required": required} if required else {})


def _offered(by_variant: dict[str, Schema], variants: int) -> Schema:
    """A key as an editor offers it: with what it means in each variant that has it."""
    users: dict[str, list[str]] = {}
    for name, schema in by_variant.items():
        users.setdefault(schema["description"], []).append(name)
    paragraphs = (
        text if len(names) == variants else f"For {', '.join(names)}: {text}"
        for text, names in users.items()
    )
    return {"description": "\n\n".join(paragraphs)}


def _unpacked(notes: Iterable[Any]) -> list[Any]:
    return [each for note in notes for each in (note, *getattr(note, "metadata", ()))]


def _limits(note: Any, kind: str) -> Schema:
    """The limits that one of pydantic's constraints sets, in JSON Schema's words."""
    counted = _COUNTED.get(kind)
    words = _BOUNDS | {"min_length": f"min{counted}", "max_length": f"max{counted}"}
    limits = {word: getattr(note, name) for name, word in words.items() if hasattr(note, name)}
    if pattern := getattr(note, "pattern", None):
        # An editor's \w is ASCII alone, so text with other letters is left to the loader.
        limits["pattern"] = f"{pattern}|[^ -~]" if r"\w" in pattern else pattern
    return limits


def _default(field: FieldInfo) -> Schema:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    return (
        {} if default in (None, [], {}) or isinstance(default, BaseModel) else {"default": default}
    )


def _choice(values: Iterable[Any]) -> Schema:
    listed = list(values)
    return {"type": _TYPES[type(listed[0])], "enum": listed}


def _one_or_both_axes(pair: Schema) -> Schema:
    return {"anyOf": [pair["items"], pair | {"minItems": 2, "maxItems": 2}]}


def _name_or_weights(_: Schema) -> Schema:
    weights = {"type": "array", "items": {"type": "number", "minimum": 0}}
    return {"anyOf": [_choice(get_args(Taper)), weights]}


def _file_or_files(_: Schema) -> Schema:
    name = {"type": "string", "minLength": 1}
    return {"anyOf": [name, {"type": "array", "items": name, "minItems": 1}]}


def _number_or_site(site: Schema) -> Schema:
    return {"anyOf": [site["items"], site]}


def _part_or_word(word: Schema) -> Schema:
    """A part's recipe supplies the keys that are otherwise required."""
    required = word.pop("required")
    word |= {"if": {"not": {"required": ["part"]}}, "then": {"required": required}}
    return {"anyOf": [*_part({"type": "string"})["anyOf"], word]}


def _part(text: Schema) -> Schema:
    any_case = re.sub("[a-z]", lambda at: f"[{at[0]}{at[0].upper()}]", "|".join(RECIPES))
    return {"anyOf": [_choice(RECIPES), text | {"pattern": f"^({any_case})$"}]}


# How a key is written, where a validator changes its shape before the model sees it.
_RESHAPED: dict[str, Callable[[Schema], Schema]] = {
    "array.spacing_wavelengths": _one_or_both_axes,
    "array.spacing_m": _one_or_both_axes,
    "array.taper": _name_or_weights,
    "array.element_patterns": _file_or_files,
    "subarrays.size": _one_or_both_axes,
    "firmware.shifter": _part_or_word,
    "sim.errors.elements": _number_or_site,
}
# Choices that a validator holds, and not the key's type.
_NARROWED: dict[str, Callable[[Schema], Schema]] = {
    "array.element": lambda text: {"anyOf": [_choice(ELEMENTS), text | {"pattern": r"\."}]},
    "firmware.shifter.part": _part,
    "firmware.shifter.pins": lambda _: _choice(sorted(FREE_PINS)),
}
