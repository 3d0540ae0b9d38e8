"""A moving platform's heading, pitch and roll, from a log of its own."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.antenna.frames import Floats
from controller.errors import InputError
from controller.files.table import Table, read_table
from controller.files.text import open_text
from controller.schedule.arcs import SLACK_S, between_attitudes, times_of, usual_step_s
from controller.schedule.dates import parse_date
from controller.schedule.dwells import Dwells
from controller.schedule.nmea import SENTENCE, read_nmea

GAP_STEPS = 5  # A step this many times the usual one is a gap.
_LEAST_GAP_S = 2.0
_MAX_BYTES = 256 << 20
_ANGLES = {"heading": {"heading", "hdg", "yaw"}, "pitch": {"pitch"}, "roll": {"roll"}}
_RADIANS = {"rad", "rads", "radian", "radians"}
_ANGLE_WORDS = {"deg", "degs", "degree", "degrees", "true", "angle", *_RADIANS}
_TIMES = {"time", "t", "timestamp", "datetime", "utc", "seconds", "elapsed", "epoch", "unix"}
_TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
}


@dataclass(frozen=True)
class AttitudeLog:
    path: Path
    time_s: Floats
    attitude_deg: Floats
    dated: bool
    how: str

    def applied(
        self,
        blocks: Iterable[Dwells],
        first: Dwells,
        offset_s: float,
        gap_s: float | None,
        notes: list[str],
    ) -> Iterator[Dwells]:
        """The blocks with their attitude. `first` is the start of the whole schedule."""
        if not math.isfinite(offset_s):
            raise InputError("--attitude-offset must be a finite number of seconds.")
        gap_s = gap_s or max(GAP_STEPS * usual_step_s(np.diff(self.time_s)), _LEAST_GAP_S)
        by_utc = self.dated and first.utc_s is not None
        notes.append(
            f"Attitude from {self.path.name}: {len(self.time_s):,} samples ({self.how}), aligned "
            + ("by UTC" if by_utc else "by seconds from the start of each file")
            + (f", offset by {offset_s:g} s." if offset_s else ".")
            + ("" if first.attitude_deg is None else " It replaces the schedule's own.")
        )
        log_s = self.time_s - self.time_s[0]
        for block in blocks:
            if by_utc and block.utc_s is not None:
                at_s = block.utc_s - self.time_s[0] + offset_s
            else:
                at_s = times_of(block) - times_of(first)[0] + offset_s
            yield replace(block, attitude_deg=self._at(log_s, at_s, gap_s, times_of(block)))

    def _at(self, log_s: Floats, at_s: Floats, gap_s: float, dwell_s: Floats) -> Floats:
        for at in np.flatnonzero((at_s < -SLACK_S) | (at_s > log_s[-1] + SLACK_S))[:1]:
            by_s, side = (at_s[at] - log_s[-1], "after the end")
            by_s, side = (-at_s[at], "before the start") if at_s[at] < 0 else (by_s, side)
            raise InputError(
                f"{self.path}: the dwell at {dwell_s[at]:,.3f} s is {by_s:,.3f} s {side} of this "
                "log. Cut the schedule with --from and --until, or give --attitude-offset."
            )
        row = np.clip(np.searchsorted(log_s, at_s, "right") - 1, 0, len(log_s) - 2)
        since, span = at_s - log_s[row], log_s[row + 1] - log_s[row]
        in_hole = (span > gap_s + SLACK_S) & (np.minimum(since, span - since) > SLACK_S)
        for at in np.flatnonzero(in_hole)[:1]:
            raise InputError(
                f"{self.path}: the dwell at {dwell_s[at]:,.3f} s is in a hole of {span[at]:,.3f} s "
                f"in this log, and only {gap_s:g} s is bridged. Cut the schedule with --from and "
                "--until, or allow more with --attitude-gap."
            )
        fraction = np.clip(since / span, 0, 1)
        return between_attitudes(self.attitude_deg[row], self.attitude_deg[row + 1], fraction)


def read_attitude(path: Path) -> AttitudeLog:
    """A table or an NMEA log, told apart by content."""
    with open_text(path, _MAX_BYTES) as file:
        is_nmea = SENTENCE.search(file.read(1 << 16))
    if is_nmea:
        with open_text(path, _MAX_BYTES) as file:
            (rows, how), dated = read_nmea(path, file), True
    else:
        rows, how, dated = _read_columns(path)
    steps = np.diff(rows[:, 1])
    for row in np.flatnonzero(steps < 0)[:1] + 1:
        raise InputError(f"{path}, line {rows[row, 0]:.0f}: time runs backward. Sort the log.")
    for row in np.flatnonzero(np.abs(rows[:, 3]) > 90)[:1]:
        raise InputError(f"{path}, line {rows[row, 0]:.0f}: pitch must be from -90° to 90°.")
    rows = rows[np.append(steps > 0, True)]
    if len(rows) < 2:
        raise InputError(f"{path}: needs samples at two times or more.")
    if repeated := len(steps) + 1 - len(rows):
        how += f"; left out {repeated:,} whose time the next one repeats"
    return AttitudeLog(path, rows[:, 1], rows[:, 2:], dated, how)


def _named(names: list[str], words: set[str], others: set[str]) -> list[str]:
    """The names that have one of `words`, and nothing but those and `others`."""
    return [n for n in names if (own := set(n.split("_"))) & words and own <= words | others]


def _time_names(names: list[str]) -> list[str]:
    return _named(names, _TIMES | {"date"}, {*_TIME_UNITS, "stamp", "iso"})


def _read_columns(path: Path) -> tuple[Floats, str, bool]:
    table = read_table(
        path,
        lambda names: bool(_time_names(names) and _named(names, _ANGLES["heading"], _ANGLE_WORDS)),
        "time_s or utc, heading_deg, pitch_deg and roll_deg; or NMEA sentences",
    )
    time_s, time_name, dated = _times(table)
    columns, how = [np.array(table.lines, float), time_s], [time_name]
    for angle, words in _ANGLES.items():
        names = _named(table.names, words, _ANGLE_WORDS)
        near = [name for name in table.names if angle in name]
        if len(names) > 1 or (near and not names):
            raise InputError(
                f"{path}: cannot tell the {angle} from {', '.join(names or near)}. "
                f"Give it in degrees, in one column named {angle}_deg."
            )
        if not names:
            columns.append(np.zeros(len(time_s)))
            how.append(f"no {angle}, so 0")
            continue
        radians = bool(_RADIANS & set(names[0].split("_")))
        columns.append(table.numbers(names[0]) * (180 / np.pi if radians else 1))
        how.append(names[0] + (" as heading, clockwise from north" if "yaw" in names[0] else ""))
    return np.stack(columns, axis=1), ", ".join(how), dated


def _times(table: Table) -> tuple[Floats, str, bool]:
    """Seconds, the column they came from, and whether they count from 1970."""
    names = _time_names(table.names)
    dates = [name for name in names if any(mark in table.texts(name)[0][1:] for mark in ":/-")]
    dates = [name for name in dates if "e-" not in table.texts(name)[0][-4:].lower()]
    if not dates:
        if len(names) > 1:
            raise InputError(f"{table.path}: {' and '.join(names)} could be the time. Keep one.")
        unit = next((_TIME_UNITS[word] for word in names[0].split("_") if word in _TIME_UNITS), 1)
        seconds = table.numbers(names[0]) * unit
        if np.abs(seconds).max() > 1e10:
            raise InputError(f"{table.path}: {names[0]} is too large for seconds. Is it time_ms?")
        dated = bool(seconds[0] > 1e9)
        return seconds, names[0] + (" as seconds since 1970" if dated else ""), dated
    split = len(dates) == 2 and "date" in dates
    dates = sorted(dates, key=lambda name: name != "date") if split else dates[:1]
    values = []
    for line, *cells in zip(table.lines, *map(table.texts, dates), strict=True):
        try:
            values.append(parse_date(" ".join(cells)))
        except ValueError as error:
            raise InputError(
                f"{table.path}, line {line}: {str(error).rstrip('.')}. In an attitude log, write "
                "seconds, or dates like 2025-03-01T12:00:00Z."
            ) from None
    return np.array(values), " and ".join(dates), True
