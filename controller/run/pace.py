"""Keeping to a schedule's times.

Beams are timed by `time.perf_counter`. On Windows before Python 3.13, `time.monotonic` steps by
15.6 ms, and counts from another origin.
"""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np

from controller.antenna.columns import Column
from controller.errors import InputError
from controller.schedule.schedule import Schedule

# A sleep may overrun by about this much, so the end of each wait is spent watching the clock.
_SPIN_S = 0.0003
_LONGEST_NAP_S = 0.05
_HEAD_START_S = 0.02
_CLOCK_STEP_S = 0.02  # more than one tick of the coarsest system clock


@dataclass(frozen=True)
class Pace:
    """Play in real time.

    `start` is when the first dwell is due: now, a date and time with a zone, or "schedule" for the
    schedule's own UTC. A dwell more than `late_s` behind is flagged, or dropped with `drop_late`.
    """

    speed: float = 1.0
    start: datetime | Literal["schedule"] | None = None
    late_s: float = 0.001
    drop_late: bool = False

    def __post_init__(self) -> None:
        if not (0 < self.speed < math.inf and 0 <= self.late_s < math.inf):
            raise InputError("a pace needs a speed above 0, and a late_s of 0 or more.")
        if self.start not in (None, "schedule") and not getattr(self.start, "tzinfo", None):
            raise InputError('start must be "schedule", or a datetime with a zone such as UTC.')


class Timing(NamedTuple):
    """Who kept a run's time: "device", "host", or "both" if faces differ; and how, in words."""

    by: str
    how: str


class Timetable:
    """Every deadline counts from one origin, so lateness never adds up to a drift."""

    def __init__(self, pace: Pace, schedule: Schedule, dwell_s: float) -> None:
        self.pace = pace
        self._origin_s: float | None = None
        first = next(schedule.batches(1, dwell_s), None)
        self._first_s = float(first.time_s[0]) if first else 0.0
        self.start = pace.start if isinstance(pace.start, datetime) else None
        if pace.start == "schedule" and first:
            if first.dwells.utc_s is None:
                raise InputError("the schedule has no dates to start by. Give a UTC time instead.")
            try:
                self.start = datetime.fromtimestamp(float(first.dwells.utc_s[0]), UTC)
            except (ValueError, OverflowError, OSError):
                raise InputError("the schedule's first date is not in the calendar.") from None

    def deadline_s(self, time_s: Column, lead_s: float) -> Column:
        """By `time.perf_counter`, for one of the schedule's times or several.

        A fixed start belongs to dwell 0. Otherwise the first beam to be sent, which in a resumed
        run is a later one, is due as soon as `lead_s` allows.
        """
        if self.start is not None:
            self._origin_s = self._follow_the_clock(self.start)
        elif self._origin_s is None:
            self._first_s = float(np.min(time_s))
            self._origin_s = time.perf_counter() + lead_s + _HEAD_START_S
        return self._origin_s + (time_s - self._first_s) / self.pace.speed

    def _follow_the_clock(self, start: datetime) -> float:
        """The counter knows nothing of the date being set, or of the machine sleeping."""
        before_s, utc_s, after_s = time.perf_counter(), time.time(), time.perf_counter()
        origin_s = start.timestamp() - utc_s + after_s
        if self._origin_s is None:
            return origin_s
        step_s = self._origin_s - origin_s
        if abs(step_s) < _CLOCK_STEP_S + (after_s - before_s):
            return self._origin_s
        warnings.warn(
            f"the system clock stepped {'forward' if step_s > 0 else 'back'} by "
            f"{abs(step_s):,.3f} s. The run keeps to the new time.",
            stacklevel=2,
        )
        return origin_s


def wait_until(deadline_s: Callable[[], float], stopped: Callable[[], bool]) -> bool:
    """False if it was stopped first. The deadline may move meanwhile."""
    while not stopped() and (left_s := deadline_s() - time.perf_counter()) > 0:
        if left_s > _SPIN_S:
            time.sleep(min(left_s - _SPIN_S, _LONGEST_NAP_S))
    return not stopped()


def pace_warnings(
    table: Timetable, schedule: Schedule, dwell_s: float, needs_s: dict[str, float]
) -> list[str]:
    """What cannot keep up. `needs_s` is the time that each part takes over a dwell."""
    short = dict.fromkeys(needs_s, 0)
    last_s, shortest_s, span_s = -math.inf, math.inf, 0.0
    for batch in schedule.batches(1 << 16, dwell_s):
        gaps_s = np.diff(batch.time_s, prepend=last_s) / table.pace.speed
        span_s += float(gaps_s[np.isfinite(gaps_s)].sum())
        last_s, shortest_s = float(batch.time_s[-1]), min(shortest_s, float(gaps_s.min()))
        for part, need_s in needs_s.items():
            short[part] += int((gaps_s < need_s * (1 - 1e-6)).sum())
    found = [
        f"{part} takes {needs_s[part] * 1e3:.3g} ms a dwell, but {count:,} dwells follow sooner, "
        f"down to {shortest_s * 1e3:.3g} ms. Lower --speed, or space them out."
        for part, count in short.items()
        if count
    ]
    if table.start and (past_s := time.time() - table.start.timestamp()) > 0:
        what = "every dwell is late" if past_s > span_s else "the dwells before now are late"
        found.append(f"the start was {past_s:,.1f} s ago, so {what}.")
    elif table.start and past_s < -60:
        found.append(
            f"the first beam is {-past_s / 60:,.0f} minutes away, at "
            f"{table.start:%Y-%m-%d %H:%M:%S %Z}."
        )
    return found
