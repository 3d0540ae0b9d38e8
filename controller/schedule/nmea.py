"""Heading, pitch and roll from a log of NMEA 0183 sentences."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from controller.antenna.frames import Floats
from controller.errors import InputError
from controller.schedule.dates import parse_date

SENTENCE = re.compile(r"\$([A-Z]{4,6},[^*$]*)(?:\*([0-9A-Fa-f]{2}))?")
# The fields of heading, pitch and roll, best sentence first. Port side up is right side down,
# and bow up is nose up, so no sign changes.
_FIELDS = {"PSXN,23": (4, 3, 2), "PASHR": (2, 5, 4), "HDT": (1,)}


def read_nmea(path: Path, lines: Iterable[str]) -> tuple[Floats, str]:
    """Rows of line number, UTC, heading, pitch and roll; and how they were read."""
    rows = {kind: array("d") for kind in _FIELDS}
    skipped: Counter[str] = Counter()
    clock_s, invalid = None, False
    for line, text in enumerate(lines, 1):
        if not (found := SENTENCE.search(text)) or text.lstrip().startswith("#"):
            continue
        if not found[2] or reduce(xor, found[1].encode()) != int(found[2], 16):
            skipped["with a bad or missing checksum"] += 1
            continue
        cells = found[1].split(",")
        kind = ",".join(cells[:2]) if cells[0] == "PSXN" else cells[0]
        kind = kind if kind.startswith("P") else kind[2:]
        if kind == "PSXN,20":
            invalid = "2" in cells[4:6]  # The quality of heading, and of roll and pitch.
        elif kind in ("ZDA", "RMC"):
            clock_s = _clock_s(kind, cells)
        if kind not in _FIELDS:
            continue
        try:
            angles = [float(cells[place]) for place in _FIELDS[kind]]
        except (ValueError, IndexError):
            angles = [math.nan]
        if invalid or not math.isfinite(sum(angles)):
            skipped["that the sensor left empty or marked invalid"] += 1
            continue
        utc_s: float | None
        if stamp := text[: found.start()].strip(' \t,;"[]'):
            utc_s = _stamp_s(stamp, f"{path}, line {line}")
        elif clock_s is not None and kind == "PASHR" and (own_s := _day_s(cells[1])) is not None:
            utc_s = clock_s + (own_s - clock_s + 43200) % 86400 - 43200
        else:
            # Only the first sample after a clock sentence is known to be near its time.
            utc_s = None if rows[kind] and rows[kind][-4] == clock_s else clock_s
        if utc_s is None:
            skipped["with no timestamp, and no ZDA or RMC just before"] += 1
        else:
            rows[kind].extend([line, utc_s, *angles, 0.0, 0.0][:5])
    left_out = "".join(f"; left out {count:,} {why}" for why, count in skipped.items())
    for kind, values in rows.items():
        if values:
            level = ", with pitch and roll taken as 0" if kind == "HDT" else ""
            return np.array(values).reshape(-1, 5), f"NMEA {kind}{level}{left_out}"
    raise InputError(f"{path}: has no usable PSXN,23, PASHR or HDT sentence{left_out}.")


def _stamp_s(stamp: str, where: str) -> float:
    if re.fullmatch(r"\d{10}(\.\d*)?", stamp):
        return float(stamp)
    try:
        return parse_date(stamp)
    except ValueError:
        raise InputError(
            f"{where}: {stamp[:40]!r} is no timestamp. Write one like 2025-03-01T12:00:00.5Z."
        ) from None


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
