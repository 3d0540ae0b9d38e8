"""Orbital elements, as two-line elements (TLE) or orbit mean-elements messages (OMM)."""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from defusedxml import ElementTree

from controller.errors import InputError
from controller.files.cells import to_number
from controller.files.dates import parse_date
from controller.files.headings import Role
from controller.files.source import Options, Source
from controller.files.table import Layout, Table
from controller.files.text import open_text

_MAX_BYTES = 128 << 20
_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # It leaves out I and O.
_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_NEEDED = ("EPOCH", "MEAN_MOTION", "ECCENTRICITY", *_ANGLES, "BSTAR")
# The propagator is SGP4, so elements that were fitted in any other way would give a wrong pass.
_FIXED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "EPHEMERIS_TYPE": ("0", "2", "3", "SGP4", "SDP4"),
}
_KEYS = (*_NEEDED, "OBJECT_NAME", "NORAD_CAT_ID", *_FIXED)
_OMM = Layout(
    "OBJECT_NAME,EPOCH,MEAN_MOTION,…",
    tuple(Role(key, key, key.lower()) for key in _KEYS),
    needs=tuple((key,) for key in _NEEDED),
)
_Fields = tuple[str, dict[str, str]]  # where a message is, and its values


class ElementSet(NamedTuple):
    name: str
    number: str
    epoch_s: float
    model: Callable[[], Any]  # It checks the set, and makes its sgp4.api.Satrec.
    values: tuple[str, ...]


def read_element_sets(path: Path, select: str | None) -> list[ElementSet]:
    """Every set of the satellite that a name, a number or an unambiguous part of a name picks."""
    source = Source(path, Options(prefix=""))
    if not source.head or re.search("MEAN.?MOTION", source.head, re.IGNORECASE):
        sets = [_from_message(*fields) for fields in _messages(source)]
    else:
        sets = list(_two_line_sets(path))
    if not sets:
        raise InputError(f"{path}: has no two-line elements and no OMM. Give a TLE or OMM file.")
    found = sets
    if select is not None:
        key = select.strip().casefold()
        found = [s for s in sets if key == s.name.casefold() or _number(key) == s.number]
        found = found or [s for s in sets if key in s.name.casefold()]
    if len(numbers := {s.number for s in found}) != 1:
        names = list({s.number: f"{s.name} [{s.number}]" for s in found or sets}.values())
        listed = ", ".join(names[:30]) + (", …" if len(names) > 30 else "")
        what = f"{len(names):,} satellites fit" if found else f"no satellite is named {select!r}"
        raise InputError(f"{path}: {what}. Give --select with one name or number: {listed}.")
    # A satellite may have been renamed. Of sets that are the same, one is enough.
    return list({s.values: s for s in sets if s.number in numbers}.values())


def _number(text: str) -> str:
    """A catalogue number in digits. In the Alpha-5 form, A0123 is 100123."""
    text = text.strip().upper().removesuffix(".0")
    if re.fullmatch(r"[A-HJ-NP-Z]\d{4}", text):
        text = f"{_ALPHA_5.index(text[0])}{text[1:]}"
    return text.lstrip("0") or text


def _lines(path: Path) -> list[tuple[int, str]]:
    with open_text(path, _MAX_BYTES) as file:
        bare = (text.replace("\xa0", " ").strip(" \t\n\ufeff") for text in file)
        return [(n, text) for n, text in enumerate(bare, 1) if text and not text.startswith("#")]


def _two_line_sets(path: Path) -> Iterator[ElementSet]:
    lines, name, paired = _lines(path), "", False
    for (line, text), (_, second) in zip(lines, [*lines[1:], (0, "")], strict=False):
        if text.startswith("2 ") and len(text) > 24 and not paired:
            model = partial(_two_line_model, f"{path}, line {line}", text[2:7], "", text)
            yield ElementSet(text[2:7].strip(), _number(text[2:7]), math.nan, model, (text,))
        if paired := text.startswith("1 ") and len(text) > 24:
            name = name or text[2:7].strip()
            model = partial(_two_line_model, f"{path}, line {line}", name, text, second)
            try:
                year = 1957 + (int(text[18:20]) - 57) % 100
                epoch_s = parse_date(f"{year}-01-01T00:00:00Z") + (float(text[20:32]) - 1) * 86400
            except ValueError:
                epoch_s = math.nan
            yield ElementSet(name, _number(text[2:7]), epoch_s, model, (text, second))
        name = "" if text[:2] in ("1 ", "2 ") and len(text) > 24 else text.removeprefix("0 ")


def _two_line_model(where: str, name: str, first: str, second: str) -> Any:
    from sgp4.api import Satrec

    for mark, text in (("1 ", first), ("2 ", second)):
        total = sum(int(c) if c in "0123456789" else c == "-" for c in text[:68])
        if text[:7] != mark + first[2:7] or text[68:69] != str(total % 10):
            raise InputError(
                f"{where}: line {mark}of {name} is missing, is not 69 columns wide, or fails its "
                "checksum. Copy it again, with its spaces."
            )
    _check_theory(where, {"EPHEMERIS_TYPE": first[62].strip()})
    try:
        float(first[18:32])
        return Satrec.twoline2rv(first[:69], second[:69])
    except ValueError:
        raise InputError(f"{where}: is not a TLE. Copy it again.") from None


def _messages(source: Source) -> Iterator[_Fields]:
    if source.head.lstrip().startswith("<"):
        return _xml_messages(source.path)
    if re.search(r"^\s*MEAN_MOTION\s*=", source.head, re.MULTILINE):
        return _keyword_messages(source.path)
    return _tabled_messages(source)


def _tabled_messages(source: Source) -> Iterator[_Fields]:
    for block in Table(source, _OMM).blocks():
        for row, cells in enumerate(zip(*map(block.texts, block.plan), strict=True)):
            yield block.where(row), dict(zip(block.plan, cells, strict=True))


def _xml_messages(path: Path) -> Iterator[_Fields]:
    with open_text(path, _MAX_BYTES) as file:
        text = file.read().lstrip()
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: is not valid XML: {error}. Download it again.") from None
    for count, segment in enumerate(root.iterfind(".//{*}segment"), 1):
        fields = {each.tag.rpartition("}")[2]: (each.text or "").strip() for each in segment.iter()}
        yield f"{path}, segment {count}", fields


def _keyword_messages(path: Path) -> Iterator[_Fields]:
    """A line such as `MEAN_MOTION = 15.5 [rev/day]` for each value."""
    fields, first = dict[str, str](), 1
    for line, text in _lines(path):
        key, _, value = (part.strip() for part in text.partition("="))
        if key in fields:
            yield f"{path}, from line {first}", fields
            fields, first = {}, line
        if key in _KEYS:
            fields[key] = value if key == "OBJECT_NAME" else value.partition("[")[0].strip()
    yield f"{path}, from line {first}", fields


def _from_message(where: str, fields: dict[str, str]) -> ElementSet:
    name, number = fields.get("OBJECT_NAME", ""), _number(fields.get("NORAD_CAT_ID", ""))
    try:
        epoch_s = parse_date(fields.get("EPOCH", ""))
    except ValueError:
        epoch_s = math.nan
    model = partial(_message_model, where, fields, epoch_s)
    values = tuple(fields.get(key, "") for key in _NEEDED)
    return ElementSet(name or number, number or name, epoch_s, model, values)


def _message_model(where: str, fields: dict[str, str], epoch_s: float) -> Any:
    from sgp4.api import WGS72, Satrec

    def number(key: str, low: float, high: float) -> float:
        try:
            if low <= (value := to_number(fields.get(key, ""))) <= high:
                return value
        except ValueError:
            pass
        raise InputError(
            f"{where}: {key} is {fields.get(key, '')!r}. Give a number from {low:g} to {high:g}."
        )

    _check_theory(where, fields)
    if math.isnan(epoch_s):
        raise InputError(
            f"{where}: EPOCH is {fields.get('EPOCH', '')!r}. Give one like 2025-03-01T12:00:00."
        )
    tilt, node, perigee, anomaly = (math.radians(number(key, -360, 360)) for key in _ANGLES)
    per_minute = number("MEAN_MOTION", 0.01, 20) * 2 * math.pi / 1440
    drag, eccentricity = number("BSTAR", -100, 100), number("ECCENTRICITY", 0, 0.9999)
    days = epoch_s / 86400 + 7306  # since the last day of 1949
    model = Satrec()
    # SGP4 uses neither the number, which it limits to 339999, nor the mean motion's derivatives.
    model.sgp4init(
        WGS72, "i", 0, days, drag, 0.0, 0.0, eccentricity, perigee, tilt, anomaly, per_minute, node
    )
    return model


def _check_theory(where: str, fields: dict[str, str]) -> None:
    for key, allowed in _FIXED.items():
        if (value := fields.get(key, "").upper().removesuffix(".0")) not in ("", *allowed):
            raise InputError(
                f"{where}: its {key} is {value}, not {allowed[0]}. Give elements for SGP4."
            )
