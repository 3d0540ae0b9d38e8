"""The `[link.text]` table: a device's own command set. docs/devices.md describes it."""

import re
import string
from collections.abc import Collection
from typing import Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from controller.rig.section import Section

ELEMENT_FIELDS = ("code", "phase_deg", "signed_phase_deg", "phase_scaled", "delay_ns", "delay_s")
# Each list of a whole beam, and the field that it is a list of.
LIST_FIELDS = {
    "codes": "code",
    "phases_deg": "phase_deg",
    "signed_phases_deg": "signed_phase_deg",
    "phases_scaled": "phase_scaled",
}
# The same for the attenuators.
LEVEL_FIELDS = ("attenuator", "attenuation_db")
LEVEL_LISTS = {"attenuators": "attenuator", "attenuations_db": "attenuation_db"}
BEAM_FIELDS = (*LIST_FIELDS, "pattern")
# An answer may also be in radians, whatever the unit of the command.
ANSWER_LISTS = LIST_FIELDS | {"phases_rad": "phase_rad"}

_FIELDS_OF = {
    "set": ("channel", *ELEMENT_FIELDS, *LEVEL_FIELDS),
    "set_all": (*BEAM_FIELDS, *LEVEL_LISTS),
    "set_delay": ("channel", "code", "delay_ns", "delay_s"),
    "query": ("channel",),
}
_WHOLE_NUMBERS = ("channel", "code", "codes", "pattern", "attenuator", "attenuators")


def fields_of(template: str | None) -> dict[str, str]:
    """Each field of a template, with its format spec."""
    parts = string.Formatter().parse(template or "")
    return {name: spec or "" for _, name, spec, _ in parts if name is not None}


def _check_text(text: str) -> None:
    if escape := re.search(r"\\(?:[nrt]|x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4})", text):
        raise ValueError(
            f"holds the characters {escape[0]}, which would be sent as they are. "
            'Use "double quotes" and single backslashes; write a byte as \\u00NN'
        )
    if wide := [character for character in text if ord(character) > 255]:
        raise ValueError(f"holds {wide[0]!r}, which is not one byte. Remove it")


def _check_template(template: str, allowed: Collection[str]) -> None:
    if not template:
        raise ValueError("is empty. Write the command, or leave the key out")
    _check_text(template)
    try:
        parts = list(string.Formatter().parse(template))
    except ValueError:
        raise ValueError("has an unpaired brace. Write {{ or }} to send one") from None
    for _, name, spec, conversion in parts:
        if name is None:
            continue
        if name not in allowed or conversion:
            known = ", ".join(f"{{{field}}}" for field in allowed) or "none"
            written = f"{name}!{conversion}" if conversion else name
            raise ValueError(f"{{{written}}} is not a field. The fields here are: {known}")
        whole = name in _WHOLE_NUMBERS
        try:
            if re.search(r"[{}]|\d{7}", spec or "") or re.match("pattern:.*c$", f"{name}:{spec}"):
                raise ValueError
            format(1 if whole else 1.0, spec or "")
        except ValueError:
            examples = "d, 03d or 02X" if whole else ".0f, .3f or g"
            raise ValueError(f"{{{name}:{spec}}} has a bad format. Try {examples}") from None


class TextSettings(Section):
    set: str | None = None
    set_all: str | None = None
    set_delay: str | None = None
    separator: str = ","
    first_channel: int = Field(0, ge=0, le=1_000_000)
    phase_scale: float = Field(1.0, gt=0, le=1e9)
    commit: str | None = None
    setup: list[str] = Field(default_factory=list)
    ok: str | None = None
    error: str | None = None
    echo: bool = False
    prompt: str | None = None
    timeout_s: float = Field(1.0, gt=0, le=3600)
    boot_s: float = Field(0.0, ge=0, le=3600)
    ready: str | None = None
    query: str | None = None
    answer: str | None = None
    error_query: str | None = None

    @property
    def sends_times(self) -> bool:
        return any(name.startswith("delay_") for name in fields_of(self.set))

    @field_validator("set", "set_all", "set_delay", "commit", "query", "error_query", "setup")
    @classmethod
    def _is_a_template(cls, value: str | list[str] | None, info: ValidationInfo) -> object:
        for template in [value] if isinstance(value, str) else value or ():
            _check_template(template, _FIELDS_OF.get(info.field_name or "", ()))
            sent = fields_of(template).keys() - {"channel", *LEVEL_FIELDS, *LEVEL_LISTS}
            if info.field_name == "set" and not sent:
                raise ValueError("sends no setting. Add {code}, {phase_deg} or {delay_ns}")
            if info.field_name == "set_delay" and not sent:
                raise ValueError("sends no setting. Add {code} or {delay_ns}")
            if info.field_name == "set_all" and not sent:
                raise ValueError("sends no setting. Add {codes}, {phases_deg} or {pattern}")
        return value

    @field_validator("separator")
    @classmethod
    def _is_text(cls, separator: str) -> str:
        _check_text(separator)
        return separator

    @field_validator("ok", "error", "prompt", "ready", "answer")
    @classmethod
    def _is_a_regex(cls, pattern: str | None, info: ValidationInfo) -> str | None:
        if pattern is None:
            return None
        try:
            regex = re.compile(pattern)
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(
                f"is not a regular expression: {error}. Put \\ before a plain ? * + ( or ["
            ) from None
        if info.field_name != "ok" and regex.search(""):
            raise ValueError("matches an empty reply. Make it match at least one character")
        if info.field_name in ("ok", "error", "ready") and re.search(
            r"(?:[\r\n]|\\[rn])\$?\Z", pattern
        ):
            raise ValueError("is matched against a line without its ending. Remove \\r and \\n")
        return pattern

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.set is None) == (self.set_all is None):
            raise ValueError("give exactly one of set and set_all")
        if (self.query is None) != (self.answer is None):
            raise ValueError("give query and answer together, or neither")
        if self.answer is not None:
            each, whole = (*ELEMENT_FIELDS, "phase_rad"), (*ANSWER_LISTS, "pattern")
            allowed = each if fields_of(self.query) else whole
            levels = LEVEL_FIELDS if fields_of(self.query) else LEVEL_LISTS
            groups = [name for name in re.compile(self.answer).groupindex if name not in levels]
            if len(groups) != 1 or groups[0] not in allowed:
                kind = "with" if fields_of(self.query) else "without"
                raise ValueError(
                    f"answer needs one named group, such as (?P<{allowed[0]}>...). For a query "
                    f"{kind} {{channel}}, name it one of {', '.join(allowed)}"
                )
        raw = fields_of(self.set_all).get("codes", "").endswith("c")
        if raw and "separator" not in self.model_fields_set:
            raise ValueError('{codes:c} would send a comma between bytes. Add separator = ""')
        return self
