"""Heading, pitch and roll from a log of NMEA 0183 sentences."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.dates import AmbiguousDateError, to_utc, wall_microseconds
from controller.files.sheets import Lines
from controller.files.source import MAX_BYTES, Source
from controller.files.text import open_text

SENTENCE = re.compile(r"\$([A-Z]{4,6},[^*$\n]*)(?:\*([0-9A-Fa-f]{2}))?")
_TAG_BLOCK = re.compile(r"\\([^\\]*?)(?:\*([0-9A-Fa-f]{2}))?\\")
_OTHER = re.compile(r"[$!][A-Z][A-Z0-9]{2,},")  # a sentence of another family, such as AIS
_DAY_S = 86400


class _Layout(NamedTuple):
    """The places of a sentence's fields, with its name at 0, and whether its flags show no fix."""

    angles: tuple[int, ...]  # heading, then pitch and roll if it has them
    no_fix: Callable[[dict[int, str]], bool] = lambda fields: False
    time_of_day: int | None = None


def _unaided(fields: dict[int, str]) -> bool:
    """Makers disagree on the last flag, but all write 0 in the one before when they have no fix."""
    return fields.get(10) == "0"


# The best first. Port side up is right side down, and bow up is nose up, so no sign changes.
_LAYOUTS = {
    "PSXN,23": _Layout((4, 3, 2)),
    "PASHR": _Layout((2, 5, 4), _unaided, 1),
    # Its time counts through the GPS week, which is not UTC.
    "PASHR,ATT": _Layout((3, 4, 5), lambda fields: fields.get(8, "0") != "0"),
    "PASHR,HPR": _Layout((3, 4, 5), lambda fields: fields.get(8, "0") not in ("0", ""), 2),
    "HDT": _Layout((1,)),
    "THS": _Layout((1,), lambda fields: fields.get(2) == "V"),
}


def read_nmea(source: Source) -> Floats:
    """Rows of line number, UTC, heading, pitch and roll, from the best kind of sentence."""
    if source.options.columns:
        raise InputError(
            f"{source.path}: NMEA sentences have no columns. Drop {source.columns_option}."
        )
    log = _Log(source)
    with open_text(source.path, MAX_BYTES) as file:
        for line, text in enumerate(file, 1):
            if text.lstrip().startswith("#"):
                continue
            if found := SENTENCE.search(text):
                log.take(line, text[: found.start()], found[1], found[2])
            elif "," in text and not _OTHER.search(text):
                log.skipped["with no whole sentence"].add(line)
    kinds = [kind for kind in _LAYOUTS if log.rows[kind]]
    most = max((len(log.rows[kind]) for kind in kinds), default=0)
    # One that the sensor has all but stopped giving is no use, however good it would be.
    kind = next((kind for kind in kinds if len(log.rows[kind]) > min(5, most - 1)), None)
    source.left_out.extend(
        told for why, lines in log.skipped.items() for told in lines.told(why, "line")
    )
    if kind is None:
        left_out = "".join(f" Left out {told}." for told in source.left_out)
        select = source.options.select
        sender = f" that fits {source.select_option} {select}" if select else ""
        raise InputError(
            f"{source.path}: has no usable {', '.join(_LAYOUTS)} sentence{sender}.{left_out}"
        )
    source.form.append(f"NMEA {kind} sentences; angles in degrees; times {log.zone_words}")
    if len(_LAYOUTS[kind].angles) == 1:
        source.form.append("pitch and roll taken as 0")
    if kind in log.half_level:
        source.form.append("a pitch or roll that is always empty taken as 0")
    if len(names := log.senders[kind]) > 1:
        raise InputError(
            f"{source.path}: its {kind} sentences come from {' and '.join(names)}. "
            f"Choose one with {source.select_option} NAME."
        )
    return np.array(log.rows[kind]).reshape(-1, 5)


class _Log:
    def __init__(self, source: Source) -> None:
        self.rows: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self.skipped: defaultdict[str, Lines] = defaultdict(Lines)
        self.senders: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self.half_level: set[str] = set()
        self.zone_words = "in UTC"
        self._source = source
        self._clock_s: float | None = None
        self._last_us: int | None = None
        self._invalid = False

    def take(self, line: int, prefix: str, body: str, checksum: str | None) -> None:
        if not _intact(body, checksum):
            self.skipped["with a bad or missing checksum"].add(line)
            return
        cells = body.split(",")
        named = cells[0] == "PSXN" or (cells[0] == "PASHR" and cells[1][:1].isalpha())
        kind = ",".join(cells[:2]) if named else cells[0] if cells[0][0] == "P" else cells[0][2:]
        if kind == "PSXN,20":
            self._invalid = "2" in cells[4:6]  # The quality of heading, and of roll and pitch.
        elif kind in ("ZDA", "RMC"):
            self._clock_s = _clock_s(kind, cells)
        if (layout := _LAYOUTS.get(kind)) is None:
            return
        fields = dict(enumerate(cells))
        texts = [fields.get(place, "") for place in layout.angles]
        if kind == "PASHR,HPR" and texts[1:].count("") == 1:  # Two antennas give only one of them.
            texts[1:] = [text or "0" for text in texts[1:]]
            self.half_level.add(kind)
        angles = list(map(_number, texts))
        if self._invalid or layout.no_fix(fields) or not math.isfinite(sum(angles)):
            self.skipped["that the sensor left empty, or marked as having no fix"].add(line)
            return
        utc_s, sender = self._stamp(line, prefix)
        sender = f"{sender} {cells[0]}".strip()  # Two sensors may differ only as HEHDT and GPHDT.
        if (self._source.options.select or "").lower() not in sender.lower():
            return
        if utc_s is None:
            utc_s = self._by_the_clock(kind, fields.get(layout.time_of_day or -1, ""))
        if utc_s is None:
            self.skipped["with no timestamp, and no ZDA or RMC just before"].add(line)
            return
        self.senders[kind][sender] = None
        self.rows[kind].extend([line, utc_s, *angles, 0.0, 0.0][:5])

    def _by_the_clock(self, kind: str, hhmmss: str) -> float | None:
        if (clock_s := self._clock_s) is None:
            return None
        if (own_s := _day_s(hhmmss)) is not None:
            return clock_s + (own_s - clock_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        # Only the first sample after a clock sentence is known to be near its time.
        return None if self.rows[kind] and self.rows[kind][-4] == clock_s else clock_s

    def _stamp(self, line: int, prefix: str) -> tuple[float | None, str]:
        """The time that a logger wrote before the sentence, and its name for the sensor."""
        tags: dict[str, str] = {}
        if block := _TAG_BLOCK.search(prefix):
            prefix = prefix[: block.start()]
            if block[2] is None or _intact(block[1], block[2]):
                tags = dict(tag.partition(":")[::2] for tag in block[1].split(","))
        words = [word for word in re.split(r'[\s;"\[\]]+|,(?!\d+(?:Z|\s|$))', prefix) if word]
        words = [word.strip(",") for word in words]
        stamped = [
            word for word in words if re.search(r"\d[-/:.]\d|^\d+$|^[-+]\d|^(?:UTC|Z|[AP]M)$", word)
        ]
        if month := [word for word in words if _MONTH.fullmatch(word)]:
            stamped = [word for word in words if word in stamped or word in month]
        sender = " ".join(word for word in words if word not in stamped).strip(":") or tags.get(
            "s", ""
        )
        stamp = " ".join(stamped) or tags.get("c", "")
        if not stamp:
            return None, sender
        if count := re.fullmatch(r"(\d{10})(?:\.?(\d*))", stamp):  # seconds, or finer, since 1970
            return float(f"{count[1]}.{count[2]}"), sender
        options = self._source.options
        try:
            micro, zoned = wall_microseconds(stamp, options.date_order)
            if not zoned:
                zone = options.time_zone
                self.zone_words = f"in {zone}, from --zone" if zone else "as UTC (see --zone)"
                micro = self._last_us = to_utc(micro, zone or UTC, self._last_us)
        except ValueError as error:
            fix = "Write one like 2025-03-01T12:00:00.5Z."
            if isinstance(error, AmbiguousDateError):
                fix = "The day or the month could be first. Give --date-order dmy or mdy."
            where = f"{self._source.path}, line {line}"
            raise InputError(
                f"{where}: {prefix.strip()[:60]!r} is no clear timestamp. {fix}"
            ) from None
        return micro / 1e6, sender


_MONTH = re.compile(r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}", re.IGNORECASE)


def _intact(body: str, checksum: str | None) -> bool:
    return checksum is not None and reduce(xor, body.encode(), 0) == int(checksum, 16)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _day_s(hhmmss: str) -> float | None:
    found = re.fullmatch(r"(\d\d)(\d\d)(\d\d(?:\.\d*)?)", hhmmss)
    return int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3]) if found else None


def _clock_s(kind: str, cells: list[str]) -> float | None:
    try:
        text, form = (" ".join(cells[2:5]), "%d %m %Y") if kind == "ZDA" else (cells[9], "%d%m%y")
        midnight_s = datetime.strptime(text, form).replace(tzinfo=UTC).timestamp()
    except (ValueError, IndexError):
        return None
    day_s = _day_s(cells[1])
    return None if day_s is None else midnight_s + day_s
