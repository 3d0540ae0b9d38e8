"""Choosing what to play of a schedule, a block at a time."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.dates import parse_date
from controller.files.source import Options
from controller.schedule.arcs import BLOCK, SLACK_S, Resampling, times_of
from controller.schedule.attitude import AlignedLog, AttitudeLog, read_attitude, with_attitudes
from controller.schedule.dwells import Dwells
from controller.schedule.schedule import Schedule
from controller.schedule.tracks import GAP_STEPS

Moment = float | str | datetime


def shape_schedule(
    schedule: Schedule,
    *,
    start: Moment | None = None,
    until: Moment | None = None,
    resample_s: float | None = None,
    pass_gap_s: float | None = None,
    attitude: str | os.PathLike[str] | None = None,
    attitude_offset_s: float | None = None,
    attitude_gap_s: float | None = None,
    max_gap_s: float | None = None,
    dwell_s: float | None = None,
    attitude_columns: Sequence[str] | str | None = None,
    attitude_select: str | None = None,
    date_order: str | None = None,
    units: str | None = None,
    zone: str | None = None,
    attitude_delay_s: float | None = None,
    true_attitude: str | os.PathLike[str] | None = None,
) -> Schedule:
    """A new schedule: resampled, cut to a window, given its attitude, and then its gaps capped.

    `start` and `until` are in the schedule's seconds, or are dates; both ends are kept.
    `dwell_s` is the time step of a schedule that has no times. The five after it say how to read
    the attitude log, as their like do for `read_schedule`. With the last two, beams are steered on
    a stale or another attitude, and judged on the true one.
    """
    for name, seconds in {
        "resample_s": resample_s,
        "pass_gap_s": pass_gap_s,
        "attitude_gap_s": attitude_gap_s,
        "max_gap_s": max_gap_s,
    }.items():
        if seconds is not None and not 1e-6 <= seconds < math.inf:
            raise InputError(f"{name} is {seconds}. Give a time of at least a microsecond.")
    if pass_gap_s is not None and resample_s is None:
        raise InputError("--pass-gap acts only with --resample. Give that too.")
    for_log = (attitude_offset_s, attitude_gap_s, attitude_columns, attitude_select)
    if attitude_delay_s is not None and not math.isfinite(attitude_delay_s):
        raise InputError("--attitude-delay must be a finite number of seconds.")
    if attitude is None and true_attitude is None and any(option is not None for option in for_log):
        raise InputError("--attitude-offset and the other options for a log need --attitude FILE.")
    changes = (start, until, resample_s, attitude, max_gap_s, attitude_delay_s, true_attitude)
    if not len(schedule) or all(each is None for each in changes):
        return schedule

    notes, sources = list(schedule.notes), list(schedule.sources)
    schedule = _timed(schedule, dwell_s)
    first = next(schedule.blocks())[:1]
    low = -math.inf if start is None else _seconds(start, schedule, "--from")
    high = math.inf if until is None else _seconds(until, schedule, "--until")
    if low > high:
        raise InputError(f"--from {start} is later than --until {until}. Swap them.")
    if (start, until) != (None, None):
        since = "the start" if start is None else f"{low:,.3f} s"
        to = "the end" if until is None else f"{high:,.3f} s"
        notes.append(f"Kept the dwells from {since} to {to}.")
    blocks: Iterable[Dwells] = _within(schedule, low, high)
    if resample_s is not None:
        pass_gap_s = pass_gap_s or GAP_STEPS * schedule.usual_step_s
        resampling = Resampling(schedule, resample_s, pass_gap_s, (low, high))
        notes.append(
            f"Resampled every {resample_s:g} s along the arc. A step over {pass_gap_s:g} s "
            f"(--pass-gap) ends a pass and is not filled. Passes: {resampling.survey():,}."
        )
        blocks = resampling.blocks()
    logs: list[AlignedLog | None] = []
    for file in (attitude, true_attitude):
        own = (None, None) if any(logs) else (attitude_columns, attitude_select)
        options = Options(*own, date_order, units, zone, "--attitude-")
        log = None if file is None else read_attitude(Path(file), options)
        offset_s = attitude_offset_s or 0.0
        logs.append(log.aligned(first, offset_s, attitude_gap_s, notes) if log else None)
        sources += [log.path] if log else []
    believed, true = logs
    if believed is not None and first.attitude_deg is not None:
        notes.append(f"The attitude from {Path(str(attitude)).name} replaces the schedule's own.")
    if believed is None and attitude_delay_s is not None:
        believed = _own_attitude(schedule, first) or true
        if believed is None:
            raise InputError("--attitude-delay needs an attitude to delay. Give --attitude FILE.")
    if true is not None or attitude_delay_s is not None:
        what = "a level platform that faces north" if first.attitude_deg is None else "its attitude"
        what = "the attitude" if believed else what
        stale = f" as it was {attitude_delay_s:g} s before" if attitude_delay_s else ""
        notes.append(f"The schedule is steered on {what}{stale}, and judged on the true attitude.")
    blocks = with_attitudes(blocks, believed, true, attitude_delay_s, notes)
    if max_gap_s is not None:
        blocks = _capped(blocks, max_gap_s, notes)
    shaped = Schedule(blocks, notes, sources)
    if not len(shaped):
        last_s = max(times_of(block)[-1] for block in schedule.blocks())
        raise InputError(
            f"{schedule.name}: no dwell is inside --from and --until. Its times run from "
            f"{times_of(first)[0]:,.3f} to {last_s:,.3f} s."
        )
    return shaped


def _own_attitude(schedule: Schedule, first: Dwells) -> AlignedLog | None:
    if first.attitude_deg is None:
        return None
    log = AttitudeLog.of(schedule.blocks(), schedule.name)
    return AlignedLog(log, float(times_of(first)[0]), 0.0, math.inf)


def _timed(schedule: Schedule, dwell_s: float | None) -> Schedule:
    if next(schedule.blocks()).time_s is not None:
        return schedule
    if dwell_s is None:
        raise InputError(f"{schedule.name}: has no times to shape it by. Add a time_s column.")
    blocks = (batch.dwells for batch in schedule.batches(BLOCK, dwell_s))
    return Schedule(blocks, schedule.notes, schedule.sources)


def _seconds(moment: Moment, schedule: Schedule, option: str) -> float:
    """A moment in the schedule's own time."""
    if isinstance(moment, datetime):
        utc_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    else:
        try:
            if math.isfinite(seconds := float(moment)):
                return seconds
        except ValueError:
            pass
        try:
            utc_s = parse_date(str(moment))
        except ValueError:
            raise InputError(
                f"{option} is {moment!r}. Give seconds, or a date such as 2025-03-01T12:00:00Z."
            ) from None
    # Where gaps were capped before, the two clocks differ by more after each gap.
    found, before_s = 0.0, -math.inf
    for block in schedule.blocks():
        if block.utc_s is None:
            raise InputError(f"{schedule.name}: has no dates. Give {option} in seconds.")
        row = int(np.searchsorted(block.utc_s, utc_s - SLACK_S))
        times, nearest = times_of(block), min(row, len(block) - 1)
        before_s = times[row - 1] if row else before_s
        found = times[nearest] + (utc_s - block.utc_s[nearest])
        if row < len(block):
            break
    return float(max(found, before_s + 4 * SLACK_S))


def _within(schedule: Schedule, low: float, high: float) -> Iterator[Dwells]:
    for block in schedule.blocks():
        times = times_of(block)
        if (inside := (times >= low - SLACK_S) & (times <= high + SLACK_S)).any():
            yield block[inside]


def _capped(blocks: Iterable[Dwells], max_gap_s: float, notes: list[str]) -> Iterator[Dwells]:
    count, saved_s, last_s = 0, 0.0, None
    for block in blocks:
        times = times_of(block)
        excess = np.diff(times, prepend=times[0] if last_s is None else last_s) - max_gap_s
        excess[excess < SLACK_S] = 0
        saved = saved_s + np.cumsum(excess)
        count, saved_s, last_s = count + int(np.count_nonzero(excess)), saved[-1], times[-1]
        yield replace(block, time_s=np.where(saved > 0, np.round(times - saved, 9), times))
    notes.append(f"Gaps cut to {max_gap_s:g} s: {count:,}, which saves {saved_s:,.3f} s.")
