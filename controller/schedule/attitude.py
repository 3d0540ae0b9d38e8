"""A moving platform's heading, pitch and roll, from a log of its own."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.columns import Block
from controller.files.headings import ATTITUDE, LABEL, Role
from controller.files.sheets import Lines
from controller.files.source import Options, Source
from controller.files.table import TIMES, Layout, Table
from controller.schedule.arcs import SLACK_S, between_attitudes, times_of
from controller.schedule.dwells import Dwells
from controller.schedule.nmea import SENTENCE, read_nmea
from controller.schedule.tracks import GAP_STEPS, usual_step_s

_LEAST_GAP_S = 2.0
# A quaternion's parts. Numbered from 1, the scalar could be first or last, so that is not read.
_PARTS = {f"q{axis}": f"q_?{axis}|q_?0?{number}" for number, axis in enumerate("wxyz")}
LOG = Layout(
    "time_s,heading_deg,pitch_deg,roll_deg",
    (
        *ATTITUDE,
        *(Role(name, f"quaternion's {name[1]}", words) for name, words in _PARTS.items()),
        LABEL,
    ),
    needs=(TIMES, ("heading", "qw")),
    timed=True,
    sampled=True,
)


@dataclass(frozen=True)
class AttitudeLog:
    path: Path
    time_s: Floats
    attitude_deg: Floats
    dated: bool
    notes: list[str]

    @classmethod
    def of(cls, blocks: Iterable[Dwells], name: str) -> "AttitudeLog":
        """A timed schedule's own attitude."""
        rows = np.concatenate(
            [
                np.column_stack([times_of(block), block.attitude_deg])
                for block in blocks
                if block.attitude_deg is not None
            ]
        )
        rows = rows[np.append(np.diff(rows[:, 0]) > 0, True)]
        if len(rows) < 2:
            raise InputError(f"{name}: needs dwells at two times or more, to delay its attitude.")
        return cls(Path(name), rows[:, 0], rows[:, 1:], False, [])

    @cached_property
    def hole_s(self) -> float:
        """A longer step between two samples is a hole."""
        return GAP_STEPS * usual_step_s(np.diff(self.time_s))

    def aligned(
        self, first: Dwells, offset_s: float, gap_s: float | None, notes: list[str]
    ) -> "AlignedLog":
        """`first` is the start of the whole schedule."""
        if not math.isfinite(offset_s):
            raise InputError("--attitude-offset must be a finite number of seconds.")
        gap_s = gap_s or max(self.hole_s, _LEAST_GAP_S)
        by_utc = self.dated and first.utc_s is not None
        notes.extend(self.notes)
        notes.append(
            f"Attitude from {self.path.name} is aligned "
            + ("by UTC" if by_utc else "by seconds from the start of each file")
            + (f", offset by {offset_s:g} s." if offset_s else ".")
        )
        if first.utc_s is not None and not by_utc and not offset_s:
            notes.append(
                f"Warning: the schedule has dates and {self.path.name} has none. Unless they start "
                "together, give --attitude-offset."
            )
        return AlignedLog(self, None if by_utc else float(times_of(first)[0]), offset_s, gap_s)


class AlignedLog:
    """A log, beside a schedule that starts at `first_s`; or, with None, by their dates."""

    def __init__(
        self, log: AttitudeLog, first_s: float | None, offset_s: float, gap_s: float
    ) -> None:
        self._log, self._log_s = log, log.time_s - log.time_s[0]
        self._first_s, self._offset_s, self._gap_s = first_s, offset_s, gap_s
        self._start_s: float | None = None  # the offset at which the two would start together
        self.held = 0  # dwells whose delayed time lies outside the log
        self._bridged_s = 0.0  # the longest hole that a dwell fell in

    def at(self, block: Dwells, delay_s: float = 0.0) -> Floats:
        """Each dwell's attitude, as it was so long before."""
        log_s, dwell_s, attitude_deg = self._log_s, times_of(block), self._log.attitude_deg
        if self._first_s is None and block.utc_s is not None:
            at_s = block.utc_s - self._log.time_s[0] + self._offset_s
        else:
            at_s = dwell_s - (self._first_s or 0.0) + self._offset_s
        self._check_within(at_s, dwell_s)
        at_s = at_s - delay_s
        self.held += int(((at_s < -SLACK_S) | (at_s > log_s[-1] + SLACK_S)).sum())
        row = np.clip(np.searchsorted(log_s, at_s, "right") - 1, 0, len(log_s) - 2)
        since, span = at_s - log_s[row], log_s[row + 1] - log_s[row]
        between = np.minimum(since, span - since) > SLACK_S
        self._bridged_s = max(self._bridged_s, span[between].max(initial=0.0))
        for at in np.flatnonzero(between & (span > self._gap_s + SLACK_S))[:1]:
            raise InputError(
                f"{self._log.path}: the dwell at {dwell_s[at]:,.3f} s is in a hole of "
                f"{span[at]:,.3f} s in this log, and only {self._gap_s:g} s is bridged. Cut the "
                "schedule with --from and --until, or allow more with --attitude-gap."
            )
        fraction = np.clip(since / span, 0, 1)
        return between_attitudes(attitude_deg[row], attitude_deg[row + 1], fraction)

    def cautions(self) -> list[str]:
        """Once every dwell has been looked up."""
        if self._bridged_s <= self._log.hole_s + SLACK_S:
            return []
        return [
            f"Warning: {self._log.path.name}: some dwells are in holes of up to "
            f"{self._bridged_s:,.3f} s, where the attitude is a straight line between two samples."
        ]

    def _check_within(self, at_s: Floats, dwell_s: Floats) -> None:
        lasts_s = self._log_s[-1]
        if self._start_s is None:  # Rounded up, so that the first dwell is never before the log.
            self._start_s = math.ceil((self._offset_s - at_s[0] - SLACK_S) * 1e3) / 1e3
        for at in np.flatnonzero((at_s < -SLACK_S) | (at_s > lasts_s + SLACK_S))[:1]:
            by_s, side = (at_s[at] - lasts_s, "after the end")
            by_s, side = (-at_s[at], "before the start") if at_s[at] < 0 else (by_s, side)
            fix = "give a longer log"
            if abs(self._start_s - self._offset_s) > 1e-3 or at_s[at] < 0:
                fix = (
                    f"give --attitude-offset: {self._start_s:.3f} puts the first dwell at the "
                    "log's start"
                )
            raise InputError(
                f"{self._log.path}: the dwell at {dwell_s[at]:,.3f} s is {by_s:,.3f} s {side} of "
                f"this log, which lasts {lasts_s:,.3f} s. Cut the schedule with --from and "
                f"--until, or {fix}."
            )


def with_attitudes(
    blocks: Iterable[Dwells],
    believed: AlignedLog | None,
    true: AlignedLog | None,
    delay_s: float | None,
    notes: list[str],
) -> Iterator[Dwells]:
    """With a delay and no other truth, the truth is what is believed, with no delay."""
    for block in blocks:
        if true is not None:
            block = replace(block, actual_deg=true.at(block))
        elif believed is not None and delay_s is not None and block.actual_deg is None:
            block = replace(block, actual_deg=believed.at(block))
        if believed is not None:
            block = replace(block, attitude_deg=believed.at(block, delay_s or 0.0))
        yield block
    notes.extend(dict.fromkeys(c for log in (believed, true) if log for c in log.cautions()))
    if believed is not None and believed.held:
        notes.append(
            f"With that delay, dwells that fall outside the log are steered on its nearest sample: "
            f"{believed.held:,}."
        )


def read_attitude(path: Path, options: Options | None = None) -> AttitudeLog:
    """A table or an NMEA log, told apart by content."""
    source = Source(path, options or Options(prefix="--attitude-"))
    if SENTENCE.search(source.head):
        rows, dated = read_nmea(source), True
    else:
        rows, dated = _read_table(source)
    steps = np.diff(rows[:, 1])
    for row in np.flatnonzero(steps < 0)[:1] + 1:
        raise InputError(f"{path}, line {rows[row, 0]:.0f}: time runs backward. Sort the log.")
    for row in np.flatnonzero(np.abs(rows[:, 3]) > 90)[:1]:
        raise InputError(f"{path}, line {rows[row, 0]:.0f}: pitch must be from -90° to 90°.")
    repeated = Lines()
    for line in rows[:-1][steps == 0, 0].tolist():
        repeated.add(int(line))
    source.left_out.extend(repeated.told("whose time the next one repeats", "line"))
    rows = rows[np.append(steps > 0, True)]
    if len(rows) < 2:
        raise InputError(f"{path}: needs samples at two times or more.")
    return AttitudeLog(path, rows[:, 1], rows[:, 2:], dated, source.notes(len(rows), "sample"))


def _read_table(source: Source) -> tuple[Floats, bool]:
    """Rows of line number, seconds, heading, pitch and roll; and whether they count from 1970."""
    table, parts = Table(source, LOG), []
    if "heading" in table.plan:
        for name in _PARTS:
            table.plan.pop(name, None)
    for block in table.blocks():
        time_s, utc_s = table.times(block)
        seconds = time_s if utc_s is None else utc_s
        assert seconds is not None
        if "heading" in block:
            angles = [block.numbers(r.name) if r.name in block else 0 * seconds for r in ATTITUDE]
        else:
            angles = _from_quaternions(block)
        parts.append(np.stack([[line for line, _, _ in block.rows], seconds, *angles], axis=1))
    if "heading" in table.plan:
        source.form.extend(f"no {r.name}, so 0" for r in ATTITUDE if r.name not in table.plan)
        source.form.append("heading clockwise from north")
    else:
        source.form.append(
            "the quaternion from the body's forward, right and down to north, east and down"
        )
    rows = np.concatenate(parts)
    return rows, bool(rows[0, 1] > 1e9 or (utc_s is not None and abs(rows[0, 1]) > 1e7))


def _from_quaternions(block: Block) -> list[Floats]:
    if missing := [name for name in _PARTS if name not in block]:
        raise InputError(
            f"{block.source.path}: its quaternion has no {missing[0]}. Name qw, qx, qy and qz in "
            f"{block.source.columns_option}."
        )
    parts = np.array([block.numbers(name) for name in _PARTS])
    size = np.sqrt(np.square(parts).sum(axis=0))
    block.refuse(np.abs(size - 1) > 0.02, "qw", "That row is no rotation: its length must be 1.")
    w, x, y, z = parts / size
    return [
        np.degrees(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))),
        np.degrees(np.arcsin(np.clip(2 * (w * y - x * z), -1, 1))),
        np.degrees(np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))),
    ]
