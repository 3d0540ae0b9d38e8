"""What a column holds, by its heading. Every kind of table shares these words and units."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import NamedTuple

from controller.files.cells import plain_name


class Unit(NamedTuple):
    name: str
    scale: float  # to degrees, seconds, hertz or metres


def _units(name: str, scale: float, spellings: str) -> dict[str, Unit]:
    return dict.fromkeys(spellings.split(), Unit(name, scale))


ANGLE = {
    **_units("degrees", 1.0, "d deg degs degree degrees dms"),
    **_units("radians", 180 / math.pi, "rad rads radian radians"),
    **_units("milliradians", 0.18 / math.pi, "mrad"),
    **_units("centidegrees", 1e-2, "cdeg"),
    **_units("millidegrees", 1e-3, "mdeg"),
}
SECONDS = {
    **_units("seconds", 1.0, "s sec secs second seconds epsec"),
    **_units("milliseconds", 1e-3, "ms msec millis millisecond milliseconds"),
    **_units("microseconds", 1e-6, "us µs μs usec micros microseconds"),
    **_units("nanoseconds", 1e-9, "ns nsec nanoseconds"),
    **_units("minutes", 60.0, "min minutes epmin"),
    **_units("hours", 3600.0, "h hr hours ephr"),
    **_units("days", 86400.0, "d day days epday"),
}
HERTZ = {f"{k}hz".lower(): Unit(f"{k}Hz", 1e3**n) for n, k in enumerate(("", "k", "M", "G"))}
METRES = {
    **_units("metres", 1.0, "m metre metres meter meters"),
    **_units("centimetres", 1e-2, "cm"),
    **_units("millimetres", 1e-3, "mm"),
}
DECIBELS = _units("dB", 1.0, "db dbi dbic dbm db_v_m dbv_m")


@dataclass(frozen=True)
class Role:
    """Something that a column can hold. A heading is one of its `words`, then perhaps a unit."""

    name: str
    meaning: str
    words: str  # a regular expression, with _ between the words of one heading
    units: Mapping[str, Unit] = field(default_factory=dict, compare=False)
    needs_unit: bool = False  # Without one, the heading means something else.
    numbered: bool = False  # It may have a column for each element, as in s21_deg_0.
    phase: bool = False  # It is an angle, but its unit says nothing of that of directions.
    wary: bool = False  # A longer heading that has its word may be it, so that is not passed over.
    akin: tuple[str, ...] = ()  # Its other names, whose signs are not agreed.

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        return re.compile(rf"(?:{self.words})(?:_(.*)|(\d.*|deg|rad|db|[kmg]?hz))?")


class Heading(NamedTuple):
    """`unit` is None if the heading has none, and `clear` False if the rest of it is unknown."""

    role: str
    unit: Unit | None = None
    clear: bool = True
    number: int | None = None
    zone: str = ""  # of a date: "", "UTC", an offset, or "local"


FREQUENCY = Role(
    "frequency",
    "frequency",
    r"(?:(?:rf|tx|rx|carrier|cent(?:er|re))_)*(?:freq(?:uency)?|(?:f|fc|carrier)(?=_[kmg]?hz$))",
    HERTZ,
)
LABEL = Role(
    "label",
    "label",
    r"(?:label|name|id|beam|beamcode|sat|satellite)(?:_(?:id|name|no|number|code))*|target",
)
ELEMENT = Role("element", "element", "element(?:_(?:no|number|index))?")
ATTITUDE = (
    Role("heading", "heading", "heading|hdg|yaw", ANGLE, wary=True),
    Role("pitch", "pitch", "pitch", ANGLE, wary=True, akin=("trim",)),
    Role("roll", "roll", "roll", ANGLE, wary=True, akin=("heel", "list")),
)
# Any timed table may have these: a count of seconds, a date, a day, a time of day, a count of days.
TIME_MEANINGS = {
    "time": "time",
    "utc": "date",
    "date": "date",
    "clock": "time of day",
    "jd": "Julian date",
    "mjd": "modified Julian date",
    "serial": "spreadsheet's date",
}

_FILLER = {"angle", "in", "true", "target", "platform", "ship", "distance", "apparent", "cmd"}
_TIME_WORDS = {
    "time": "time t times elapsed offset seconds sec secs ms milliseconds epsec zeit temps tiempo",
    "utc": "utc utcg gmt datetime timestamp epoch unix posix jd mjd local",
    "date": "date datum",
}
_TIME_ROLES = {word: role for role, words in _TIME_WORDS.items() for word in words.split()}
_DAYS = {"jd": "jd", "jdate": "jd", "mjd": "mjd", "modjdate": "mjd", "serial": "serial"}
_SPELLING = re.compile(
    r"time|stamp|date|of|z|ut|iso\w*|8601|since|start|boot|rel|relative|[ymdhs]+"
)
_OFFSET = re.compile(r"\b(?:UTC|UT|GMT)\s*([+-]\s*\d\d?(?::?\d\d)?)", re.IGNORECASE)
_ABBREVIATION = re.compile(r"[(\[ _](?!GMT|UT)(?:[A-Z]{1,4}T|LCL[GJ]?)[)\]]?\s*$")
_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")  # as in DesRoll
# A log names each column for its message or topic, as in ATT.Roll or vehicle_attitude/q[0].
_TOPIC = re.compile(r"\W*(?:\w+/)*\w*att(?:itude)?(?:\.\d+)?[./]", re.IGNORECASE)


@lru_cache(maxsize=4096)
def understand(text: str, roles: tuple[Role, ...], timed: bool = True) -> Heading | None:
    """The best reading of a heading as it is written."""
    text = _TOPIC.sub("", text, 1) if _TOPIC.match(text) else text
    spaced = _NEW_WORD.sub(" ", text).replace("Ep ", "Ep")
    found = [
        heading
        for name in dict.fromkeys(map(plain_name, (text, spaced)))
        for heading in (*_as_roles(name, roles), _as_time(text, name) if timed else None)
        if heading
    ]
    return max(found, key=lambda heading: heading.clear, default=None)


def hints(text: str, roles: tuple[Role, ...], timed: bool) -> Iterable[str]:
    """The roles that a heading which is not understood may yet have."""
    words = plain_name(_NEW_WORD.sub(" ", text)).split("_")
    if timed and any("time" in word and word in _TIME_ROLES for word in words):
        yield "time"
    for role in roles:
        if role.wary and any(re.fullmatch(role.words, word) for word in words):
            yield role.name


def resembles(text: str, role: Role) -> bool:
    """Whether a heading is an angle with a role's name misspelt, or with another of its names."""
    word, _, unit = plain_name(text).partition("_")
    names = (role.name, *role.akin)
    return (not unit or unit in ANGLE) and bool(get_close_matches(word, names, cutoff=0.8))


def _as_roles(name: str, roles: tuple[Role, ...]) -> Iterable[Heading]:
    plain = "_".join(word for word in name.split("_") if word not in _FILLER)
    name = plain if plain and plain not in ANGLE else name
    for role in roles:
        if not (match := role.pattern.fullmatch(name)):
            continue
        rest, number = match[1] or match[2] or "", None
        if role.numbered and (digits := re.search(r"\d+", rest)):
            number, rest = int(digits[0]), rest.replace(digits[0], "", 1).strip("_")
        if rest in role.units or not (rest or role.needs_unit):
            yield Heading(role.name, role.units.get(rest), number=number)
        elif role.units is ANGLE and not role.needs_unit:
            yield Heading(role.name, clear=False)


def _as_time(text: str, name: str) -> Heading | None:
    zone = ""
    if offset := _OFFSET.search(text):
        zone, name = offset[1].replace(" ", ""), plain_name(_OFFSET.sub(" utc ", text))
    elif not text.isupper() and (short := _ABBREVIATION.search(text)):
        zone, name = "local", plain_name(text[: short.start()]) + "_local"
    words = re.sub(r"^time(?=(?:[mun]s|sec|s|utc)$)", "time_", name).split("_")
    words = [word for word in words if word != "in"] or words
    if re.search(r"(?<![:\w])m(?:m|in)?:s(?:s|ec)?\b", text, re.IGNORECASE):
        return Heading("clock", SECONDS["min"]) if words[0] in _TIME_ROLES else None
    if words == ["serial"] or words == ["hhmmss"]:
        words.insert(0, "time")
    if (role := _TIME_ROLES.get(words[0])) is None:
        return None
    if days := next((_DAYS[word] for word in words if word in _DAYS), None):
        return Heading(days, SECONDS["day"])
    if not all(w in SECONDS or w in _TIME_ROLES or _SPELLING.fullmatch(w) for w in words):
        return None if words[0] == "local" else Heading("time", clear=False)
    universal = {"utc", "utcg", "gmt", "ut", "z"} & set(words)
    zone = zone or ("local" if "local" in words else "UTC" if universal else "")
    unit = next((SECONDS[word] for word in words if word in SECONDS), None)
    if "hhmmss" in words:
        return Heading("clock", zone=zone)
    if {"unix", "posix"} & set(words):
        return Heading("utc", unit or SECONDS["s"])
    if unit:
        return Heading("utc" if "utc" in words else "time", unit)
    if role == "date" and "time" not in words:
        return Heading("date", zone=zone)
    dated = any(_TIME_ROLES.get(word) in ("utc", "date") for word in words)
    return Heading("utc" if dated else "time", zone=zone)
